"""The turbo code."""

import hashlib
import os
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from evo._arrays import Ints
from evo._errors import InputError
from evo._settings import Whole
from evo.codes._code import MAX_INFO_BITS, Codec
from evo.codes._interleavers import crossed_pairs, is_lte_interleaver, own_interleaver, turbo_interleaver
from evo.codes._trellis.bitwise import Concatenation
from evo.codes._trellis.polynomials import Polynomial, PolynomialCode, octal_digits, register_of
from evo.codes._trellis.puncturing import read_pattern, sent_bits
from evo.codes._trellis.turbo_decoder import TurboDecoder

_LIGHT_PERIODS = 5  # Ones that lie further apart leave too much parity to matter.


def _pattern(value: object) -> tuple[str, ...]:
    return read_pattern(value, 3, '["11", "10", "01"] makes rate 1/2')


class Turbo(PolynomialCode):
    """Two recursive systematic encoders in parallel, both terminated, and decoded by exact MAP.

    A codeword is the data, the first parity, the second parity, and then each encoder's tail as
    (input, parity) pairs. `puncture` has a repeating row for the data and for each parity, in which
    0 drops the bit; tails are always sent. The second encoder reads `data[interleaver]`. Give that
    permutation as an array or a file, counted from 0 or 1; by default it is LTE's at LTE's lengths, and a
    fixed spread one at others.

    >>> code = Turbo(info_bits=48)
    >>> code.length
    156
    >>> data = np.arange(48) % 2
    >>> llr = 4.0 - 8.0 * code.encode(data)
    >>> bool((code.decode(llr, iterations=4) == data).all())
    True
    """

    family: Literal["turbo"] = "turbo"
    info_bits: Whole = Field(default=4096, ge=1, le=MAX_INFO_BITS)
    feedback: Polynomial = "13"
    feedforward: Polynomial = "15"
    puncture: Annotated[tuple[str, ...], BeforeValidator(_pattern)] | None = None
    interleaver: Path | tuple[int, ...] | None = None

    # Private attributes are pickled, so a worker needs no file.
    _permutation: Ints | None = PrivateAttr(default=None)

    def __init__(self, **settings: Any) -> None:
        given = settings.get("interleaver")
        if given is None:
            super().__init__(**settings)
            return
        try:
            permutation = own_interleaver(given, MAX_INFO_BITS)
        except InputError as error:
            raise InputError(f"interleaver: {error}") from None
        kept = Path(given).expanduser().absolute() if isinstance(given, str | os.PathLike) else permutation
        super().__init__(**{"info_bits": len(permutation)} | settings | {"interleaver": kept})
        if self.info_bits != len(permutation):
            raise InputError(f"info_bits: is {self.info_bits}, but the interleaver has {len(permutation)}; remove it")
        self._permutation = permutation

    @model_validator(mode="before")
    @classmethod
    def _accept_matlab_form(cls, settings: dict[str, Any]) -> dict[str, Any]:
        """`poly2trellis` lists the feedback first among the outputs, to stand for the data."""
        listed = settings.get("feedforward")
        if isinstance(listed, list | tuple):
            if len(listed) != 2 or octal_digits(listed[0]) != octal_digits(settings.get("feedback", "13")):
                raise ValueError("feedforward: give the parity's polynomial, alone or in a list after the feedback")
            return settings | {"feedforward": listed[1]}
        return settings

    @model_validator(mode="after")
    def _check_polynomials(self) -> Self:
        if self.feedforward == self.feedback:
            raise ValueError("feedforward: equals feedback, so the parity only repeats the data; change one")
        register_of(self)
        return self

    @cached_property
    def _layout(self) -> Concatenation:
        size, memory = self.info_bits, register_of(self).memory
        orders = np.stack(
            [np.arange(size), turbo_interleaver(size) if self._permutation is None else self._permutation]
        )
        parities = size + np.arange(2 * size).reshape(2, size)
        tails = 3 * size + np.arange(4 * memory).reshape(2, memory, 2)
        bits = np.concatenate([np.stack([orders, parities], axis=-1), tails], axis=1)
        slots = np.concatenate([orders, size + np.arange(2 * memory).reshape(2, memory)], axis=1)
        is_sent = np.append(sent_bits(self.puncture, 3, size), np.ones(tails.size, bool))
        return Concatenation.punctured(register_of(self), bits, slots, is_sent)

    @property
    def length(self) -> int:
        """Bits sent for a frame: with both tails, and after puncturing."""
        return self._layout.length

    @cached_property
    def _interleaver_identity(self) -> dict[str, str]:
        if self._permutation is None or is_lte_interleaver(self._permutation):
            return {}
        return {"interleaver": hashlib.sha256(self._permutation.astype("<i4").tobytes()).hexdigest()[:16]}

    def __identity__(self) -> dict[str, Any]:
        shared = {"family": self.family, "info_bits": self.info_bits, **self._polynomials(str)}
        return shared | ({"puncture": list(self.puncture)} if self.puncture else {}) | self._interleaver_identity

    def __light_inputs__(self) -> Ints:
        """An encoder comes back to rest if two ones are a multiple of its period apart."""
        feedback = int(str(self.feedback), 8)
        feedback //= feedback & -feedback
        remainder, period = min(2, 2 ^ feedback), 1
        while feedback > 1 and remainder != 1:
            remainder, period = min(2 * remainder, 2 * remainder ^ feedback), period + 1
        order = turbo_interleaver(self.info_bits) if self._permutation is None else self._permutation
        return crossed_pairs(order, period * np.arange(1, _LIGHT_PERIODS + 1))

    def __codec__(self) -> Codec:
        return Codec(self._layout.encode, partial(TurboDecoder, self._layout), work=self._layout.work)
