"""Symbol-wise MAP decoding on any trellis, in lanes."""

from collections.abc import Callable
from functools import cache

import numpy as np

from evo._arrays import Ints
from evo._simd import (
    LaneArray,
    Registers,
    exp,
    inline,
    kernel,
    lane_array,
    load,
    maximum,
    minimum,
    positive_maximum,
    registers,
    splat,
    store,
)
from evo.codes._code import LLR_LIMIT, MIN_ODDS
from evo.codes._trellis.recursion import add_branches, combine, normalise, pin_to_zero, step_backward, step_forward
from evo.codes._trellis.trellis import Trellis


class SymbolwiseDecoder:
    """One MAP pass over `steps` steps from state 0, for `LANES` frames side by side.

    The path ends in state 0 if `terminated`, and anywhere otherwise. Each thread needs its own decoder.
    Probabilities are scaled so that the largest of a step is 1, and none is below `MIN_ODDS`.
    """

    def __init__(self, trellis: Trellis, steps: int, terminated: bool = True, max_log: bool = False) -> None:
        self._map = _map_kernel(trellis, max_log)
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


@inline
def _weigh(weights: Registers, kinds: Ints, likelihood: LaneArray, row: int, message: LaneArray, slot: int) -> None:
    for kind in range(kinds.shape[0]):
        prior = load(message, slot * message.shape[1] + kinds[kind, 1])
        weights[kind] = prior * load(likelihood, row * likelihood.shape[1] + kinds[kind, 0])


@cache
def _map_kernel(trellis: Trellis, max_log: bool) -> Callable[..., None]:
    next_state, label = trellis.tables()
    states, inputs = next_state.shape
    # Branches of one kind have the same label and the same input, and so the same weight.
    pairs = np.stack(np.broadcast_arrays(label, np.arange(inputs)), axis=-1).reshape(-1, 2)
    kinds, kind_of = np.unique(pairs, axis=0, return_inverse=True)
    kind_of, kind_count = kind_of.reshape(states, inputs), len(kinds)

    @kernel
    def symbolwise_map(
        likelihood: LaneArray, rows: Ints, message: LaneArray, slots: Ints, terminated: bool, history: LaneArray
    ) -> None:
        metrics, spare, totals = registers(states), registers(states), registers(inputs)
        weights, support = registers(kind_count), registers(kind_count)

        pin_to_zero(metrics, states)
        for t in range(len(history)):
            for state in range(states):
                store(history, t * states + state, metrics[state])
            _weigh(weights, kinds, likelihood, rows[t], message, slots[t])
            step_forward(metrics, weights, spare, next_state, kind_of, max_log)
            normalise(metrics, states)

        pin_to_zero(metrics, states)
        if not terminated:
            for state in range(states):
                metrics[state] = splat(1.0)
        for t in range(len(history) - 1, -1, -1):
            for kind in range(kind_count):
                support[kind] = splat(0.0)
            for state in range(states):
                add_branches(support, state, load(history, t * states + state), metrics, next_state, kind_of, max_log)
            for symbol in range(inputs):
                totals[symbol] = splat(0.0)
            for kind in range(kind_count):
                evidence = support[kind] * load(likelihood, rows[t] * likelihood.shape[1] + kinds[kind, 0])
                totals[kinds[kind, 1]] = combine(totals[kinds[kind, 1]], evidence, max_log)
            _weigh(weights, kinds, likelihood, rows[t], message, slots[t])
            step_backward(metrics, weights, spare, next_state, kind_of, max_log)
            normalise(metrics, states)
            largest = totals[0]
            for symbol in range(1, inputs):
                largest = positive_maximum(largest, totals[symbol])
            scale = 1 / largest
            for symbol in range(inputs):
                store(message, slots[t] * inputs + symbol, positive_maximum(totals[symbol] * scale, MIN_ODDS))

    return symbolwise_map
