"""Staged kernels against numpy, and the mistakes that they must refuse."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from evo._laws.law import complex_normal
from evo._simd import (
    LANES,
    Lanes,
    Record,
    Records,
    Variable,
    in_parts,
    lane_array,
    local,
    loop,
    repeating,
    staged,
    to_lanes,
    when,
)
from evo._simd.cholesky import factorise, whitened
from evo._simd.hermitian import Complex, decompose, quadratic, solve


class Given(NamedTuple):
    values: np.ndarray
    counts: np.ndarray
    factor: float


class Sums(Record):
    odd: Lanes
    whole: Lanes


def ragged_sums(power, given, out):
    for row in loop(given.counts.size):
        sums, whole = Records(Sums, out.lanes)[row], Variable()
        for column in loop(given.counts[row]):
            whole += (value := given.values.lanes[row, column] ** power * given.factor)
            with when(column % 2):
                sums.odd += value
        sums.whole = whole


@pytest.mark.parametrize("power", [1, 2, 5])
def test_loops_branches_and_records(power):
    rng, values, out = np.random.default_rng(power), lane_array(6, 5), lane_array(6, 2)
    values[:], counts = rng.normal(size=values.shape), np.array([0, 1, 2, 5, 3, 4], np.uint32)
    staged(ragged_sums, power)(Given(values, counts, 0.5), out)
    terms = 0.5 * values.astype(float) ** power * (np.arange(5) < counts[:, None])[..., None]
    assert out == pytest.approx(np.stack([terms[:, 1::2].sum(axis=1), terms.sum(axis=1)], axis=1), rel=1e-5, abs=1e-5)


def sum_without_a_variable(values):
    found = 0.0
    for row in loop(values.shape[0]):
        found = found + values.lanes[row]
    values.lanes[0] = found


def branch_in_python(values):
    if values.shape[0] > 1:
        values.lanes[0] = 1.0


def test_what_would_be_wrong_in_silence_is_refused():
    with pytest.raises(TypeError, match="`found` changes inside"):
        staged(sum_without_a_variable)(lane_array(3))
    with pytest.raises(TypeError, match="branch on it with `when`"):
        staged(branch_in_python)(lane_array(3))
    with pytest.raises(TypeError, match="C-contiguous"):
        staged(branch_in_python)(lane_array(6)[::2])
    with pytest.raises(TypeError, match="only inside a kernel"):
        Variable()


def count_off(tally, taken):
    with repeating() as taking:
        taking.until((ticket := tally.take_ticket()) >= taken.size)
        taken[ticket] += 1


def test_threads_never_take_the_same_ticket():
    tally, taken = np.zeros(1, np.int64), np.zeros(2_000_000, np.int32)
    staged(count_off)(tally.copy(), taken[:0])
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda _: staged(count_off)(tally, taken), range(3)))
    assert (taken == 1).all()
    assert tally[0] == len(taken) + 3


def solve_complex(size, matrix, vector, out):
    matrix, w = matrix.lanes.reshape(size, size), local(size, 2)
    for i in loop(size):
        Complex.at(vector.lanes[i]).put(w[i])
    out.lanes[0] = quadratic(matrix, w)
    solve(decompose(matrix, 1.0), w)
    for i in loop(size):
        Complex.at(w[i]).put(vector.lanes[i])


def whiten_real(size, triangle, vector):
    white = whitened(factorise(triangle.lanes, size, 1.0), vector.lanes, size)
    for i in loop(size):
        vector.lanes[i] = white[i]


@pytest.mark.parametrize("size", [1, 3, 10])
def test_small_matrices_whether_unrolled_or_not(size):
    rng = np.random.default_rng(size)
    columns, vector = complex_normal(rng, LANES, size, 2 * size), complex_normal(rng, LANES, size)
    matrix = np.eye(size) + columns @ columns.conj().swapaxes(1, 2)
    packed, found = np.tril(matrix.real) + np.tril(matrix.imag, -1).swapaxes(1, 2), to_lanes(in_parts(vector))
    staged(solve_complex, size)(to_lanes(packed), found, form := lane_array(1))
    assert (
        pytest.approx(np.linalg.solve(matrix, vector[..., None])[..., 0], abs=1e-5)
        == (found[:, 0] + 1j * found[:, 1]).T
    )
    assert form[0] == pytest.approx(np.einsum("li,lij,lj->l", vector.conj(), matrix, vector).real, rel=1e-5)

    staged(whiten_real, size)(to_lanes(matrix.real[:, *np.tril_indices(size)]), found := to_lanes(vector.real))
    expected = np.linalg.solve(np.linalg.cholesky(matrix.real), vector.real[..., None])[..., 0]
    assert pytest.approx(expected, abs=1e-5) == found.T


def raised(exponent, values):
    values.lanes[0] = values.lanes[0] ** exponent


@pytest.mark.parametrize("exponent", [0, 0.5, -1])
def test_a_power_that_lanes_do_not_have_is_refused(exponent):
    with pytest.raises(TypeError, match="whole powers"):
        staged(raised, exponent)(lane_array(1, fill=4.0))
