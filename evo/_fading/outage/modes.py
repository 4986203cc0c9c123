"""Capacity and dispersion, from a channel's eigenvalues."""

import math

import numpy as np

from evo._arrays import Complexes, Floats


def eigenvalues_of(gains: Complexes) -> Floats:
    """Of HHᴴ or, if that is smaller, of HᴴH."""
    gains = (gains if gains.shape[-2] <= gains.shape[-1] else gains.swapaxes(-1, -2)).astype(complex)
    covariance = np.einsum("...it,...jt->...ij", gains, gains.conj())
    if covariance.shape[-1] > 2:
        values = np.linalg.eigvalsh(covariance)
    else:  # In closed form, which is many times faster.
        first = covariance[..., :1, 0].real
        last = covariance[..., -1:, -1].real
        size = covariance.shape[-1]
        apart = np.hypot((first - last) / 2, abs(covariance[..., :1, -1])) * np.array([-1, 1]) if size == 2 else 0.0
        values = (first + last) / 2 + apart
    return values * (values > 1e-14 * values[..., -1:])


def capacity_and_dispersion(
    scale: Floats, eigenvalues: Floats, is_short: bool | np.bool_ = True
) -> tuple[Floats, Floats]:
    """C in bits, and for short frames the dispersion V in bits²."""
    snr = scale[:, None, None] * eigenvalues
    mean = 1 / (eigenvalues.shape[1] * math.log(2))
    dispersion = (1 - 1 / (1 + snr) ** 2).sum(axis=(1, 2)) if is_short else np.zeros(len(snr))
    return mean * np.log1p(snr).sum(axis=(1, 2)), mean / math.log(2) * dispersion
