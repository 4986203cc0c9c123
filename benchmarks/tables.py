"""What new codes' tables cost, how far they move predictions, and how well their tails hold. See docs/algorithms.md."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from against import best_of
from common import main, row, table

import evo
from evo.codes import Convolutional, Ldpc, NrLdpc, Turbo

DESIGNS = {
    "2×1": {"tx_antennas": 2},
    "4×1, two layers": {"tx_antennas": 4, "powers": [0.35, 0.65]},
    "AWGN": {"tx_antennas": 1, "channel": "awgn"},
}
NEW_CODES = {
    "Turbo, 3000 bits": Turbo(info_bits=3000),
    "Turbo, 600 bits": Turbo(info_bits=600),
    "(23,35), 1200 bits": Convolutional(info_bits=1200, feedforward=["23", "35"]),
    "LDPC, 2000 bits": Ldpc(info_bits=2000),
}
# For each code, the γ in dB at which its floor is simulated.
FLOORS = {
    "(23,35), 1000 bits": (Convolutional(info_bits=1000, feedforward=["23", "35"]), (5.5, 6.0, 6.5)),
    "(133,171), 300 bits": (Convolutional(info_bits=300, feedforward=["133", "171"]), (4.5, 5.0)),
    "Turbo, 500 bits": (Turbo(info_bits=500), (-0.5, 0.0)),
    "Turbo (7,5), 1000 bits": (Turbo(info_bits=1000, feedback="7", feedforward="5"), (-0.5, 0.5)),
    "Turbo, rate 1/2, 300 bits": (Turbo(info_bits=300, puncture=["11", "10", "01"]), (2.5, 3.25)),
    "NR LDPC (900, 1000)": (NrLdpc(900, 1000), (7.5, 7.75)),
    "NR LDPC (200, 600)": (NrLdpc(200, 600), (0.5, 1.0)),
    "LDPC, 300 bits": (Ldpc(info_bits=300), (2.5, 3.0)),
    # The extension's constants were chosen on the codes above, and these were added afterwards.
    "Turbo, 260 bits": (Turbo(info_bits=260), (0.25, 0.75)),
    "Turbo (7,5), 400 bits": (Turbo(info_bits=400, feedback="7", feedforward="5"), (0.5, 1.25)),
    "Turbo, rate 1/2, 900 bits": (Turbo(info_bits=900, puncture=["11", "10", "01"]), (1.75, 2.25)),
    "NR LDPC (400, 600)": (NrLdpc(400, 600), (4.5, 4.75)),
    "(15,17), 500 bits": (Convolutional(info_bits=500, feedforward=["15", "17"]), (6.0, 6.5)),
}
FLOOR_ERRORS, MOST_FLOOR_FRAMES = 30, 400_000


def needed_db(code: object, design: dict, **options: object) -> float:
    return evo.assess(evo.Design(code=code, **design), 10, **options).attrs["summary"]["fer_ebn0_db"]


def moves() -> None:
    """The Eb/N0 for an FER of 1e-2 with quick tables of five seeds, less that with one from `calibrate`."""
    from evo._montecarlo.runner import RunOptions
    from evo._tables.lookup.curves import Curves
    from evo._tables.measuring.measure import measure

    table("Code", *(f"{name}: mean, largest" for name in DESIGNS), "γ at g = 0.1: scatter", "Stated error")
    for title, code in NEW_CODES.items():
        quick = [evo.TransferTable(*measure(code, RunOptions(seed, progress=False))) for seed in range(5)]
        tables = [evo.calibrate(code, seed=1, progress=False), *quick]
        needed = np.array([[needed_db(code, design, table=each) for each in tables] for design in DESIGNS.values()])
        moved = (f"{own.mean():+.3f}, {abs(own).max():.3f}" for own in needed[:, 1:] - needed[:, :1])
        gamma_db = np.arange(-10, 10, 1e-3)
        scatter = np.std([gamma_db[np.argmax(each.g(gamma_db) < 0.1)] for each in quick], ddof=1)
        row(title, *moved, f"{scatter:.3f}", f"{np.mean([Curves(each.data).counting_error_db for each in quick]):.3f}")


def mcs() -> None:
    """With no table cached. To count the kernels' compilation too, set NUMBA_CACHE_DIR to an empty folder."""
    table("29 MCS on six resource blocks", "Seconds", "CPU seconds")
    blocks = [evo.codes.NrTransportBlock(mcs=index, prbs=6) for index in range(29)]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EVO_CACHE_DIR"] = folder
        row("Their tables", *best_of(1, lambda: [evo.TransferTable.of(block) for block in blocks])[:2])


def plain_counts(code: evo.codes.Code, iterations: int, gamma_db: float, seed: int) -> np.ndarray:
    """Of 1024 frames with random noise: the frames, those in error, and the wrong bits."""
    from evo._tables.measuring.awgn import decode_frames, draw_frames, llr_terms

    terms = llr_terms(np.full(16, 10 ** (gamma_db / 10)))
    received = draw_frames(code, 1024, np.random.default_rng([seed, round(100 * abs(gamma_db))]), lambda *_: terms)
    wrong_bits = decode_frames(received, code, iterations).bit_errors[-1]
    return np.array([len(wrong_bits), np.count_nonzero(wrong_bits), wrong_bits.sum()])


def floors() -> None:
    """The usual table against plain simulation, mostly past its last error."""
    from evo._tables.lookup.curves import Curves

    table(
        "Code", "Measured to (dB)", "γ (dB)", "Errors / frames", "FER", "Predicted / simulated FER", "The same for BER"
    )
    for title, (code, points) in FLOORS.items():
        usual = evo.TransferTable.of(code)
        curves = Curves(usual.data, code.info_bits)
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            for point in points:
                frames = errors = bits = 0
                while errors < FLOOR_ERRORS and frames < MOST_FLOOR_FRAMES:
                    count = partial(plain_counts, code, usual.info["iterations"], point)
                    seeds = range(int(frames), int(frames) + 16)
                    frames, errors, bits = sum(threads.map(count, seeds), np.array([frames, errors, bits]))
                expected = (
                    frames * curves.g(point) * np.array([1, code.info_bits * curves.wrong_share(np.array(point))])
                )
                ratios = (expected / [errors, bits]).tolist() if errors else ["", ""]
                row(
                    title,
                    usual.measured_to_db,
                    point,
                    f"{errors:.0f} / {frames:.0f}",
                    f"{errors / frames:.1e}",
                    *ratios,
                )


if __name__ == "__main__":
    main(__doc__, moves, mcs, floors)
