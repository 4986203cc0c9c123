"""Make the surface that is shipped for NR's LDPC codes. `make tables` runs all the parts, in order."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from common import ROOT, SEED, main, row, table
from rich.progress import track
from scipy.special import ndtri
from surface_frames import frames_of
from surface_network import Frames, fit
from threadpoolctl import threadpool_limits

import evo
from evo._design.analysable import analysable
from evo._evolution.decoders import Decoders
from evo._montecarlo.runner import RunOptions
from evo._prediction.prediction import Prediction
from evo._settings import digest, identity
from evo._tables.lookup.curves import Curves
from evo._tables.lookup.decoder_model import GAMMA_DB
from evo._tables.lookup.from_surface import (
    GAPPED_PARITY_COLUMNS,
    GAPPED_SIZES,
    NODE_PARITY_COLUMNS,
    NODE_SIZES,
    NODES_FILE,
    PROBITS,
    USUAL_VERSIONS,
    VARIANCE_COLUMNS,
    Node,
    between_nodes,
    margins_waterfall_db,
    middle_of,
    sent_by,
    with_outer_rows,
)
from evo._tables.measuring.measure import measure
from evo._tables.storing.table_file import FLOOR_COLUMN, MISSCALING_KEYS, Rows, read_table, to_csv
from evo._tables.surface.margin import NETWORKS_FILE, SWEEPS, Network
from evo._tables.surface.waterfalls import is_covered
from evo.codes import Code, NrLdpc, NrTransportBlock
from evo.codes._nr.block import Block
from evo.codes._nr.ldpc import in_buffer_order

FRAMES = ROOT / "build" / "surface"
BATCHES = 175
LOPSIDED_FROM = 140
CASES_IN_A_BATCH = 100
PASSES = 40


def decode_a_batch(batch: int) -> None:
    path = FRAMES / f"{batch:03}.npy"
    if not path.exists():
        first = batch * CASES_IN_A_BATCH
        np.save(
            path,
            np.concatenate(
                [frames_of((SEED, first + case), batch >= LOPSIDED_FROM) for case in range(CASES_IN_A_BATCH)]
            ),
        )


def frames() -> None:
    """Batches that are there already are kept. Delete them after a change to the decoder."""
    FRAMES.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for _ in track(pool.map(decode_a_batch, range(BATCHES)), "Decoding", BATCHES):
            pass


def _frames_of(graph: int, batches: range) -> Frames:
    rows = np.concatenate([np.load(FRAMES / f"{batch:03}.npy") for batch in batches])
    return Frames.of(rows[rows[:, 0] == graph])


def _fitted(graph: int) -> Network:
    return fit(_frames_of(graph, range(BATCHES)), PASSES, np.random.default_rng(SEED))


def margins() -> None:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        both = list(pool.map(_fitted, (1, 2)))
    np.savez(NETWORKS_FILE, **{name: np.stack([getattr(each, name) for each in both]) for name in Network._fields})


def _length_of(block: Block, parity_columns: float) -> int:
    return block.info_bits - block.punctured_bits + int(parity_columns * block.lifting + 0.5)


def _node_codes(graph: int) -> list[Code]:
    grid = product(SWEEPS, NODE_SIZES[graph - 1], NODE_PARITY_COLUMNS[graph - 1])
    return [
        NrLdpc(k, _length_of(Block(graph, k), parity), base_graph=graph, sweeps=sweeps) for sweeps, k, parity in grid
    ]


def _gapped_codes(graph: int) -> list[Code]:
    block = Block(graph, GAPPED_SIZES[graph - 1])
    grid = product(SWEEPS, USUAL_VERSIONS, GAPPED_PARITY_COLUMNS[graph - 1])
    return [
        in_buffer_order(block, sent_by(block, versions, _length_of(block, parity)), sweeps)
        for sweeps, versions, parity in grid
    ]


def _calibrated(code: Code) -> Rows:
    path = FRAMES / f"{digest(identity(code))}.csv"
    if not path.exists():
        path.write_text(to_csv(*measure(code, RunOptions(SEED, workers=1, progress=False))))
    return read_table(path)


def _node_of(code: Code) -> Node:
    data, info = _calibrated(code)
    curves = Curves(data.drop(columns=FLOOR_COLUMN, errors="ignore"), code.info_bits)
    own_db = np.interp(PROBITS, -ndtri(curves.g(GAMMA_DB).clip(1e-9, 1 - 1e-9)), GAMMA_DB)
    margins_db = margins_waterfall_db(code)
    in_the_body = abs(PROBITS) <= 2
    widening = np.polyfit(margins_db[in_the_body], own_db[in_the_body], 1)[0]
    gamma_db = with_outer_rows(own_db)
    variances = curves.variances_at(data[VARIANCE_COLUMNS].to_numpy(), gamma_db)
    return Node(
        variances=np.log(-np.log(variances.clip(1e-12, 1 - 1e-7))),
        log_spread=np.log(np.interp(gamma_db, data["gamma_db"], data["f_spread"]) + 1e-9),
        log_wrong_share=np.log(curves.wrong_share(gamma_db)),
        shift_db=np.mean((own_db - widening * (margins_db - middle_of(margins_db)))[in_the_body])
        - middle_of(margins_db),
        widening=widening,
        log_f_at_clearing=np.log(info["f_at_clearing"]),
        misscaling_db=[info[key] for key in MISSCALING_KEYS],
    )


def calibrations() -> None:
    """Those that are there already are kept."""
    codes = [*dict.fromkeys(code for graph in (1, 2) for code in _node_codes(graph) + _gapped_codes(graph))]
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for _ in track(pool.map(_calibrated, codes), "Calibrating", len(codes)):
            pass


def _stacked(nodes: list[Node], last_axis: tuple) -> Node:
    """With first axes of the sweeps, one more, and the rates."""
    return Node._make(
        np.reshape(each, (len(SWEEPS), -1, len(last_axis), *np.shape(each[0]))) for each in zip(*nodes, strict=True)
    )


def nodes() -> None:
    kinds = {}
    for graph in (1, 2):
        plain = _stacked([_node_of(code) for code in _node_codes(graph)], NODE_PARITY_COLUMNS[graph - 1])
        effects = [
            Node._make(map(np.subtract, _node_of(code), between_nodes(code, plain))) for code in _gapped_codes(graph)
        ]
        kinds |= {f"{graph}": plain, f"gaps_{graph}": _stacked(effects, GAPPED_PARITY_COLUMNS[graph - 1])}
    arrays = {
        f"{name}_{kind}": np.float16(each) for kind, node in kinds.items() for name, each in node._asdict().items()
    }
    np.savez_compressed(NODES_FILE, **arrays)


def tables() -> None:
    """A check: predictions from the surface against those from a calibration, for blocks that it draws."""
    rng = np.random.default_rng(SEED)
    designs = {
        "The table: γ at g = 0.1": None,
        "AWGN, FER 0.1": {"tx_antennas": 1, "channel": {"fading": "awgn"}, "receiver": "linear", "iterations": 10},
        "Two users on two antennas, FER 0.1": {"users": 2, "rx_antennas": 2},
    }
    gaps_db = []
    for _ in range(24):
        grant = {"mcs": int(rng.integers(29)), "prbs": int(np.exp(rng.uniform(0, np.log(52))))}
        code = NrTransportBlock(**grant, sweeps=int(rng.choice(SWEEPS)))
        if is_covered(code.__codeword__()[0]):
            both = evo.TransferTable.of(code), evo.calibrate(code, progress=False)
            gaps_db.append(
                [_needed_db(keys, code, both[0]) - _needed_db(keys, code, both[1]) for keys in designs.values()]
            )
    table(f"Surface less calibration, {len(gaps_db)} blocks", "Mean, dB", "RMS", "Largest")
    for name, gaps in zip(designs, np.transpose(gaps_db), strict=True):
        row(name, *(f"{each:.3f}" for each in (gaps.mean(), np.sqrt(np.mean(gaps**2)), abs(gaps).max())))


def _needed_db(keys: dict | None, code: NrTransportBlock, given: evo.TransferTable) -> float:
    if keys is None:
        return float(np.interp(-np.log(0.1), -np.log(given.g(GAMMA_DB)), GAMMA_DB))
    idm = analysable(evo.Design(**keys, code=code))
    return Prediction(idm, Decoders.of(idm.system, given)).required_ebn0_db(0.1, "fer")


if __name__ == "__main__":
    main(__doc__, frames, margins, calibrations, nodes, tables)
