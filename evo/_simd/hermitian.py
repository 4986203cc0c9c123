"""Small Hermitian matrices in registers.

Entry `i·size + j` is the real part of (i, j) if j ≤ i, and otherwise the imaginary part of (j, i). A vector has the
real and imaginary part of each entry in turn.
"""

from evo._simd.jit import inline
from evo._simd.lanes import Lanes, Registers, maximum, splat

# A pivot that has lost this much to cancellation is mostly rounding error.
_SMALLEST_PIVOT = 1e-6


@inline
def decompose(matrix: Registers, inverse: Registers, size: int, noise: Lanes) -> None:
    """Replace a covariance, which includes `noise`, by L and D of L·D·Lᴴ. `inverse` gets that of each pivot."""
    for i in range(size):
        pivot = matrix[i * size + i]
        for j in range(i):
            re, im = matrix[i * size + j], matrix[j * size + i]
            for k in range(j):
                a, b, c, d = matrix[i * size + k], matrix[k * size + i], matrix[j * size + k], matrix[k * size + j]
                re -= (a * c + b * d) * matrix[k * size + k]
                im -= (b * c - a * d) * matrix[k * size + k]
            matrix[i * size + j], matrix[j * size + i] = re * inverse[j], im * inverse[j]
            pivot -= (re * re + im * im) * inverse[j]
        matrix[i * size + i] = maximum(pivot, maximum(noise, _SMALLEST_PIVOT * matrix[i * size + i]))
        inverse[i] = 1 / matrix[i * size + i]


@inline
def solve(factors: Registers, inverse: Registers, vector: Registers, size: int) -> None:
    """Multiply `vector` by the inverse of the covariance that `decompose` was given."""
    for i in range(size):
        for j in range(i):
            re, im = factors[i * size + j], factors[j * size + i]
            vector[2 * i] -= re * vector[2 * j] - im * vector[2 * j + 1]
            vector[2 * i + 1] -= re * vector[2 * j + 1] + im * vector[2 * j]
    for back in range(size):
        i = size - 1 - back
        vector[2 * i] *= inverse[i]
        vector[2 * i + 1] *= inverse[i]
        for j in range(i + 1, size):
            re, im = factors[j * size + i], factors[i * size + j]
            vector[2 * i] -= re * vector[2 * j] + im * vector[2 * j + 1]
            vector[2 * i + 1] -= re * vector[2 * j + 1] - im * vector[2 * j]


@inline
def quadratic(matrix: Registers, w: Registers, size: int) -> Lanes:
    """wᴴ·M·w."""
    total = splat(0.0)
    for i in range(size):
        a, b = w[2 * i], w[2 * i + 1]
        total += matrix[i * size + i] * (a * a + b * b)
        for j in range(i):
            c, d = w[2 * j], w[2 * j + 1]
            total += 2 * (matrix[i * size + j] * (a * c + b * d) + matrix[j * size + i] * (b * c - a * d))
    return total
