"""The scrambling of 3GPP TS 38.211, by which a standard tells users apart."""

from functools import lru_cache

import numpy as np

from evo._arrays import Ints

_REGISTER = 31
_DISCARDED = 1600  # N_C.


@lru_cache(maxsize=16)
def scrambling_signs(user: int, codeword: int, length: int) -> Ints:
    """Clause 7.3.1.1, for a user and its codeword q that are both counted from 0.

    n_RNTI is the user's number, counted from 1. The standard has two codewords, so n_ID sets any further ones apart.
    """
    n_id, q = divmod(codeword, 2)
    return 1 - 2 * gold_sequence((user + 1) * 2**15 + q * 2**14 + n_id, length)


def gold_sequence(c_init: int, length: int) -> Ints:
    """Clause 5.2.1."""
    x1 = _shift_register(1, (0, 3), _DISCARDED + length)
    x2 = _shift_register(c_init, (0, 1, 2, 3), _DISCARDED + length)
    return (x1 ^ x2)[_DISCARDED:]


def _shift_register(start: int, taps: tuple[int, ...], length: int) -> Ints:
    """x(n + 31) = Σ x(n + tap) mod 2."""
    at_once = _REGISTER - max(taps)
    x = np.zeros(length + at_once, np.int8)
    x[:_REGISTER] = start >> np.arange(_REGISTER) & 1
    for n in range(0, length - _REGISTER, at_once):
        for tap in taps:
            x[n + _REGISTER : n + _REGISTER + at_once] ^= x[n + tap : n + tap + at_once]
    return x[:length]
