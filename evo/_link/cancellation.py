"""One iteration of a receiver: each layer's decoder takes one step, strongest layer first."""

from collections.abc import Callable

import numpy as np

from evo._arrays import Flags, Floats, Ints
from evo._constellations.mapper import Demapper
from evo._estimators.base import Estimator
from evo._estimators.frames import Frames
from evo._estimators.gaussian import GaussianEstimator
from evo._estimators.optimal import OptimalEstimator
from evo._estimators.own import OwnEstimator, OwnInTheLink
from evo._estimators.per_dimension import PerDimensionEstimator
from evo._link.copies import SURE_LLR
from evo._link.modulator import modulator_of
from evo._montecarlo.watch import checkpoint
from evo._simd import LANES, Array, LaneArray, Variable, fill_lanes, lane_array, loop, short_array, staged, where_less
from evo._system.system import Receiver
from evo.codes._code import LaneDecoder, codec_of
from evo.codes._convergence import SURE_VARIANCE, variance_of

# A decoded layer needs no more work once the interference that it leaves is this small beside the noise.
_NEGLIGIBLE = 1e-4

_ESTIMATORS: dict[str, Callable[[Ints, Frames, bool], Estimator]] = {
    "gaussian": GaussianEstimator.of,
    "per-dimension": PerDimensionEstimator,
    "optimal": OptimalEstimator,
}


def _estimator(receiver: Receiver, resource: Ints, frames: Frames) -> Estimator | OwnInTheLink | Demapper:
    sent = receiver.hears
    given = resource, frames, not receiver.is_serial
    is_binary = sent.levels.max() == 1
    if isinstance(receiver.estimator, OwnEstimator):
        of_symbols: GaussianEstimator | OwnInTheLink = OwnInTheLink(receiver.estimator, sent.axes, *given)
    elif is_binary:
        return _ESTIMATORS[receiver.estimator](*given)
    else:
        of_symbols = GaussianEstimator.of(*given, is_binary=False)
    return of_symbols if is_binary else Demapper(of_symbols, sent.levels, len(resource), frames.columns.shape[2])


class SoftCancellation:
    """Cancels each layer as far as its decoder is sure of it: (4) to (12)."""

    def __init__(self, receiver: Receiver, resource: Ints, frames: Frames) -> None:
        sent = receiver.hears
        self._modulator = modulator_of(receiver.hears)
        self.estimator = _estimator(receiver, resource, frames)
        self._sent = sent
        self._wanted = receiver.wanted
        self.posterior = lane_array(self._sent.data_rows[-1].stop)  # The odds of every information bit.
        self.restarts: Flags = np.zeros(LANES, bool)  # Lanes whose decoders get their iterations anew.
        self.crc_passed: Flags = np.zeros((sent.layers, LANES), bool)
        self._frames = frames
        self._uses_copies = receiver.uses_copies
        decoders = [codec_of(code).decoder() for code in sent.mother_codes]
        self._decoders = [decoders[code] for code in sent.code]
        self._states = [decoder.new_state() for decoder in self._decoders]
        self._odds = lane_array(sent.lengths.max())
        shared = short_array(max(each.size for each in self._modulator.sources))
        # Each copy's LLR, and then its mean.
        self._messages = [shared[: each.size].reshape(*each.shape, LANES) for each in self._modulator.sources]
        self._copies_of_a_bit = sent.copies * sent.antenna.shape[1] / sent.sections * (sent.sent_lengths / sent.lengths)
        self._interference = (sent.power / sent.lengths)[:, None]  # For each unit of summed variance.
        self._variances = np.ones((sent.layers, LANES))
        self._is_decoded = lane_array(sent.layers)
        self._data_variance = lane_array()  # Summed over the information bits of the layer that last took a step.

    def layers_left(self, is_busy: Flags) -> Flags:
        """Those that are not yet cancelled in all of these lanes."""
        limits = np.minimum(_NEGLIGIBLE * self._frames.noise[0] / self._interference, SURE_VARIANCE)
        return (self._variances >= limits)[:, is_busy].any(axis=1)

    def iterate(self, is_new: LaneArray, is_busy: Flags) -> Floats:
        """Returns `(layers, LANES)` of each codeword's summed variance."""
        self.estimator.begin_iteration(is_new)
        is_fresh = np.maximum(is_new, self.restarts)
        self.restarts = np.zeros(LANES, bool)
        self._is_decoded *= 1 - is_new
        has_fresh = is_fresh.any()
        for layer in np.flatnonzero(self.layers_left(is_busy) | is_new.any()).tolist():
            checkpoint()
            decoder = self._decoders[layer]
            posterior = self.posterior[self._sent.data_rows[layer]]
            self.estimator.estimate(layer, self._messages[layer])
            self._modulator.copies[layer].combine(self._messages[layer], self._odds, decoder.channel)
            if has_fresh:
                fill_lanes(self._states[layer], is_fresh, 1.0)
            decoder.step(self._states[layer])
            if (accepted := decoder.accepted(self._states[layer])) is not None:
                self.crc_passed[layer] = accepted | (self._is_decoded[layer] > 0)
            decoded = decoder.channel, decoder.extrinsic, decoder.info_rows
            staged(_take_posterior)(*decoded, self._is_decoded[layer], posterior, self._data_variance)
            self._variances[layer] = self._feed_back(layer, decoder) * (1 - self._frames.known[layer])
        return self._variances.copy()

    def _feed_back(self, layer: int, decoder: LaneDecoder) -> Floats:
        """Give the estimator what is known of the layer, and return the codeword's summed variance."""
        own = self._odds if self._uses_copies else None
        variance = self._modulator.copies[layer].spread(decoder.extrinsic, own, self._messages[layer])
        self.estimator.feed_back(layer, self._messages[layer])
        # Information bits that are not sent can be in doubt when all that is sent is sure.
        return np.maximum(variance / self._copies_of_a_bit[layer], self._data_variance)


