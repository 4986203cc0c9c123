"""`evo.nr.Abstraction` beside EESM and Sionna's `PHYAbstraction`: their errors in dB, and their speeds.

Each is judged by a bit-level link with its own decoder. EESM is given every advantage: its AWGN curve is simulated for
each grant, and its β for each MCS is the best for these very channels.

It needs `pip install sionna-no-rt`, version 2, beside evo.
"""

import timeit
from functools import partial
from itertools import product

import numpy as np
import torch
from abstraction_truth import Case, Link, faded, measured_db
from common import SEED, main, row, table
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.sys import EESM, PHYAbstraction

import evo
from evo._arrays import from_db

INDICES = 6, 13, 20, 27  # Sionna cannot encode the lowest on 52 PRBs.
SIZES = 6, 52
CHANNELS = ("tdla30", 1), ("tdlb100", 2), ("tdlc300", 1), ("tdlc300", 2)  # With the branches that are combined.
OUR_BITS = 8e6  # For a case.
SIONNAS_BITS = 1.2e6
DATA_SYMBOLS = 13
PDSCH = 1


def sionnas_link(case: Case) -> Link:
    block = case.block
    encoder = TBEncoder(block.info_bits, block.length, block.target_rate, block.bits_per_symbol, channel_type="PDSCH")
    decoder = TBDecoder(encoder)
    mapper = Mapper("qam", block.bits_per_symbol)
    demapper = Demapper("app", "qam", block.bits_per_symbol)
    torch.manual_seed(SEED)

    def lost(snr_db: np.ndarray) -> np.ndarray:
        bits = torch.randint(2, (len(snr_db), block.info_bits)).float()
        x = mapper(encoder(bits))
        variance = torch.tensor(1 / np.outer(from_db(snr_db), np.tile(case.by_symbol, DATA_SYMBOLS))).float()
        decided, _ = decoder(demapper(x + variance.sqrt() * torch.randn_like(x), variance))
        return (decided != bits).any(dim=1).numpy()

    return lambda snr_db: np.concatenate([lost(each) for each in np.array_split(snr_db, len(snr_db) // 8)])


def sionnas_prediction_db(abstraction: PHYAbstraction, case: Case) -> float:
    snr_db = np.arange(-10, 45, 0.05)
    grid = np.outer(np.tile(case.by_symbol, DATA_SYMBOLS), from_db(snr_db)).reshape(DATA_SYMBOLS, -1, len(snr_db), 1)
    indices = torch.full((len(snr_db),), case.mcs, dtype=torch.int32)
    bler = abstraction(indices, sinr=torch.tensor(grid).float(), mcs_category=PDSCH)[3].numpy()
    return float(np.interp(-0.1, -np.minimum.accumulate(bler), snr_db))


def eesm_gaps_db(beta: float, cases: list[Case], awgn_db: list[float], true_db: list[float]) -> np.ndarray:
    def short_by(snr_db: float, sinr: np.ndarray, wanted_db: float) -> float:
        return -beta * logsumexp(-from_db(snr_db) * sinr / beta, b=1 / sinr.size) - from_db(wanted_db)

    return np.subtract(
        [brentq(short_by, -30, 70, (each.sinr, db)) for each, db in zip(cases, awgn_db, strict=True)], true_db
    )


def best_eesm(*given: list) -> np.ndarray:
    best = minimize_scalar(lambda x: np.sum(eesm_gaps_db(np.exp(x), *given) ** 2), bounds=(-1, 6))
    return eesm_gaps_db(np.exp(best.x), *given)


def errors() -> None:
    rng = np.random.default_rng(SEED)
    abstraction = PHYAbstraction()

    def at_ten_percent(case: Case, link: Link, bits: float, later_db: float = 0) -> np.ndarray:
        frames = int(max(bits / case.block.length, 96))
        return measured_db(link, case.predicted_db() + later_db, case.block.length, frames)[0]

    gaps = {"evo": [], "EESM, best β": [], "Sionna": []}
    noise = {name: [] for name in gaps}
    for mcs in INDICES:
        flat = {prbs: Case(1, mcs, np.ones((1, prbs, 1))) for prbs in SIZES}
        awgn_db = {prbs: at_ten_percent(each, each.link(rng), OUR_BITS)[0] for prbs, each in flat.items()}
        cases = [Case(1, mcs, faded(rng, name, prbs, 1, n)[None]) for prbs, (name, n) in product(SIZES, CHANNELS)]
        ours_db, our_noise = np.transpose([at_ten_percent(each, each.link(rng), OUR_BITS) for each in cases])
        # Its 20 flooding iterations are about 10 layered ones, which only says where to look first.
        theirs = [at_ten_percent(each._replace(sweeps=1), sionnas_link(each), SIONNAS_BITS) for each in cases]
        theirs_db, their_noise = np.transpose(theirs)
        gaps["evo"].append([each.predicted_db()[0] for each in cases] - ours_db)
        gaps["EESM, best β"].append(best_eesm(cases, [awgn_db[each.sinr.shape[1]] for each in cases], ours_db))
        gaps["Sionna"].append([sionnas_prediction_db(abstraction, each) for each in cases] - theirs_db)
        for name, each in zip(gaps, (our_noise, our_noise, their_noise), strict=True):
            noise[name].extend(each)
    table("", *(f"RMS error, MCS {mcs}" for mcs in INDICES), "All", "Largest", "The link's standard error")
    for name, each in gaps.items():
        squares = np.square(each)
        row(name, *np.sqrt(squares.mean(axis=1)), np.sqrt(squares.mean()), np.abs(each).max(), np.median(noise[name]))


def speed() -> None:
    """Each link has the MCS that a scheduler would give it, and all are about equally common."""
    rng = np.random.default_rng(SEED)
    link = evo.nr.Abstraction()
    theirs = PHYAbstraction()
    betas = np.geomspace(1.5, 35, 29)
    sinr = faded(rng, "tdlc300", 52, 10**6, 2).T.copy() * from_db(rng.uniform(-5, 23, (10**6, 1)))
    mcs = link.best_mcs(sinr).clip(0)

    def eesm(links: int) -> np.ndarray:
        beta = betas[mcs[:links]]
        return -beta * np.log(np.exp(-sinr[:links] / beta[:, None]).mean(axis=1))

    # Its own call takes every resource element. This gives it the same answer from one value for each PRB.
    grid = torch.tensor(sinr.T[None, :, :, None]).float()
    indices = torch.tensor(mcs, dtype=torch.int32)
    elements = torch.full_like(indices, 52 * 12 * DATA_SYMBOLS)
    effective = EESM()

    def by_prb(part: torch.Tensor) -> object:
        own = indices[: part.shape[2]]
        sinr_eff = effective(part, mcs_index=own, mcs_category=PDSCH)
        return theirs(own, sinr_eff=sinr_eff, num_allocated_re=elements[: len(own)], mcs_category=PDSCH)

    def whole_grid(part: torch.Tensor) -> object:
        each_element = part.repeat_interleave(12, dim=1).expand(DATA_SYMBOLS, -1, -1, -1)
        return theirs(indices[: part.shape[2]], sinr=each_element, mcs_category=PDSCH)

    table("Links of 52 PRBs", "evo, ms", "Its `best_mcs`", "NumPy's EESM", "Sionna, by PRB", "Sionna, whole grid")
    for links, runs in ((10, 300), (10**4, 9), (10**5, 9), (10**6, 3)):
        part = grid[:, :, :links].contiguous()
        calls = [partial(link, sinr[:links], mcs[:links]), partial(link.best_mcs, sinr[:links]), partial(eesm, links)]
        calls += [partial(by_prb, part), partial(whole_grid, part)][: 1 + (links <= 10**4)]
        row(f"{links:,}", *(f"{1e3 * min(timeit.repeat(call, number=1, repeat=runs)):.4g}" for call in calls))


if __name__ == "__main__":
    main(__doc__, errors, speed)
