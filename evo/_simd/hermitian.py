"""Complex numbers and small Hermitian matrices, for staged kernels.

A vector has a last axis of two: the real and the imaginary part. A matrix is a square of real numbers, with the real
parts on and below the diagonal, and above it the imaginary parts of the entries below.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from evo._simd.control import Variable, loop, total
from evo._simd.lanes import Lanes, maximum
from evo._simd.memory import Array, local


class Complex(NamedTuple):
    real: Lanes
    imag: Lanes

    @classmethod
    def at(cls, parts: Array) -> "Complex":
        return cls(parts[0], parts[1])

    def put(self, parts: Array) -> None:
        parts[0], parts[1] = self

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        a, b = self
        if not isinstance(other, Complex):
            return Complex(a * other, b * other)
        return Complex(a * other.real - b * other.imag, a * other.imag + b * other.real)

    def times_conjugate(self, other: "Complex") -> "Complex":
        return Complex(self.real * other.real + self.imag * other.imag, self.imag * other.real - self.real * other.imag)

    @property
    def power(self) -> Lanes:
        return self.real * self.real + self.imag * self.imag


def complex_total(terms: Iterable[Complex]) -> Complex:
    real, imag = Variable(), Variable()
    for term in terms:
        real += term.real
        imag += term.imag
    return Complex(real.value, imag.value)


def inner(w: Array, h: Array) -> Complex:
    """wᴴh."""
    return complex_total(Complex.at(h[i]).times_conjugate(Complex.at(w[i])) for i in loop(w.shape[0]))


def quadratic(matrix: Array, w: Array) -> Lanes:
    """wᴴ·M·w."""
    found = Variable()
    for i in loop(w.shape[0]):
        own = Complex.at(w[i])
        found += matrix[i, i] * own.power
        for j in loop(i):
            cross = own.times_conjugate(Complex.at(w[j]))
            found += 2 * (matrix[i, j] * cross.real + matrix[j, i] * cross.imag)
    return found.value


def least_noise(noise: Lanes, diagonal: Lanes, real_dimensions: int) -> Lanes:
    """What noise is topped up to, or the factors of a covariance of low rank would be all rounding error."""
    return maximum(noise, 1.5e-7 * real_dimensions**0.5 * diagonal)


def decompose(matrix: Array, noise: Lanes) -> Array:
    """L and the inverse of D, in one square, from a covariance L·D·Lᴴ that includes `noise`."""
    size = matrix.shape[0]
    factors, scaled = local(size, size), local(size, 2)  # `scaled` is the row in hand of L·D.
    for i in loop(size):
        for j in loop(i):
            earlier = complex_total(Complex.at(scaled[k]).times_conjugate(_entry(factors, j, k)) for k in loop(j))
            (entry := _entry(matrix, i, j) - earlier).put(scaled[j])
            factors[i, j], factors[j, i] = entry * factors[j, j]
        least = least_noise(noise, matrix[i, i], 2 * size)
        pivot = matrix[i, i] + (least - noise) - total(Complex.at(scaled[j]).power * factors[j, j] for j in loop(i))
        factors[i, i] = 1 / maximum(pivot, least)
    return factors


def add_outer(factors: Array, weight: Lanes, column: Array) -> None:
    """Add `weight`·hhᴴ to L·D·Lᴴ, which is kept as L and D − I. A sum of squares would lose the weak modes."""
    size = factors.shape[0]
    rest, weight = local(size, 2), Variable(weight)
    for i in loop(size):
        Complex.at(column[i]).put(rest[i])
    for j in loop(size):
        lead, before = Complex.at(rest[j]), 1 + factors[j, j]
        factors[j, j] += weight * lead.power
        after = 1 + factors[j, j]
        kept, added = before / after, lead * (weight / after)
        weight *= kept
        for i in loop(j + 1, size):
            own, entry = Complex.at(rest[i]), _entry(factors, i, j)
            factors[i, j], factors[j, i] = entry * kept + own.times_conjugate(added)
            (own - entry * lead).put(rest[i])


def solve(factors: Array, w: Array) -> None:
    """Multiply `w` by the inverse of L·D·Lᴴ, from L and the inverse of D."""
    size = w.shape[0]
    for i in loop(size):
        (Complex.at(w[i]) - complex_total(_entry(factors, i, j) * Complex.at(w[j]) for j in loop(i))).put(w[i])
    for back in loop(size):
        i = size - 1 - back
        later = complex_total(Complex.at(w[j]).times_conjugate(_entry(factors, j, i)) for j in loop(i + 1, size))
        (Complex.at(w[i]) * factors[i, i] - later).put(w[i])


def _entry(matrix: Array, row: Any, column: Any) -> Complex:
    """One below the diagonal."""
    return Complex(matrix[row, column], matrix[column, row])
