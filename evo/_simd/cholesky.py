"""Whitening by a small covariance matrix, in registers. A matrix is its lower triangle, row by row."""

from evo._simd.jit import inline
from evo._simd.lanes import Lanes, Registers, maximum, sqrt

# A pivot that has lost this much to cancellation is mostly rounding error.
_SMALLEST_PIVOT = 1e-6


@inline
def factorise(matrix: Registers, size: int, noise: Lanes) -> None:
    """Replace a covariance, which includes `noise`, by its Cholesky factor with the diagonal inverted."""
    for i in range(size):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            entry = matrix[row + j]
            for k in range(j):
                entry -= matrix[row + k] * matrix[j * (j + 1) // 2 + k]
            if j < i:
                matrix[row + j] = entry * matrix[j * (j + 3) // 2]
            else:
                matrix[row + j] = 1 / sqrt(maximum(entry, maximum(noise, _SMALLEST_PIVOT * matrix[row + j])))


@inline
def whiten(factor: Registers, vector: Registers, size: int) -> None:
    """Multiply `vector` by the inverse of the factor."""
    for i in range(size):
        row = i * (i + 1) // 2
        entry = vector[i]
        for k in range(i):
            entry -= factor[row + k] * vector[k]
        vector[i] = entry * factor[row + i]
