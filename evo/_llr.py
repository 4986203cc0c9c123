"""Functions of a consistent Gaussian LLR, N(2γ, 4γ), where γ is the SNR in a real dimension."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from evo._arrays import Floats

MAX_SNR = 64.0  # Such an LLR is past a decoder's limit.


@cache
def _standard_normal() -> tuple[Floats, Floats]:
    # At high SNR these means come from the far tail, where Gauss-Hermite nodes are too few.
    nodes = np.linspace(-12, 12, 241)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def _llr(snr: ArrayLike) -> Floats:
    snr = np.asarray(snr, float)[..., None]
    return 2 * snr + 2 * np.sqrt(snr) * _standard_normal()[0]


def variance(snr: ArrayLike, other_llr: ArrayLike = 0.0) -> Floats:
    """E[1 - tanh²(L/2)], where L is such an LLR plus `other_llr`."""
    total = _llr(snr) + np.asarray(other_llr)[..., None]
    return np.cosh(total.clip(-600, 600) / 2) ** -2.0 @ _standard_normal()[1]


def uncertainty(snr: ArrayLike) -> Floats:
    """1 - J: the entropy in nats of a bit, given such an LLR, over that of an unknown bit."""
    return np.logaddexp(0, -_llr(snr)) @ _standard_normal()[1] / np.log(2)


def dispersion_db(snr: float, length: int) -> float:
    """The standard deviation of the information in `length` such LLRs, as the change of γ in dB that equals it."""
    nats = np.logaddexp(0, -_llr(snr))
    weights = _standard_normal()[1]
    deviation = np.sqrt((nats - nats @ weights) ** 2 @ weights / length)
    # The information grows by half the variance for each unit of γ: the I-MMSE relation.
    return float(deviation / (variance(snr) / 2 * snr * np.log(10) / 10))


@cache
def _variance_curve() -> tuple[Floats, Floats]:
    snr = MAX_SNR * np.linspace(0, 1, 800) ** 3
    return snr, -np.log(variance(snr))


def snr_for_variance(value: ArrayLike) -> Floats:
    """The inverse of `variance`, up to `MAX_SNR`."""
    snr, log_precision = _variance_curve()
    return np.interp(-np.log(np.maximum(value, 1e-300)), log_precision, snr)


@cache
def _uncertainty_curve() -> tuple[Floats, Floats]:
    snr = _variance_curve()[0]
    return snr, -np.log(uncertainty(snr))


def snr_for_uncertainty(value: ArrayLike) -> Floats:
    """The inverse of `uncertainty`, up to `MAX_SNR`."""
    snr, log_inverse = _uncertainty_curve()
    return np.interp(-np.log(np.maximum(value, 1e-300)), log_inverse, snr)
