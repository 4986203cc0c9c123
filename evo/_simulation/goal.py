"""When a point has been measured well enough."""

from dataclasses import dataclass

import numpy as np

from evo._arguments import between, whole
from evo._curves import SHARE, AnyMetric
from evo._design import Metric
from evo._montecarlo.intervals import Z95, Estimate
from evo._simulation.tally import Tally

DEFAULT_PRECISION = 0.1
DEFAULT_MAX_FRAMES = 1_000_000
_DEFAULT_PRECISION_OF_A_SHARE = 0.01  # At 70%, that is about 0.1 dB in fading.


def default_precision(metric: AnyMetric) -> float:
    return _DEFAULT_PRECISION_OF_A_SHARE if metric == SHARE else DEFAULT_PRECISION


@dataclass(frozen=True)
class Goal:
    """A point stops at the first of these that it meets."""

    max_frames: int
    precision: float | None = None
    max_errors: int | None = None
    metric: Metric = "fer"
    is_for_the_share: bool = False  # Its precision and its side are then those of the throughput's share.
    clear_of: float | None = None  # Enough to know on which side of this error rate the point lies.
    # A tighter precision for the lower limit alone, which shows sampling noise without the unseen floor.
    noise: float = np.inf

    @classmethod
    def checked(cls, max_frames: int, precision: float | None, max_errors: int | None, metric: AnyMetric) -> "Goal":
        return cls(
            whole("max_frames", max_frames),
            None if precision is None else between("precision", precision, 1e-4, 1),
            None if max_errors is None else whole("max_errors", max_errors),
            "fer" if metric == SHARE else metric,
            metric == SHARE,
        )

    def result_of(self, tally: Tally) -> Estimate:
        return tally.throughput_share() if self.is_for_the_share else tally.rate(self.metric)

    def reason_to_stop(self, tally: Tally, frames_spent: int) -> str | None:
        rate = self.result_of(tally)
        if self.precision and rate.relative_width <= self.precision and rate.low >= (1 - self.noise) * rate.value:
            return "precision"
        if self.max_errors and tally.errors_worth >= self.max_errors:
            return "errors"
        if self.clear_of and not rate.low <= self.clear_of <= rate.high:
            return "decided"
        return "frames" if frames_spent >= self.max_frames else None

    @property
    def relative_width(self) -> float:
        """The precision that the goal amounts to, for planning."""
        return max(self.precision or 0, Z95 / np.sqrt(self.max_errors or np.inf), 1e-4)
