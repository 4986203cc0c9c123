"""What the estimator's Gaussian assumption misses when a few streams make up the interference.

Two sums of fourth order describe it, each over the interferers' squared shares of its power. The *spread* is how much
its variance differs between symbols, which the receiver knows and gains by. The *kurtosis* is how much flatter than a
Gaussian it is, which makes the LLRs the wrong size. Both fall as one over the number of interferers.
"""

from evo._analysis.work import KURTOSIS, LEFT_ROWS, SPREAD, Work
from evo._calibration.constants import Constants
from evo._simd import Lanes, Registers, inline, load, maximum, minimum, splat

_MOST_SLOPE = 0.6  # At about 5 dB. The effects were not fitted above that, where few decoders still struggle.
_LEAST_FACTOR = 0.3
_LEAST_SCALE = 0.65  # Bounded interference leaves LLRs smaller than they could be, but costs no more than it gains.


@inline
def fourth_moments(
    w: Registers, precision: Lanes, first: int, own: int, n: int, left: int, power: float, work: Work, dimensions: int
) -> tuple[Lanes, Lanes]:
    """Through the filter w, for stream n of a layer. Its antennas begin at `own`, and the gains at `first`."""
    spread, kurtosis, step = splat(0.0), splat(0.0), work.gains.shape[2] * 2 * dimensions
    for antenna in range(len(work.discrete)):
        re, im = splat(0.0), splat(0.0)
        for i in range(dimensions):
            a, b = (
                load(work.gains, first + antenna * step + 2 * i),
                load(work.gains, first + antenna * step + 2 * i + 1),
            )
            re += w[2 * i] * a + w[2 * i + 1] * b
            im += w[2 * i] * b - w[2 * i + 1] * a
        # A stream in phase with this one is one interferer, and one at 45° is two of half the power.
        re, im = re * re * precision, im * im * precision
        of_spread, of_kurtosis = load(work.discrete, 2 * antenna), load(work.discrete, 2 * antenna + 1)
        if antenna - own != n and 0 <= antenna - own < work.heard.shape[1]:
            of_spread += power * power * load(work.left, left + (antenna - own - n) * LEFT_ROWS + SPREAD)
            of_kurtosis += power * power * load(work.left, left + (antenna - own - n) * LEFT_ROWS + KURTOSIS)
        spread += of_spread * (re * re + im * im)
        kurtosis += of_kurtosis * (re * re + im * im)
    return spread, minimum(kurtosis, 1.0)


@inline
def effects(snr: Lanes, spread: Lanes, kurtosis: Lanes, share: Lanes, constants: Constants) -> tuple[Lanes, Lanes]:
    """Factors on a copy's SNR, and on the size of its LLR. It has this `share` of its bit's SNR.

    A sum of copies is nearer to Gaussian than each is, but keeps the gain in each one's mean SNR.
    """
    slope = snr / (snr + share)
    slope = minimum(slope * slope, _MOST_SLOPE)
    gain = spread * (constants.spread_gain + constants.spread_gain_slope * slope)
    gain += share * kurtosis * (constants.kurtosis_gain + constants.kurtosis_gain_slope * slope)
    excess = spread * constants.spread_excess_slope * slope
    excess += kurtosis * (constants.kurtosis_excess + constants.kurtosis_excess_slope * slope)
    return maximum(1 + gain, _LEAST_FACTOR), maximum(1 + share * excess, _LEAST_SCALE)
