"""The steps of the MAP (BCJR) recursion on any trellis, in lanes.

They work on probabilities, so exact MAP is only multiplies and adds. With `max_log`, each sum
becomes a maximum. The trellis is a constant of a staged kernel, so the state metrics stay in registers.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

from evo._simd import Array, Lanes, Variable, inline, positive_maximum, rough_reciprocal
from evo.codes._code import LLR_LIMIT
from evo.codes._trellis.trellis import Trellis

# No state is less likely than this beside the best one, so a product of two metrics cannot underflow.
METRIC_FLOOR = 1e-14
NEVER_ZERO = 1e-37
_WEIGHT_LIMIT = 60.0  # The largest ln(branch weight) that float32 metrics have room for.


def odds_limit(bits: int) -> float:
    """The largest odds that each of a label's bits may have."""
    return math.exp(min(LLR_LIMIT, _WEIGHT_LIMIT / bits))


@inline
def combine(x: Lanes, y: Lanes, max_log: bool) -> Lanes:
    return positive_maximum(x, y) if max_log else x + y


class Recursion:
    """One pass, forwards or backwards, from an end that is known to be in state 0. `weights` are by label."""

    def __init__(self, trellis: Trellis, max_log: bool = False) -> None:
        self.metrics = [Variable(METRIC_FLOOR if state else 1.0) for state in range(trellis.states)]
        self._add = positive_maximum if max_log else operator.add
        self._branches = [
            (state, target, label)
            for state, (targets, labels) in enumerate(zip(trellis.next_state, trellis.label, strict=True))
            for target, label in zip(targets, labels, strict=True)
        ]

    def set(self, values: Sequence[Lanes]) -> None:
        for metric, value in zip(self.metrics, values, strict=True):
            metric.set(value)

    def save(self, rows: Array) -> None:
        for state, metric in enumerate(self.metrics):
            rows[state] = metric

    def saved(self, rows: Array) -> list[Lanes]:
        return [rows[state] for state in range(len(self.metrics))]

    def normalise(self) -> None:
        """Bring the best metric back to about 1."""
        halves = (reduce(positive_maximum, self.metrics[first::2] or self.metrics) for first in range(2))
        scale = rough_reciprocal(positive_maximum(*halves))
        self.set([metric * scale + METRIC_FLOOR for metric in self.metrics])

    def forward(self, alpha: Sequence[Lanes], weights: Sequence[Lanes]) -> list[Lanes]:
        return self.sums([(end, alpha[start] * weights[label]) for start, end, label in self._branches], len(alpha))

    def backward(self, beta: Sequence[Lanes], weights: Sequence[Lanes]) -> list[Lanes]:
        return self.sums([(start, beta[end] * weights[label]) for start, end, label in self._branches], len(beta))

    def support(self, alpha: Sequence[Lanes], labels: int) -> list[Lanes]:
        """In a backward pass: each label's probability, apart from its own weight."""
        return self.sums([(label, alpha[start] * self.metrics[end]) for start, end, label in self._branches], labels)

    def sums(self, terms: Sequence[tuple[Any, Lanes]], count: int) -> list[Lanes]:
        """Of the terms that have each number."""
        return [reduce(self._add, [term for own, term in terms if own == each] or [0.0]) for each in range(count)]
