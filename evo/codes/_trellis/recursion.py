"""The steps of the MAP (BCJR) recursion on any trellis, in lanes.

They work on probabilities, so exact MAP is only multiplies and adds. With `max_log`, each sum
becomes a maximum. `next_state` and `label` must be constants of the calling kernel: the loops then
unroll, and the state metrics stay in registers.
"""

import math

from evo._arrays import Ints
from evo._simd import Lanes, Registers, inline, positive_maximum, rough_reciprocal, splat
from evo.codes._code import LLR_LIMIT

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


@inline
def pin_to_zero(metrics: Registers, states: int) -> None:
    """The metrics of a trellis end that is known to be in state 0."""
    for state in range(states):
        metrics[state] = splat(METRIC_FLOOR if state else 1.0)


@inline
def normalise(metrics: Registers, states: int) -> None:
    """Bring the best metric back to about 1."""
    even, odd = metrics[0], metrics[states - 1]
    for pair in range(1, (states + 1) // 2):
        even, odd = positive_maximum(even, metrics[2 * pair]), positive_maximum(odd, metrics[2 * pair - 1])
    scale = rough_reciprocal(positive_maximum(even, odd))
    for state in range(states):
        metrics[state] = metrics[state] * scale + METRIC_FLOOR


@inline
def step_forward(
    alpha: Registers, weights: Registers, spare: Registers, next_state: Ints, label: Ints, max_log: bool
) -> None:
    """Move `alpha` one step on, given the weight of each label."""
    states, inputs = next_state.shape
    for state in range(states):
        spare[state] = splat(0.0)
    for state in range(states):
        for symbol in range(inputs):
            target = next_state[state, symbol]
            spare[target] = combine(spare[target], alpha[state] * weights[label[state, symbol]], max_log)
    for state in range(states):
        alpha[state] = spare[state]


@inline
def step_backward(
    beta: Registers, weights: Registers, spare: Registers, next_state: Ints, label: Ints, max_log: bool
) -> None:
    """Move `beta` one step back."""
    states, inputs = next_state.shape
    for state in range(states):
        total = beta[next_state[state, 0]] * weights[label[state, 0]]
        for symbol in range(1, inputs):
            total = combine(total, beta[next_state[state, symbol]] * weights[label[state, symbol]], max_log)
        spare[state] = total
    for state in range(states):
        beta[state] = spare[state]


@inline
def add_branches(
    support: Registers,
    state: int,
    alpha: Lanes,
    beta: Registers,
    next_state: Ints,
    label: Ints,
    max_log: bool,
) -> None:
    """Add one state's branches to each label's `support`: its probability, apart from its own weight."""
    for symbol in range(next_state.shape[1]):
        sent = label[state, symbol]
        support[sent] = combine(support[sent], alpha * beta[next_state[state, symbol]], max_log)
