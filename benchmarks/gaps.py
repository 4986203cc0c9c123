"""The gap between a prediction and the bit-level link, to a few hundredths of a dB, from a few thousand frames.

Plain Monte Carlo would need millions where diversity is low. So many channels are drawn, and sorted by how near the
evolution puts them to a change of outcome; the link is then run on a sample of every class, mostly the near ones.
The sorting only steers the effort: the estimate is unbiased however wrong the evolution is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

import evo
from evo._analysis.ensemble import Ensemble
from evo._analysis.prediction import Prediction
from evo._calibration.decoders import Decoders
from evo._design import scheme_of
from evo._simulation.links import link_of
from evo.channels._law import Rays, directions_of

DISTANCES_DB = np.array([0.3, 0.6, 1.2, 2.4, 4.8])
# Guesses at how much the link's outcome differs from the evolution's in each class, and beyond the last.
SPREADS = np.array([0.4, 0.25, 0.12, 0.04, 0.012, 0.003])
POOL_ERROR_DB = 0.02
# Where a channel's direction is uniform, these multiples of the target cut the law of its total gain into shells.
SHELLS = np.array([0, 8, 200, np.inf])


class Gap(NamedTuple):
    """Simulated less predicted, at the error rate that the link has where the prediction meets the target."""

    ebn0_db: float
    rate: float
    gap_db: float
    error_db: float  # One standard error.


def gap(design: evo.Design, target: float = 1e-2, metric: str = "fer", frames: int = 3000, seed: int = 1) -> Gap:
    idm = scheme_of(design)
    prediction = Prediction(idm, Decoders.of(idm))
    ebn0_db = prediction.required_ebn0_db(target, metric)
    if math.isinf(ebn0_db):
        return Gap(ebn0_db, math.nan, math.nan, math.nan)
    slope = math.log(2) / (ebn0_db - prediction.required_ebn0_db(2 * target, metric))
    rng = np.random.default_rng(seed)
    if idm.law.fixed_gains is None and not idm.system.hops:
        rate, error = sorted_estimate(design, ebn0_db, target, metric, frames, slope, rng)
    else:
        lost = link_scores(design, idm.law.draw(rng, frames), ebn0_db, metric, rng)
        rate, error = lost.mean(), lost.std() / math.sqrt(frames)
    rate = max(rate, error, 1e-3 * target) if rate else 1 / (frames * idm.layers)
    return Gap(ebn0_db, rate, ebn0_db - prediction.required_ebn0_db(min(rate, 0.9), metric), error / rate / slope)


def link_scores(design, gains, ebn0_db, metric, rng):
    idm = scheme_of(design)
    errors = link_of(design, ebn0_db).bit_errors(gains * np.sqrt(idm.rho_per_gain(ebn0_db)), rng)
    if metric == "ber":
        return errors.sum(axis=1) / idm.info_bits
    return (errors > 0).mean(axis=1) if metric == "fer" else errors.any(axis=1).astype(float)


def sorted_estimate(design, ebn0_db, target, metric, frames, slope, rng):
    idm = scheme_of(design)
    # The link draws its own estimation errors, so channels are sorted as if known, at the SNR that does as well.
    known = idm.replace(pilots=None)
    decoders = Decoders.of(known)
    sorting_metric = "sfer" if metric == "sfer" else "fer"
    known_db = Prediction(known, decoders).required_ebn0_db(target, metric) if idm.pilots else ebn0_db
    rho_db = 10 * np.log10(known.rho_per_gain(known_db))
    size = idm.law.grid.size * math.prod(idm.antennas)
    edges = np.unique((SHELLS * target).clip(max=1)) if idm.law.is_isotropic else np.array([0.0, 1.0])
    pool = int(np.clip(edges[1] / (target * (POOL_ERROR_DB * slope) ** 2), 2e4, 1e7 / math.sqrt(size)))
    chunk = min(pool, 2**20 // size)

    rate, variance, shares, kept = 0.0, 0.0, [], []
    for low, high in itertools.pairwise(edges):
        counts, sums, stores = np.zeros(len(SPREADS)), np.zeros(2), [[] for _ in SPREADS]
        for _ in range(pool // chunk):
            gains = draw_shell(idm.law, low, high, chunk, rng)
            ensemble = Ensemble(known.system, decoders, Rays.of(gains, None), np.zeros((chunk, idm.layers)))
            expected, classes = sort_channels(ensemble, rho_db, sorting_metric)
            expected *= metric != "ber"
            counts += np.bincount(classes, minlength=len(SPREADS))
            sums += expected.sum(), expected @ expected
            for each, store in enumerate(stores):
                chosen = np.flatnonzero(classes == each)[: frames - len(store)]
                store += zip(gains[chosen], expected[chosen], strict=True)
        mean, square = sums / counts.sum()
        rate, variance = rate + (high - low) * mean, variance + (high - low) ** 2 * (square - mean**2) / counts.sum()
        shares, kept = np.append(shares, (high - low) * counts / counts.sum()), kept + stores

    spreads = np.roll(SPREADS, 1).clip(min=SPREADS) if idm.pilots else SPREADS
    # A rare target leaves nearly all channels in the last class, where no affordable sample would show anything.
    effort = shares.clip(max=100 * target) * np.resize(spreads, len(shares)) ** (1 - (metric == "ber") / 2)
    for share, wanted, store in zip(shares, frames * effort / effort.sum(), kept, strict=True):
        if store:
            gains, expected = map(np.array, zip(*store[: max(int(wanted), 32)], strict=True))
            differences = link_scores(design, gains, ebn0_db, metric, rng) - expected
            rate += share * differences.mean()
            variance += share**2 * differences.var() / len(differences)
    return float(rate), math.sqrt(variance)


def draw_shell(law, low, high, count, rng):
    """Channels whose total gain lies between these two of its quantiles."""
    gains = law.draw(rng, count)
    if high - low == 1:
        return gains
    grid = expit(np.linspace(-30, 20, 2001))
    log_gain = np.interp(logit(rng.uniform(low, high, count)), logit(grid), np.log(law.gain_quantile(grid)))
    return directions_of(gains) * np.exp(log_gain / 2)[:, None, None, None]


def sort_channels(ensemble, rho_db, metric):
    """The evolution's outcome on each, and the first of `DISTANCES_DB` within which that changes."""

    def outcome(rays, shift_db):
        lost = ensemble.evolve(rays, rho_db + shift_db).error > 0.5 if len(rays) else np.zeros((0, 1), bool)
        return lost.mean(axis=1) if metric == "fer" else lost.any(axis=1).astype(float)

    expected, classes = np.zeros(len(ensemble)), np.full(len(ensemble), len(DISTANCES_DB))
    rays = np.flatnonzero(outcome(np.arange(len(ensemble)), -DISTANCES_DB[-1]))
    expected[rays] = outcome(rays, 0)
    for index in reversed(range(len(DISTANCES_DB))):
        rays = rays[outcome(rays, -DISTANCES_DB[index]) != outcome(rays, DISTANCES_DB[index])]
        classes[rays] = index
    return expected, classes
