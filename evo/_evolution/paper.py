"""The analysis of the IDM-ST paper, (17) to (25), as it is printed: one user, QPSK, one receive antenna and rule (9).

Layer k has the power pₖ on each of N antennas, whose gains are a⁽ⁿ⁾, and the noise is σ². Arrays have a last axis of
layers, or for the gains, of antennas. Any axes before it are cases. f and g take γ as a ratio.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from evo._arrays import Complexes, Floats

Curve: TypeAlias = Callable[[Floats], Floats]


def snr(a: Complexes, p: Floats, v: Floats, noise: Floats | float) -> Floats:
    """(17): γₖ = Σₙ |a⁽ⁿ⁾|²·pₖ / (Σ |a⁽ⁿ'⁾|²·pₖ'·vₖ' + σ²), where the inner sum is over all (k', n') but (k, n)."""
    received = p[:, None] * abs(a[..., None, :]) ** 2  # (..., layers, antennas)
    uncancelled = received * v[..., None]
    everything = uncancelled.sum(axis=(-2, -1), keepdims=True)
    interference = everything - uncancelled
    return (received / (interference + noise)).sum(axis=-1)


def worst_snr(gain: Floats, antennas: int, p: Floats, v: Floats, noise: Floats | float) -> Floats:
    """(23): the least that (17) can be for a total `gain` λ = Σₙ|a⁽ⁿ⁾|². Equal gains give it."""
    everything = gain * (p * v).sum(axis=-1, keepdims=True)
    own = gain * p * v / antennas
    return gain * p / (everything - own + noise)


def final_snr(snr_given: Curve, f: Curve, layers: int, iterations: int) -> Floats:
    """(20), if `snr_given` the variances is (17). With (23) in its place, this is (25).

    It starts from v = 1, as (25) does. The γ = 1 that is printed under (20) would be knowledge from nowhere.
    """
    v: Floats = np.ones(layers)
    for _ in range(iterations):
        gamma = snr_given(v)
        v = f(gamma)  # (18)
    return gamma


def fer(a: Complexes, p: Floats, noise: float, f: Curve, g: Curve, iterations: int) -> Floats:
    """(19) and (21): each layer's frame error rate on fixed gains."""
    gamma = final_snr(lambda v: snr(a, p, v, noise), f, len(p), iterations)
    return g(gamma)


def fer_in_fading(draws: Complexes, p: Floats, noise: float, f: Curve, g: Curve, iterations: int) -> Floats:
    """(22): the mean of (21) over the law of the gains, here from `(draws, antennas)` of them."""
    return fer(draws, p, noise, f, g, iterations).mean(axis=0)


def worst_fer(gain: Floats, antennas: int, p: Floats, noise: float, f: Curve, g: Curve, iterations: int) -> Floats:
    """g(γ̄) from (25), for each total gain λ."""
    gamma = final_snr(lambda v: worst_snr(gain[:, None], antennas, p, v, noise), f, len(p), iterations)
    return g(gamma)


def fer_bound(gain: Floats, fall: Floats, gain_cdf: Curve) -> Floats:
    """(24): ∫ g(γ̄)·p(λ) dλ. By parts, each `fall` of `worst_fer` counts with the chance that λ is below its `gain`."""
    return gain_cdf(gain) @ fall
