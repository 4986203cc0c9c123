"""Gray-mapped constellations in lanes: from bits to symbols, and from likelihoods back to bits.

Bit j of a label is the symbol's j-th bit. `rows[slot, j]` says which row of a lane array holds that bit.
`spare` and `metrics` are scratch, with two rows for each label.
"""

from functools import cache
from typing import Literal

import numpy as np

from evo._arrays import Floats, Ints
from evo._constellations.points import gray_pam
from evo._simd import LaneArray, Lanes, exp, inline, interpolate, load, log, maximum, splat, store

Modulation = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam"]

# Floors that keep float32 clear of underflow, far below anything that a decoder can tell from 0.
_MIN_CHANCE, _MIN_METRIC = 1e-25, -70.0


@cache
def points_of(bits: int) -> Floats:
    """Every label's real part, and then every label's imaginary part. The mean energy is 1."""
    labels = np.arange(1 << bits)
    if bits % 2:
        points = np.exp(2j * np.pi * np.argsort(labels ^ labels >> 1) / len(labels))
    else:
        axis = gray_pam(bits // 2)
        points = (axis + 1j * axis[:, None]).ravel() / np.sqrt(2)
    return np.concatenate([points.real, points.imag]).round(12).astype(np.float32)


@inline
def modulate(signs: LaneArray, rows: Ints, slot: int, points: Floats) -> tuple[Lanes, Lanes]:
    if rows.shape[1] <= 2:  # Each axis carries one bit, which needs no look-up.
        return points[0] * load(signs, rows[slot, 0]), points[len(points) // 2] * load(signs, rows[slot, -1])
    label = splat(0.0)
    for bit in range(rows.shape[1]):
        label += (1 - load(signs, rows[slot, bit])) * (0.5 * (1 << bit))
    return interpolate(points, label), interpolate(points, label + len(points) // 2)


@inline
def moments_of(odds: LaneArray, rows: Ints, slot: int, points: Floats, spare: LaneArray) -> tuple[Lanes, Lanes, Lanes]:
    """A symbol's mean, real and imaginary, and its variance, given the odds of its bits."""
    store(spare, 0, 1.0)
    for bit in range(rows.shape[1]):
        one = 1 / (1 + load(odds, rows[slot, bit]))
        zero = one * load(odds, rows[slot, bit])
        for lower in range(1 << bit):
            chance = maximum(load(spare, lower), _MIN_CHANCE)
            store(spare, lower, chance * zero)
            store(spare, 1 << bit | lower, chance * one)
    labels = len(points) // 2
    re, im, variance = splat(0.0), splat(0.0), splat(0.0)
    for label in range(labels):
        re += load(spare, label) * points[label]
        im += load(spare, label) * points[labels + label]
    for label in range(labels):
        across, up = re - points[label], im - points[labels + label]
        variance += maximum(load(spare, label), _MIN_CHANCE) * maximum(across * across + up * up, 1e-12)
    return re, im, variance


@inline
def marginalise(metrics: LaneArray, odds: LaneArray, rows: Ints, slot: int, llr: LaneArray) -> None:
    """The extrinsic `llr` of each bit, from each label's log-likelihood in the first half of `metrics`."""
    bits = rows.shape[1]
    labels = 1 << bits
    store(metrics, labels, 0.0)
    for bit in range(bits):
        prior = log(load(odds, rows[slot, bit]))
        store(llr, rows[slot, bit], prior)
        for lower in range(labels, labels + (1 << bit)):
            store(metrics, lower + (1 << bit), load(metrics, lower) - prior)
    best = splat(-1e30)
    for label in range(labels):
        store(metrics, label, load(metrics, label) + load(metrics, labels + label))
        best = maximum(best, load(metrics, label))
    for label in range(labels):
        store(metrics, label, exp(maximum(load(metrics, label) - best, _MIN_METRIC)))
    # Summing out the highest bit halves the work for the next.
    for bit in range(bits - 1, -1, -1):
        zero, one = splat(0.0), splat(0.0)
        for lower in range(1 << bit):
            zero += load(metrics, lower)
            one += load(metrics, 1 << bit | lower)
            store(metrics, lower, load(metrics, lower) + load(metrics, 1 << bit | lower))
        store(llr, rows[slot, bit], log(zero / one) - load(llr, rows[slot, bit]))


@inline
def demap(
    z: tuple[Lanes, Lanes],
    gain: Lanes,
    odds: LaneArray,
    rows: Ints,
    slot: int,
    points: Floats,
    spare: LaneArray,
    llr: LaneArray,
) -> None:
    """Extrinsic LLRs for a symbol x whose log-likelihood is 2·Re(x*·z) - gain·|x|²."""
    if rows.shape[1] <= 2:  # Each axis carries one bit, so the sums have a closed form.
        for bit in range(rows.shape[1]):
            store(llr, rows[slot, bit], 4 * z[bit] * points[0])
        return
    labels = len(points) // 2
    for label in range(labels):
        re, im = points[label], points[labels + label]
        store(spare, label, 2 * (z[0] * re + z[1] * im) - gain * (re * re + im * im))
    marginalise(spare, odds, rows, slot, llr)
