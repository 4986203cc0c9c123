"""Every operation of a staged kernel against NumPy, and the slips that it must refuse."""

import operator

import numpy as np
import pytest

from evo import _simd
from evo._simd import LANES, Counter, Variable, lane_array, loop, repeating, staged, total, when

TABLE = np.random.default_rng(0).normal(size=(5, 7)).astype(np.float32)
RELATIONS = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]
ARITHMETIC = [operator.add, operator.sub, operator.mul, operator.truediv]

# Each is called on lanes, and then on arrays. y is positive.
OF_LANES = [
    *(lambda x, y, f=f: f(x, y) for f in ARITHMETIC),
    *(lambda x, y, f=f, c=c: f(c, y) + f(x, c) for f in ARITHMETIC for c in (3, 2.5, np.float32(1.5), np.int64(2))),
    *(lambda x, y, f=f: np.where(f(np.floor(x), np.floor(y)), x, 7.0) for f in RELATIONS),
    lambda x, y: np.where(np.float32(0.5) < x, 1, y),
    *(lambda x, y, n=n: x**n for n in range(1, 8)),
    lambda x, y: -x + abs(x) * np.abs(x),
    *(lambda x, y, f=f: f(y) for f in (np.exp, np.log, np.sqrt)),
    lambda x, y: np.exp(20 * x),
    *(lambda x, y, f=f: f(x, y) + f(0.5, x) for f in (np.minimum, np.maximum)),
    lambda x, y: np.clip(x, -1, y),
    lambda x, y: _simd.polynomial(x, 1, 2, y, 4, 5) - (1 + 2 * x + y * x**2 + 4 * x**3 + 5 * x**4),
]
OF_WHOLES = [
    *(lambda a, b, f=f: f(a, b) for f in (operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod)),
    *(lambda a, b, f=f: f(a, 4) for f in (operator.floordiv, operator.mod)),
    *(lambda a, b, f=f: f(5, a) for f in (operator.add, operator.sub, operator.mul)),
    *(lambda a, b, f=f: f(a, b) for f in (*RELATIONS, operator.and_, operator.or_)),
    lambda a, b: ~(a < b),
]
MIXED = [lambda a, b: a * 0.5, lambda a, b: 0.5 - a, lambda a, b: a + np.float32(0.5), lambda a, b: 3 / b]


def of_lanes(x, y, table, out):
    for row, operation in enumerate(OF_LANES):
        out.lanes[row] = operation(x.lanes[0], y.lanes[0])
    out.lanes[len(OF_LANES)] = _simd.interpolate2(table, 2 * x.lanes[0], 3 * y.lanes[0])


def test_operations_on_lanes():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-3, 3, (1, LANES)).astype(np.float32), rng.uniform(0.01, 3, (1, LANES)).astype(np.float32)
    staged(of_lanes)(x, y, TABLE, out := lane_array(len(OF_LANES) + 1))
    for row, operation in enumerate(OF_LANES):
        assert out[row] == pytest.approx(operation(x[0].astype(float), y[0].astype(float)), rel=3e-5, abs=1e-4), row
    by_row = [np.interp(3 * y[0], range(7), each) for each in TABLE]
    expected = [
        np.interp(place, range(5), column) for place, column in zip(2 * x[0], np.transpose(by_row), strict=True)
    ]
    assert out[-1] == pytest.approx(expected, abs=1e-5)
    assert _simd.interpolate2(TABLE, 2 * x[0], 3 * y[0]) == pytest.approx(expected, abs=1e-5)


def of_wholes(a, b, whole, mixed):
    for i in loop(a.size):
        for row, operation in enumerate(OF_WHOLES):
            whole[row, i] = operation(a[i], b[i])
        for row, operation in enumerate(MIXED):
            mixed[row, i] = operation(a[i], b[i])


def test_operations_on_whole_numbers():
    a, b = (each.ravel() for each in np.meshgrid(np.arange(-9, 10), [-4, -1, 1, 3, 9]))
    whole, mixed = np.zeros((len(OF_WHOLES), len(a)), int), np.zeros((len(MIXED), len(a)), np.float32)
    staged(of_wholes)(a, b, whole, mixed)
    assert whole.tolist() == [operation(a, b).astype(int).tolist() for operation in OF_WHOLES]
    assert mixed == pytest.approx(np.array([operation(a, b) for operation in MIXED]))


def in_place(values):
    x, count = Variable(values.lanes[0]), Counter(1)
    before = x**1
    for _ in loop(values.shape[0]):
        x += 3
        x *= 2
        x -= 1
        x /= 4
        count += 2
    values.lanes[0], values.lanes[1] = x + before, count


def test_variables_change_in_place():
    staged(in_place)(values := lane_array(2, fill=1.5))
    assert values[:, 0].tolist() == [2.25 + 1.5, 5]


def constant_in_a_branch(values):
    x = 0.0
    with when(values.shape[0] > 5):
        x = 1.0
    values.lanes[0] = x


def both_branches(values):
    with when(values.shape[0] > 5):
        x = 1.0
    with when(values.shape[0] <= 5):
        x = 2.0
    values.lanes[0] = x


def running_sum(values):
    so_far = values.lanes[0]
    for row in loop(values.shape[0]):
        so_far += 1
        values.lanes[row] = so_far


def python_counter(values):
    steps = 0
    with repeating() as repeat:
        steps += 1
        repeat.until(values.shape[0] > 0)
    values.lanes[0] = steps


def item_of_a_list(values):
    sums = [0.0]
    for row in loop(values.shape[0]):
        sums[0] = sums[0] + 1
        values.lanes[row] = sums[0]


def through_a_generator(values):
    count = 0
    for _ in (values.lanes[row] for row in loop(values.shape[0])):
        count += 1
    values.lanes[0] = count


@pytest.mark.parametrize(
    "body", [constant_in_a_branch, both_branches, running_sum, python_counter, item_of_a_list, through_a_generator]
)
def test_a_name_that_changes_in_a_block_is_refused(body):
    with pytest.raises(TypeError, match="make it a `Variable`"):
        staged(body)(lane_array(3))


SLIPS = [
    lambda values: values.shape[0] < 2.5,
    lambda values: values.lanes[-1],
    lambda values: values.lanes[0, 0],
    lambda values: values.lanes[values.lanes[0]],
    lambda values: total(values.lanes[row] for row in loop(0, values.shape[0], 2)),
    lambda values: _simd.choose(values.lanes[0] == 0, 1.0, 2.0),
    lambda values: _simd.choose(-2, 1.0, 2.0),  # As ~True gives.
    lambda values: max(values.lanes[0], 1.0),
    lambda values: np.tanh(values.lanes[0]),
    lambda values: np.sum([values.lanes[0], 1.0]),
    lambda values: np.ones(LANES) * values.lanes[0],
    lambda values: 2 ** values.lanes[0],
    lambda values: values.lanes[0] % 2,
]


def slip(number, values):
    values.lanes[0] = SLIPS[number](values)


@pytest.mark.parametrize("number", range(len(SLIPS)))
def test_what_lanes_cannot_do_is_refused(number):
    with pytest.raises((TypeError, IndexError)):
        staged(slip, number)(lane_array(3))
