"""LDPC degrees that suit the interference among layers, by EXIT analysis with Gaussian messages.

Several streams of like power are decoded together. The surer the decoder becomes, the less they interfere, so its
channel improves as it goes: γ = s/(1 + load·v), where v is the variance that a stream leaves, and the load is the
SNR of those streams. Degrees for AWGN are those for no load.
"""

from functools import cache

import numpy as np

from evo import _llr as gaussian
from evo._arrays import Floats, from_db

DEGREES = np.array([2, 3, 4, 5, 6, 8, 11, 15, 20])  # Those between gain next to nothing.
# More columns of degree 2 than checks would form cycles, which are codewords of low weight.
_DEGREE_TWO_PER_CHECK = 0.92
_OPENING = 0.02  # The share of its entropy that a message must lose in each sweep.

_PASSES = 6  # The shares settle in a few.
_HALVINGS = 9  # They find s to 0.04 dB.
_HIGHEST_SNR_DB = 10.0  # More than any load needs.
_MEAN_DEGREE_CHANGES = np.array([0.85, 1, 1.15])  # Tried in each pass.
_HIGHEST_MEAN_DEGREE = 7  # Denser codes are slow, and gain little.

# Grids of SNRs: for the Gaussian curves, and for the messages from a check while the tunnel is narrow.
_SNRS = np.r_[0, np.geomspace(1e-4, 60, 400)]
_FROM_CHECKS = np.geomspace(2e-3, 3, 48)


@cache
def designed_degrees(rate: float, load: float) -> dict[int, float]:
    """Each degree's share of the columns, for the least s."""
    columns = np.where(DEGREES == 3, 1.0, 0.0)
    for _ in range(_PASSES):  # The checks' degree and v depend on the answer, so they are taken from the last one.
        snr_db = _HIGHEST_SNR_DB
        last = columns
        for step_db in _HIGHEST_SNR_DB / 2 ** np.arange(_HALVINGS):
            opening, shares = _widest_tunnel(rate, load, float(from_db(snr_db)), last)
            columns, snr_db = (shares, snr_db - step_db) if opening > _OPENING else (columns, snr_db + step_db)
        best = columns
        columns = (columns + last) / 2
    shares = np.round(best, 3)
    return {int(degree): float(share) for degree, share in zip(DEGREES, shares, strict=True) if share}


def _widest_tunnel(rate: float, load: float, snr: float, last: Floats) -> tuple[float, Floats]:
    """The linear program: the shares that open the tunnel most, at its narrowest."""
    from scipy.optimize import linprog

    gamma = snr / (1 + load * _variance(np.outer(_FROM_CHECKS, DEGREES)) @ last)
    sent = _entropy(gamma[:, None] + np.outer(_FROM_CHECKS, DEGREES - 1))
    best: tuple[float, Floats] = (-np.inf, last)
    for mean_degree in (last @ DEGREES * _MEAN_DEGREE_CHANGES).clip(max=_HIGHEST_MEAN_DEGREE):
        # A check adds the SNRs of its messages' complements, as a bit adds those of its messages.
        allowed = 1 - _entropy(_snr(1 - _entropy(_FROM_CHECKS)) / (mean_degree / (1 - rate) - 1))
        found = linprog(
            np.r_[0 * last, -1],
            np.c_[sent * DEGREES / mean_degree / allowed[:, None], np.ones(len(sent))],
            np.ones(len(sent)),
            [[*np.ones(len(last)), 0], [*DEGREES, 0]],
            [1, mean_degree],
            [(0, _DEGREE_TWO_PER_CHECK * (1 - rate)), *[(0, 1)] * (len(last) - 1), (None, None)],
        )
        if found.success and found.x[-1] > best[0]:
            best = found.x[-1], found.x[:-1]
    return best


@cache
def _curves() -> tuple[Floats, Floats]:
    return np.log(gaussian.uncertainty(_SNRS)), np.log(gaussian.variance(_SNRS))


def _variance(snr: Floats) -> Floats:
    return np.exp(np.interp(snr, _SNRS, _curves()[1]))


def _entropy(snr: Floats) -> Floats:
    """1 − J."""
    return np.exp(np.interp(snr, _SNRS, _curves()[0]))


def _snr(entropy: Floats) -> Floats:
    return np.interp(-np.log(entropy), -_curves()[0], _SNRS)
