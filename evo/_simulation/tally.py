"""What is counted for a set of super-frames, and the error rates that follow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evo._arrays import Floats, Ints
from evo._design import Metric, Scheme
from evo._montecarlo.intervals import Z95, Estimate, estimate, weighted_estimate
from evo._simulation.cells import Cells

# The columns of a row of counts. Saved counts depend on this order. After each layer's frame errors come, with HARQ,
# the frames lost after each round but the last, and the rounds that were sent again.
SUPER_FRAMES, SUPER_FRAME_ERRORS, SQUARED_FRAME_ERRORS, BIT_ERRORS, FIRST_LAYER = range(5)
REPEATED_ROUNDS, SQUARED_BIT_ERRORS = -2, -1

_BURSTS_TO_TRUST = 10  # With this many, what they show of a burst's size counts for half.


def rows_of(bit_errors: Ints) -> Ints:
    """A row for each super-frame, from its bit errors in `(layers,)`, or with HARQ in `(rounds, layers)`."""
    by_round = bit_errors.reshape(len(bit_errors), -1, bit_errors.shape[-1])
    is_lost, wrong_bits = by_round > 0, by_round[:, -1].sum(axis=1)
    failed, earlier = is_lost[:, -1].sum(axis=1), is_lost[:, :-1].sum(axis=2)
    harq = [earlier, np.count_nonzero(earlier, axis=1)] if earlier.size else []
    columns = [np.ones_like(failed), failed > 0, failed**2, wrong_bits, is_lost[:, -1], *harq, wrong_bits**2]
    return np.column_stack(columns).astype(np.int64)


def row_width(scheme: Scheme) -> int:
    return FIRST_LAYER + scheme.layer_count + scheme.round_count * (scheme.round_count > 1) + 1


def are_rows(scheme: Scheme, rows: Any, super_frames: int) -> bool:
    """Could so many super-frames have given these?"""
    if rows.shape[-1] != row_width(scheme) or rows.min() < 0:
        return False
    trials, failed, layers = rows[..., SUPER_FRAMES], rows[..., SUPER_FRAME_ERRORS], rows[..., layers_in(scheme)]
    orders = (layers.max(axis=-1), failed), (failed, trials), (failed, layers.sum(axis=-1))
    bits = (layers.sum(axis=-1), rows[..., BIT_ERRORS]), (rows[..., BIT_ERRORS], failed * scheme.info_bits)
    return trials.sum() == super_frames and all((less <= more).all() for less, more in orders + bits)


def layers_in(scheme: Scheme) -> slice:
    return slice(FIRST_LAYER, FIRST_LAYER + scheme.layer_count)


def scores_of(scheme: Scheme, rows: Any, metric: Metric) -> tuple[Floats, Floats]:
    """Sums of each super-frame's score, and of its square. For FER, the score is the share of layers lost."""
    if metric == "sfer":
        errors = rows[..., SUPER_FRAME_ERRORS].astype(float)
        return errors, errors
    if metric == "ber":
        return rows[..., BIT_ERRORS] / scheme.info_bits, rows[..., SQUARED_BIT_ERRORS] / scheme.info_bits**2
    layers = scheme.layer_count
    return rows[..., layers_in(scheme)].sum(axis=-1) / layers, rows[..., SQUARED_FRAME_ERRORS] / layers**2


@dataclass(frozen=True)
class Tally:
    """The evidence for one Eb/N0: a row of counts for each of the `cells`, or one row if there are none."""

    scheme: Scheme
    counts: Ints
    cells: Cells | None = None

    @property
    def weights(self) -> Floats:
        return self.cells.weights if self.cells else np.ones(1)

    @property
    def trials(self) -> Ints:
        return self.counts[:, SUPER_FRAMES]

    @property
    def plain_frames(self) -> float:
        """What the frames are worth on the channels that were sampled least."""
        return float(1 / (self.weights / self.trials).max())

    def worst_score(self, metric: Metric) -> float:
        """What one more failure could add. Its wrong bits are as many as in the larger of many bursts, or else all."""
        bursts = self.counts[:, SUPER_FRAME_ERRORS].sum()
        if metric != "ber" or not bursts:
            return 1.0
        total, squares = scores_of(self.scheme, self.mean(slice(None)), metric)
        return float((squares / total) ** (bursts / (bursts + _BURSTS_TO_TRUST)))

    @property
    def errors_worth(self) -> float:
        """Strata make errors on purpose. They are worth the plain errors that would give the same interval."""
        errors = float(self.counts[:, SUPER_FRAME_ERRORS].sum())
        return min(errors, (Z95 / self.rate("sfer").relative_width) ** 2) if self.cells else errors

    def scores(self, metric: Metric) -> tuple[Floats, Floats]:
        return scores_of(self.scheme, self.counts, metric)

    def means(self, metric: Metric) -> Floats:
        return self.scores(metric)[0] / self.trials

    def sampled_rate(self, metric: Metric) -> Estimate:
        """With an interval for sampling noise alone."""
        return estimate(self.weights, self.trials.astype(float), *self.scores(metric), self.worst_score(metric))

    def rate(self, metric: Metric) -> Estimate:
        """With an interval that also holds what the cells cannot resolve."""
        value, low, high = self.sampled_rate(metric)
        if self.cells:
            (below, above), within = self.cells.beyond(self.means(metric)), self.cells.within(self.means(metric))
            low, high = max(low - below - within, 0.0), min(high + above + within, 1.0)
        return Estimate(value, low, high)

    def throughput_share(self) -> Estimate:
        """E[D]/E[N], where a super-frame delivers the share D of its bits in N rounds."""
        means = self.mean(slice(None))
        layers = layers_in(self.scheme)
        rounds = self.scheme.round_count
        sizes = [code.info_bits for code in getattr(self.scheme, "layer_codes", ())] or None
        lost = min(float(np.average(means[layers], weights=sizes)), 1)
        fer = self.rate("fer")
        if rounds == 1:
            on_limits = lost / fer.value if fer.value else 1.0
            return Estimate(1 - lost, max(1 - on_limits * fer.high, 0), 1 - on_limits * fer.low)

        # Counts hold only the sum of P(N > r) over the rounds. With several layers, their FERs share it out.
        repeated = means[REPEATED_ROUNDS] / means[SUPER_FRAMES]
        by_round = means[layers.stop : REPEATED_ROUNDS]
        goes_on = repeated * by_round / (by_round.sum() or 1)
        mean_rounds = 1 + repeated
        squared_rounds = 1 + goes_on @ (2 * np.arange(1, rounds) + 1)
        share = (1 - lost) / mean_rounds
        # The variance of D − share·N. A super-frame that loses anything has had all the rounds.
        squared_delivery = 1 - 2 * lost + float(scores_of(self.scheme, means, "fer")[1])
        squares = squared_delivery - 2 * share * (mean_rounds - rounds * lost) + share**2 * squared_rounds
        frames = self.plain_frames
        lack = weighted_estimate(1 - share, max(squares, 0) / (frames * mean_rounds**2), 1 / frames)
        return Estimate(share, 1 - lack.high, 1 - lack.low)

    def mean(self, column: int | slice) -> Floats:
        """The expected count for one super-frame."""
        return np.asarray((self.weights / self.trials) @ self.counts[:, column])
