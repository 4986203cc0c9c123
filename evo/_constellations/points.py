"""Gray-labelled QAM, one axis at a time. A square constellation is two PAM symbols, each with half of the bits."""

from functools import cache

import numpy as np

from evo._arrays import Floats

SYMBOL_BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}


@cache
def gray_pam(bits: int) -> Floats:
    """Each label's amplitude, at a mean energy of 1. The labels are the reflected Gray code, from the top down."""
    places = np.arange(1 << bits)
    amplitudes = places[-1] - 2 * np.argsort(places ^ places >> 1)
    return amplitudes / np.sqrt(np.mean(amplitudes**2))


@cache
def nr_pam(bits: int) -> Floats:
    """The same points as 3GPP TS 38.211, section 5.1, labels them. Bit j of a label is the axis's j-th bit.

    The sign comes first there, and a 0 in any later bit picks the inner half.
    """
    return np.asarray(gray_pam(bits)[label_bits(bits) @ (1 << np.arange(bits)[::-1]) ^ (1 << bits - 1) - 1])


def label_bits(bits: int) -> np.ndarray:
    """`(labels, bits)`."""
    return np.arange(1 << bits)[:, None] >> np.arange(bits) & 1
