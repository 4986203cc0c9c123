"""What the estimator's Gaussian assumption misses when a few streams make up the interference.

Two sums of fourth order describe it, each over the interferers' squared shares of its power. The *spread* is how much
its variance differs between symbols, which the receiver knows and gains by. The *kurtosis* is how much flatter than a
Gaussian it is, which makes the LLRs the wrong size. Both fall as one over the number of interferers.
"""

from typing import Any

from evo._analysis.work import Work
from evo._calibration.constants import Constants
from evo._simd import Array, Lanes, Variable, loop, maximum, minimum
from evo._simd.hermitian import inner

_MOST_SLOPE = 0.6  # At about 5 dB. The effects were not fitted above that, where few decoders still struggle.
_LEAST_FACTOR = 0.3
_LEAST_SCALE = 0.65  # Bounded interference leaves LLRs smaller than they could be, but costs no more than it gains.


def sum_moments(k: Any, sending: Any, work: Work) -> None:
    """Fill `work.moments`, for layer k in one round."""
    later, earlier, own = (
        work.interference(cells).moments.rows[sending].flat for cells in (work.ahead[k + 1], work.behind, work.own[k])
    )
    with_own, without = work.moments.rows[0].flat, work.moments.rows[1].flat
    for cell in loop(own.size):
        without[cell] = others = later[cell] + earlier[cell]
        with_own[cell] = others + own[cell]


def fourth_moments(w: Array, precision: Lanes, gains: Array, own_antenna: Any, work: Work) -> tuple[Lanes, Lanes]:
    """Through the filter w, from all but its own stream."""
    spread, kurtosis = Variable(), Variable()
    for antenna in loop(work.sizes.discrete):
        seen, moments = inner(w, gains[antenna]), work.moments[antenna == own_antenna, antenna]
        # A stream in phase with this one is one interferer, and one at 45° is two of half the power.
        fourth = (seen.real**2 * precision) ** 2 + (seen.imag**2 * precision) ** 2
        spread += moments.spread * fourth
        kurtosis += moments.kurtosis * fourth
    return spread, minimum(kurtosis, 1.0)


def effects(snr: Lanes, spread: Lanes, kurtosis: Lanes, share: Lanes, constants: Constants) -> tuple[Lanes, Lanes]:
    """Factors on a copy's SNR, and on the size of its LLR. It has this `share` of its bit's SNR.

    A sum of copies is nearer to Gaussian than each is, but keeps the gain in each one's mean SNR.
    """
    slope = minimum((snr / (snr + share)) ** 2, _MOST_SLOPE)
    gain = spread * (constants.spread_gain + constants.spread_gain_slope * slope)
    gain += share * kurtosis * (constants.kurtosis_gain + constants.kurtosis_gain_slope * slope)
    excess = spread * constants.spread_excess_slope * slope
    excess += kurtosis * (constants.kurtosis_excess + constants.kurtosis_excess_slope * slope)
    return maximum(1 + gain, _LEAST_FACTOR), maximum(1 + share * excess, _LEAST_SCALE)
