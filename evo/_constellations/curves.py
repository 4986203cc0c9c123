"""What the exact demapper makes of a PAM symbol: the γ of a binary channel that says as much of each bit."""

from functools import cache
from itertools import accumulate, combinations
from math import comb

import numpy as np

from evo import _llr as gaussian
from evo._arrays import NEPERS_PER_DB, Floats, Ints, from_db, to_db
from evo._constellations.points import label_bits, nr_pam
from evo._simd import interpolate2

LOWEST_SNR_DB = -20.0  # Below this, γ is in proportion to the SNR.

_MOST_LEVELS = 4  # Of 256-QAM.
_SNR_STEP_DB = 0.5  # The loss is straight over this.
_LEAST_SNR = 1e-30  # Its logarithm is finite in float32...
_LEAST_LOG_LIKELIHOOD = -60  # ...and so is the ratio of two of these.
_SNR_DB = np.arange(LOWEST_SNR_DB, 45, _SNR_STEP_DB)  # Up to where 256-QAM makes no errors.
_VARIANCES = np.linspace(0, 1, 17)  # Of a bit's prior.


@cache
def demapper_losses(levels: int) -> Floats:
    """ln of that γ over the symbol's SNR, for each of `_SNR_DB`, and each variance that the bits' priors leave.

    A prior is taken to reveal its bit or say nothing, with the information of a Gaussian one. A bit's entropy is then
    a mean over which of the others are revealed.
    """
    if levels == 1:
        return np.zeros((len(_SNR_DB), len(_VARIANCES)))
    unknown = gaussian.uncertainty(gaussian.snr_for_variance(_VARIANCES)).clip(0, 1)
    by_count = [
        np.mean([_entropy(levels, sum(1 << bit for bit in bits)) for bits in combinations(range(levels), n)], axis=0)
        for n in range(levels + 1)
    ]
    chances = [comb(levels - 1, n) * (1 - unknown) ** n * unknown ** (levels - 1 - n) for n in range(levels)]
    return _losses(-np.diff(by_count, axis=0).T @ np.array(chances))


def level_snrs(levels: int, snr: Floats) -> Floats:
    """`(levels, ...)`: that γ for each bit of the axis by itself, with no priors."""
    snr_db = to_db(np.maximum(snr, _LEAST_SNR))
    return snr * np.exp([np.interp(snr_db, _SNR_DB, losses) for losses in _losses_of_levels(levels)])


@cache
def _losses_of_levels(levels: int) -> Floats:
    if levels == 1:
        return np.zeros((1, len(_SNR_DB)))
    of_all = _entropy(levels, 0)
    # A bit's entropy is what revealing it takes away.
    left = np.transpose([of_all - _entropy(levels, 1 << level) for level in range(levels)])
    return _losses(left).T


@cache
def _entropy(levels: int, revealed: int) -> Floats:
    """Of a symbol's other bits, given what was received and these, at each of `_SNR_DB`."""
    # Nodes far into the tails, from which the last errors come.
    noise = np.linspace(-9, 9, 55)
    weights = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    points = nr_pam(levels)
    labels = np.arange(1 << levels)
    apart = np.sqrt(from_db(_SNR_DB))[:, None, None, None] * (points[:, None] - points)[:, None]
    metric = -apart * (apart / 2 + noise[:, None])  # (SNRs, sent, noise, supposed)
    agrees = (labels[:, None] ^ labels) & revealed == 0
    return (np.log((np.exp(metric) * agrees[:, None]).sum(axis=3)) @ weights).mean(axis=1) / np.log(2)


def _losses(entropies: Floats) -> Floats:
    """From `(SNRs, cases)` of a bit's entropy."""
    losses = np.log(gaussian.snr_for_uncertainty(entropies) / from_db(_SNR_DB)[:, None])
    # Once the entropy is too small to resolve, the nearest neighbours decide, and γ grows as the SNR does.
    last = (entropies > 1e-7).sum(axis=0) - 1
    return np.take_along_axis(losses, np.minimum(np.arange(len(entropies))[:, None], last), 0)


def snr_needed_db(levels: int, gamma_db: float) -> float:
    """Without priors."""
    return float(np.interp(gamma_db, _SNR_DB + to_db(np.e) * demapper_losses(levels)[:, -1], _SNR_DB))


def demapped_snr(snr: Floats, of_bit: Floats, losses: Floats) -> Floats:
    """That γ, from the `demapper_losses`, where the bits' priors leave the variance `of_bit`. Kernels call this too."""
    row = (np.log(snr + _LEAST_SNR) * (1 / NEPERS_PER_DB) - LOWEST_SNR_DB) * (1 / _SNR_STEP_DB)
    return snr * np.exp(interpolate2(losses, row, of_bit * (losses.shape[1] - 1)))


def power_of_levels(levels: Ints) -> Floats:
    """`(layers, levels)`. A PAM symbol is x = Σ cₗ·b₀…bₗ, for bits of ±1. These are the cₗ²."""
    level = np.arange(_MOST_LEVELS)
    squares = 4.0**-level * (level < levels[:, None])
    return squares / squares.sum(axis=1, keepdims=True)


def symbol_variance(of_bit: Floats, power_of_level: Floats) -> Floats:
    """1 − Σ cₗ²·(1 − v)^(l + 1), for bits of variance v. It is summed so that nothing cancels."""
    known = np.maximum(1 - of_bit, 0.0)
    # 1 − (1 − v)^(l + 1) is v times a geometric sum.
    geometric_sums = accumulate(range(_MOST_LEVELS - 1), lambda so_far, _: 1 + known * so_far, initial=1 + 0 * known)
    return of_bit * sum(power_of_level[level] * each for level, each in enumerate(geometric_sums))


def flatness_of(power_of_level: Floats) -> float:
    """Σ cₗ⁴: the fourth cumulant of a symbol, over that of a binary one. The third level adds under 1%."""
    return power_of_level[0] ** 2 + power_of_level[1] ** 2


def demapped_llrs(signs: Floats, noise: Floats, snr: Floats, sent: Ints, levels: int) -> Floats:
    """Without priors, for `(bits, frames)` of ±1. Those `sent` fill symbols in turn, and go round to fill the last."""
    frames = signs.shape[1]
    symbols = -(-len(sent) // (2 * levels))
    rows = np.resize(sent, (symbols, levels, 2)).swapaxes(1, 2).reshape(-1, levels).T
    points = np.outer(nr_pam(levels), np.sqrt(snr)).astype(np.float32)
    labels = np.sum([(signs[row] < 0) << level for level, row in enumerate(rows)], axis=0)
    received = np.take_along_axis(points, labels, 0) + np.resize(noise, (rows.shape[1], frames))

    likelihoods = np.exp(np.maximum(-((received - points[:, None]) ** 2) / 2, _LEAST_LOG_LIKELIHOOD))
    ones = label_bits(levels).T.astype(np.float32)
    each_bit = np.log(np.tensordot(1 - ones, likelihoods, 1) / np.tensordot(ones, likelihoods, 1))
    places = frames * rows[..., None] + np.arange(frames)
    return np.bincount(places.ravel(), each_bit.ravel(), signs.size).reshape(signs.shape).astype(np.float32)
