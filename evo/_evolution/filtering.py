"""The estimator's half of `reference.py`: each stream's SNR on each resource, with the corrections that act there.

Arrays have the axes `(cases, rounds, resources, streams)`. Gains have the receive antennas before the streams.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evo._arrays import Complexes, Floats
from evo._closed_forms import TINY
from evo._estimators.gaussian import filters_of
from evo._estimators.own import CheckedEstimator
from evo._evolution.corrections import estimated_gains, few_interferers
from evo._evolution.corrections.constants import Constants
from evo._evolution.plan import Plan


class Channel(NamedTuple):
    """Gains include each stream's amplitude: they are √pₖ·a⁽ⁿ⁾, for the streams of all layers in turn."""

    gains: Complexes
    noise: Floats
    believed_gains: Complexes
    believed_noise: Floats
    is_estimated: bool
    is_one_antenna: bool


class Residual(NamedTuple):
    """What a layer's streams leave uncancelled, at unit power."""

    variance: Floats  # The v of (17), as the receiver believes it.
    mse: Floats  # As it is.
    cancelled: Floats  # The correlation of the mean with what was sent.
    of_bit: Floats  # The variance of one bit of a symbol.
    flatness: Floats  # Of the constellation.


class Output(NamedTuple):
    snr: Floats
    scale: Floats  # The factor by which the LLRs are too large.
    phase_error: Floats  # Its tangent.


def built_in_output(
    k: int,
    residuals: list[Residual],
    share: Floats,
    channel: Channel,
    demapped: Callable[[Floats], Floats],
    plan: Plan,
    constants: Constants,
) -> Output:
    """With a filter w, a term of (17) is |wᴴh|² / (Σ v·|wᴴh'|² + σ²·|w|²), summed over the other streams h'."""
    left, wanted = _of_all_streams(residuals, k)
    is_wanted = np.eye(left.variance.shape[-1])[wanted]
    w = filters_of(channel.believed_gains, channel.believed_noise, left.variance, wanted, channel.is_one_antenna)
    noise_gain = (abs(w) ** 2).sum(axis=-2)
    # These two, and all that comes of them, are (..., wanted streams, all streams).
    expected = w.conj().mT @ channel.believed_gains
    actual = w.conj().mT @ channel.gains
    variance, mse, cancelled, _, flatness = (each[..., None, :] for each in left)

    def of_others(values: Floats) -> Floats:
        return (values * (1 - is_wanted)).sum(axis=-1)

    def of_wanted(values: Floats) -> Floats:
        return (values * is_wanted).sum(axis=-1)

    # The filter follows from what the receiver believes, and its worth from what is true.
    believed_interference = of_others(variance * abs(expected) ** 2)
    believed = believed_interference + channel.believed_noise * noise_gain + TINY
    powers = abs(actual) ** 2, abs(expected) ** 2, abs(actual - expected) ** 2
    unexpected = of_others(estimated_gains.unexpected_power(variance, mse, cancelled, *powers))
    true = believed_interference + unexpected + channel.noise * noise_gain + TINY

    # If the gains are known, the stream itself comes through just as expected, and this paragraph changes nothing.
    signal = of_wanted(actual.real)
    across = of_wanted(actual.imag)
    errors = estimated_gains.own_errors(signal, across, of_wanted(expected.real), plan.levels[k])
    overrating, phase_error, amplitude_error = errors
    true = true + amplitude_error + of_wanted(cancelled + (variance + mse) / 2) * across**2

    snr = demapped(signal**2 / true)  # The term of (17).
    scale = overrating * true / believed
    if plan.sizes.discrete:
        weights = few_interferers.squared_share(expected.real, expected.imag, 1 / believed[..., None])
        spread, kurtosis = (of_others(weights * each) for each in few_interferers.moments_of(variance, flatness))
        interfered = believed_interference / believed + TINY
        snr, scale = few_interferers.corrected(snr, scale, spread, kurtosis, interfered, share, constants)
    return Output(snr, estimated_gains.limited(scale), phase_error)


def own_output(
    k: int, residuals: list[Residual], channel: Channel, demapped: Callable[[Floats], Floats], user: CheckedEstimator
) -> Output:
    """A user's estimator gives its SNR twice: as the receiver believes it, and for the true errors."""
    left, wanted = _of_all_streams(residuals, k)
    believed = user.snr(channel.gains, channel.noise[..., 0], left.variance)[..., wanted]
    is_misjudged = not np.allclose(left.mse, left.variance, rtol=1e-4, atol=0)
    true = user.snr(channel.gains, channel.noise[..., 0], left.mse)[..., wanted] if is_misjudged else believed
    return Output(demapped(true), (believed + TINY) / (true + TINY), 0 * true)


def _of_all_streams(residuals: list[Residual], k: int) -> tuple[Residual, slice]:
    """Every layer's streams in turn, and where those of layer k are."""
    streams = residuals[k].variance.shape[-1]
    joined = Residual._make(np.concatenate(each, axis=-1) for each in zip(*residuals, strict=True))
    return joined, slice(k * streams, (k + 1) * streams)
