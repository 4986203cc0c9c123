"""Symbol-wise MAP decoding on any trellis, in lanes."""

from functools import reduce
from typing import Any

from evo._arrays import Ints
from evo._simd import (
    Array,
    LaneArray,
    Lanes,
    exp,
    kernel,
    lane_array,
    load,
    loop,
    maximum,
    minimum,
    positive_maximum,
    staged,
    store,
    when,
)
from evo.codes._code import LLR_LIMIT, MIN_ODDS
from evo.codes._trellis.recursion import Recursion
from evo.codes._trellis.trellis import Trellis


class SymbolwiseDecoder:
    """One MAP pass over `steps` steps from state 0, for `LANES` frames side by side.

    The path ends in state 0 if `terminated`, and anywhere otherwise. Each thread needs its own decoder.
    Probabilities are scaled so that the largest of a step is 1, and none is below `MIN_ODDS`.
    """

    def __init__(self, trellis: Trellis, steps: int, terminated: bool = True, max_log: bool = False) -> None:
        self._map = staged(_map, trellis, max_log)
        self._terminated = terminated
        self._history = lane_array(steps, trellis.states)

    def decode(self, likelihood: LaneArray, rows: Ints, message: LaneArray, slots: Ints) -> None:
        """Step t reads its labels from `likelihood[rows[t]]` and its inputs' priors from `message[slots[t]]`.

        It replaces those priors with all else that is known of the inputs: the posterior over the prior.
        Interleaving is thus a choice of slots, and puncturing the choice of a row of ones.
        """
        self._map(likelihood, rows, message, slots, self._terminated, self._history)


@kernel
def to_likelihood(costs: LaneArray) -> None:
    """Turn `(steps, labels)` of -ln(likelihood) into the probabilities that the decoder takes, in place."""
    steps, labels = costs.shape[:2]
    for t in range(steps):
        lowest = load(costs, t * labels)
        for row in range(t * labels + 1, (t + 1) * labels):
            lowest = minimum(lowest, load(costs, row))
        for row in range(t * labels, (t + 1) * labels):
            store(costs, row, exp(maximum(lowest - load(costs, row), -LLR_LIMIT)))


def _map(
    trellis: Trellis,
    max_log: bool,
    likelihood: Array,
    rows: Array,
    message: Array,
    slots: Array,
    terminated: Any,
    history: Array,
) -> None:
    likelihood, message, history = likelihood.lanes, message.lanes, history.lanes
    # Branches of one kind have the same label and the same input, and so the same weight.
    kinds = sorted({(label, symbol) for labels in trellis.label for symbol, label in enumerate(labels)})
    kind_of = tuple(tuple(kinds.index((label, i)) for i, label in enumerate(labels)) for labels in trellis.label)

    def weights_at(t: Any) -> list[Lanes]:
        return [message[slots[t], symbol] * likelihood[rows[t], label] for label, symbol in kinds]

    alpha, beta = (Recursion(Trellis(trellis.next_state, kind_of), max_log) for _ in range(2))
    for t in loop(steps := history.shape[0]):
        alpha.save(history[t])
        alpha.set(alpha.forward(alpha.metrics, weights_at(t)))
        alpha.normalise()

    with when(~terminated):
        beta.set([1.0] * trellis.states)
    for back in loop(steps):
        support = beta.support(beta.saved(history[t := steps - 1 - back]), len(kinds))
        evidence = [(symbol, support[kind] * likelihood[rows[t], label]) for kind, (label, symbol) in enumerate(kinds)]
        totals = beta.sums(evidence, trellis.inputs)
        beta.set(beta.backward(beta.metrics, weights_at(t)))
        beta.normalise()
        scale = 1 / reduce(positive_maximum, totals)
        for symbol, each in enumerate(totals):
            message[slots[t], symbol] = positive_maximum(each * scale, MIN_ODDS)
