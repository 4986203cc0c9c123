"""Whitening by a small real covariance matrix, for staged kernels. A matrix is its lower triangle, row by row."""

from typing import Any

from evo._simd.control import Variable, loop
from evo._simd.hermitian import least_noise
from evo._simd.lanes import Lanes, maximum, sqrt
from evo._simd.memory import Array, local


def factorise(matrix: Array, size: int, noise: Lanes) -> Array:
    """The Cholesky factor of a covariance, which includes `noise`, with its diagonal inverted."""
    factor = local(_start(size))
    for i in loop(size):
        own, row = matrix.after(_start(i)), factor.after(_start(i))
        for j in loop(i):
            row[j] = _less_products(own[j], row, factor.after(_start(j)), j) * factor[_start(j) + j]
        least = least_noise(noise, own[i], size)
        row[i] = 1 / sqrt(maximum(_less_products(own[i] + (least - noise), row, row, i), least))
    return factor


def whitened(factor: Array, vector: Array, size: int) -> Array:
    """`vector` times the inverse of the factor."""
    white = local(size)
    for i in loop(size):
        row = factor.after(_start(i))
        white[i] = _less_products(vector[i], row, white, i) * row[i]
    return white


def _start(row: Any) -> Any:
    return row * (row + 1) // 2


def _less_products(value: Lanes, first: Array, second: Array, count: Any) -> Lanes:
    rest = Variable(value)
    for k in loop(count):
        rest -= first[k] * second[k]
    return rest.value
