"""What the exact demapper makes of a PAM symbol: the γ of a binary channel that says as much of each bit."""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np
from scipy.special import logsumexp

from evo._arrays import Floats, from_db, to_db
from evo._calibration import gaussian
from evo._constellations import nr_pam

MOST_LEVELS = 4
LOWEST_SNR_DB, SNR_STEP_DB = -20.0, 0.5
_SNR_DB = np.arange(LOWEST_SNR_DB, 45, SNR_STEP_DB)
_VARIANCES = np.linspace(0, 1, 17)


@cache
def demapper_losses(levels: int) -> Floats:
    """ln of that γ over the symbol's SNR, for each of `_SNR_DB`, and each variance that the bits' priors leave.

    A prior is taken to reveal its bit or say nothing, with the information of a Gaussian one. A bit's entropy is then
    a mean over which of the others are revealed.
    """
    if levels == 1:
        return np.zeros((len(_SNR_DB), len(_VARIANCES)))
    unknown = gaussian.uncertainty(gaussian.snr_for_variance(_VARIANCES)).clip(0, 1)
    # Nodes far into the tails, from which the last errors come.
    noise = np.linspace(-9, 9, 55)
    weights, points, labels = (
        np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum(),
        nr_pam(levels),
        np.arange(1 << levels),
    )
    apart = np.sqrt(from_db(_SNR_DB))[:, None, None, None] * (points[:, None] - points)[:, None]
    metric = -apart * (apart / 2 + noise[:, None])  # (SNRs, sent, noise, supposed)

    def entropy(revealed: int) -> Floats:
        """Of the other bits, given the received symbol and these."""
        agrees = (labels[:, None] ^ labels) & revealed == 0
        return np.asarray(
            (logsumexp(np.where(agrees[:, None], metric, -np.inf), axis=3) @ weights).mean(axis=1) / np.log(2)
        )

    by_count = [
        np.mean([entropy(sum(1 << bit for bit in bits)) for bits in combinations(range(levels), count)], axis=0)
        for count in range(levels + 1)
    ]
    chances = [comb(levels - 1, n) * (1 - unknown) ** n * unknown ** (levels - 1 - n) for n in range(levels)]
    left = -np.diff(by_count, axis=0).T @ np.array(chances)
    losses = np.log(gaussian.snr_for_uncertainty(left) / from_db(_SNR_DB)[:, None])
    # Once the entropy is too small to resolve, the nearest neighbours decide, and γ grows as the SNR does.
    return np.asarray(
        np.take_along_axis(losses, np.minimum(np.arange(len(left))[:, None], (left > 1e-7).sum(axis=0) - 1), 0)
    )


def snr_needed_db(levels: int, gamma_db: float) -> float:
    """Without priors."""
    return float(np.interp(gamma_db, _SNR_DB + to_db(np.e) * demapper_losses(levels)[:, -1], _SNR_DB))


def power_of_levels(levels: int) -> Floats:
    """x = Σ cₗ·s₀…sₗ for bits of ±1. These are cₗ². Priors of variance v explain Σ cₗ²·(1 − v)^(l + 1)."""
    squares = 4.0 ** -np.arange(MOST_LEVELS) * (np.arange(MOST_LEVELS) < levels)
    return np.asarray(squares / squares.sum())
