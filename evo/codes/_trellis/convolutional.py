"""Convolutional codes."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from evo._arrays import Flags
from evo._settings import Whole
from evo.codes._code import MAX_INFO_BITS, Codec
from evo.codes._trellis.bitwise import BitwiseDecoder, Concatenation
from evo.codes._trellis.distance import is_catastrophic
from evo.codes._trellis.polynomials import Polynomial, PolynomialCode, register_of
from evo.codes._trellis.puncturing import read_pattern, rows_of_vector, sent_bits
from evo.codes._trellis.trellis import ShiftRegister

MAX_OUTPUTS = 8
MAX_PERIOD = 64

_CATASTROPHIC = "the code is catastrophic: a few channel errors can make any number of bit errors"


class Convolutional(PolynomialCode):
    """A convolutional code of up to 256 states, decoded by bit-wise MAP.

    Each step sends one bit for each `feedforward` polynomial. With `feedback`, the code is recursive and
    systematic: the input bit is sent where `feedforward` lists the feedback, as in MATLAB, and otherwise first.
    `puncture` has a repeating row for each output, in which 0 drops the bit. The frame ends with a tail, unless
    `tail_biting` starts the encoder in the state in which it will end.

    >>> Convolutional(info_bits=3, feedforward=["5", "7"]).encode([1, 0, 0])
    array([1, 1, 0, 1, 1, 1, 0, 0, 0, 0], dtype=uint8)
    >>> Convolutional(info_bits=600, feedforward=["133", "171"], puncture=["110", "101"]).length
    808
    >>> Convolutional(info_bits=40, feedforward=["133", "171", "165"], tail_biting=True).length
    120
    """

    family: Literal["convolutional"] = "convolutional"
    info_bits: Whole = Field(default=600, ge=1, le=MAX_INFO_BITS)
    feedforward: tuple[Polynomial, ...] = Field(default=("5", "7"), min_length=1, max_length=MAX_OUTPUTS)
    feedback: Polynomial | None = None
    puncture: tuple[str, ...] | None = None
    tail_biting: bool | None = None

    @field_validator("feedforward", mode="before")
    @classmethod
    def _accept_one(cls, value: object) -> object:
        return (value,) if isinstance(value, int | str) else value

    @field_validator("puncture", mode="before")
    @classmethod
    def _read_puncture(cls, value: Any, info: ValidationInfo) -> object:
        if value is None or "feedforward" not in info.data:
            return None
        outputs = len(ShiftRegister.from_octal(info.data["feedforward"], info.data.get("feedback")).outputs)
        pattern = read_pattern(
            rows_of_vector(value, outputs), outputs, 'from two outputs, ["110", "101"] makes rate 3/4'
        )
        if len(pattern[0]) > MAX_PERIOD:
            raise ValueError(f"repeats after {len(pattern[0])} steps; shorten it to {MAX_PERIOD}")
        return pattern

    @field_validator("tail_biting")
    @classmethod
    def _false_is_absent(cls, value: bool | None) -> bool | None:
        return value or None

    @model_validator(mode="after")
    def _check_encoder(self) -> Self:
        register = register_of(self)
        if self.tail_biting and self.feedback:
            raise ValueError("tail_biting: needs a code without feedback; remove one of the two")
        if self.tail_biting and self.info_bits <= register.memory:
            raise ValueError(f"info_bits: tail-biting needs more bits than the memory, {register.memory}")
        if self.tail_biting and is_catastrophic(register, self.puncture):
            raise ValueError(f"tail_biting: {_CATASTROPHIC}, and two frames may share a codeword; change the code")
        if self.puncture and self.length < self.info_bits:
            raise ValueError("puncture: sends fewer bits than the frame carries; keep more of its first columns")
        return self

    def _flaws(self) -> Iterator[str]:
        register = register_of(self)
        if is_catastrophic(register):
            yield f"feedforward: {_CATASTROPHIC}; use polynomials with no common factor"
        elif is_catastrophic(register, self.puncture):
            yield f"puncture: with this pattern {_CATASTROPHIC}; use the one published for these polynomials"

    @property
    def length(self) -> int:
        """Bits sent for a frame: with any tail, and after puncturing."""
        return int(_is_sent(self).sum()) if self.puncture else _steps(self) * len(register_of(self).outputs)

    def __identity__(self) -> dict[str, Any]:
        # Stored tables and counts list only the parity polynomials, and send the input bit before them.
        register = register_of(self)
        found = super().__identity__() | {"feedforward": [f"{taps:o}" for taps in register.taps]}
        if self.feedback:
            found["feedback"] = self.feedback
        if 0 in register.outputs[1:]:
            found["systematic_output"] = register.outputs.index(0)
        return found

    def __codec__(self) -> Codec:
        layout = layout_of(self)
        return Codec(layout.encode, partial(BitwiseDecoder, layout), is_iterative=False, work=layout.work)


def _steps(code: Convolutional) -> int:
    return code.info_bits + (0 if code.tail_biting else register_of(code).memory)


def _is_sent(code: Convolutional) -> Flags:
    """`(steps, outputs)`. The pattern runs on through the tail."""
    return sent_bits(code.puncture, len(register_of(code).outputs), _steps(code)).T


@lru_cache(maxsize=32)
def layout_of(code: Convolutional) -> Concatenation:
    register, steps = register_of(code), _steps(code)
    order = register.outputs if register.loop else (*register.outputs, 0)  # The label's bits, those sent first.
    bits = np.arange(steps * len(order)).reshape(1, steps, -1)[..., np.argsort(order)]
    is_sent = np.pad(_is_sent(code), ((0, 0), (0, len(order) - len(register.outputs))))
    return Concatenation.punctured(register, bits, np.arange(steps)[None], is_sent.ravel(), bool(code.tail_biting))