class NoCancellation(SoftCancellation):
    """Linear MMSE: every decoder iterates on the LLRs that it first got."""

    def _feed_back(self, layer: int, decoder: LaneDecoder) -> Floats:
        """The decoder's own variance shows whether it is still getting anywhere."""
        return self._data_variance * self._wanted[layer]


class WholeCancellation(SoftCancellation):
    """Cancels a layer whole once its CRC passes, and not at all before.

    The others then start afresh. All are tried each time, so no order of cancelling would do better.
    """

    def _feed_back(self, layer: int, decoder: LaneDecoder) -> Floats:
        rows = self._sent.data_rows[layer]
        odds = self.posterior[rows]
        decisions = np.where(odds < 1, np.float32(-1), np.float32(1))
        is_decoded = decoder.accepted(self._states[layer])
        if is_decoded is None:
            is_decoded = (decisions == self._frames.ideal_crc[rows]).all(axis=0)
        is_decoded = is_decoded | (self._is_decoded[layer] > 0)
        self.restarts |= is_decoded > self._is_decoded[layer]
        self._is_decoded[layer] = is_decoded
        llr = codec_of(self._sent.layer_codes[layer]).encode(decisions) * np.float32(SURE_LLR * is_decoded)
        self._modulator.copies[layer].spread(np.exp(llr, out=llr), None, self._messages[layer])
        self.estimator.feed_back(layer, self._messages[layer])
        return np.where(is_decoded, 0.0, 1 + self._data_variance)


CANCELLATIONS = {"soft": SoftCancellation, "whole": WholeCancellation, "none": NoCancellation}


def _take_posterior(
    channel: Array, extrinsic: Array, rows: Array, is_final: Array, odds: Array, variance: Array
) -> None:
    final = is_final.lanes.flat[0]
    summed = Variable()
    for bit in loop(rows.size):
        latest = channel.lanes[rows[bit]] * extrinsic.lanes[rows[bit]]
        odds.lanes[bit] = kept = where_less(final, 0.5, latest, odds.lanes[bit])
        summed += variance_of(kept)
    variance.lanes.flat[0] = summed
