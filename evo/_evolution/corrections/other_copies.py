"""Rule (10) feeds back what a bit's other copies say too, where the paper analyses only rule (9).

So each copy has a *side* SNR, from those others, and (18) becomes v = f(γ, side). With rule (9) the side SNR is 0.
"""

import numpy as np

from evo._arrays import Floats
from evo._closed_forms import TINY
from evo._simd import interpolate2

_LEAST_SHARE = 1e-6  # Its inverse counts the copies.


def share_and_side_snr(snr: Floats, of_all_copies: Floats) -> tuple[Floats, Floats]:
    """A copy's share of its bit's SNR, and the rest of that SNR."""
    return np.maximum(snr / (of_all_copies + TINY), _LEAST_SHARE), np.maximum(of_all_copies - snr, 0.0)


def variance_at_once(f: Floats, row: Floats, gamma: Floats, side_snr: Floats) -> Floats:
    """(18) as f(γ, side). The table `f` has a `row` for γ, and columns for side/γ from 0 to 1."""
    return interpolate2(f, row, side_snr / (gamma + TINY) * (f.shape[1] - 1))
