"""Polynomials as people write them, and what the codes that take them have in common."""

import json
import re
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from evo._errors import InputError, warn
from evo.codes._code import Code
from evo.codes._trellis.distance import free_distance, is_catastrophic
from evo.codes._trellis.trellis import MAX_MEMORY, ShiftRegister

# A MAP pass keeps a metric for each state of each step.
MAX_TRELLIS_NODES = 2**26

_KEYS = ("feedback", "feedforward")
_PREFIXED = re.compile(r"0(?:b[01]+|o[0-7]+|x[0-9a-f]+)")


def octal_digits(value: object) -> str:
    text = str(value).strip().lower()
    plain, bare = re.fullmatch(r"([0-7]+)(?:₈|_8)?", text), text.replace("_", "")
    taps = int(plain[1], 8) if plain else int(bare, 0) if _PREFIXED.fullmatch(bare) else 0
    if not taps:
        meant = f', or "{value:o}" if {value} stands for 0o{value:o}' if type(value) is int and value > 0 else ""
        raise ValueError(f'{value!r:.40} is not an octal polynomial; write its octal digits as text, like "13"{meant}')
    if value == 0o13:
        raise ValueError('11 is also how Python stores 0o13; write "13" or "11" as text to say which')
    if taps.bit_length() > MAX_MEMORY + 1:
        meant = f'; if these are bits, write "0b{text:.40}"' if _looks_binary(text) else ""
        raise ValueError(f"{taps:o} (octal) needs more than the limit of {2**MAX_MEMORY} states{meant}")
    return f"{taps:o}"


Polynomial = Annotated[str, BeforeValidator(octal_digits)]
"""Octal digits, as text or as a number; or text that starts with 0b, 0o or 0x.

The leading bit is the undelayed tap: 13 is 1 + x² + x³.
"""


class PolynomialCode(Code):
    """A code with the settings `feedforward` and `feedback`. It refuses those that seem to be meant another way."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        typed = {key: _listed(settings.get(key, getattr(self, key))) for key in _KEYS}
        register = register_of(self)
        if self.info_bits << register.memory > MAX_TRELLIS_NODES:
            limit = MAX_TRELLIS_NODES >> register.memory
            raise InputError(f"info_bits: with {1 << register.memory} states the limit is {limit}; use a shorter frame")
        _check_reading(typed, register)
        warn(self._flaws())

    def _flaws(self) -> Iterator[str]:
        yield from ()

    def _polynomials(self, spell: Callable[[str], str]) -> dict[str, Any]:
        given = {key: value for key in _KEYS if (value := getattr(self, key)) is not None}
        return {key: spell(each) if isinstance(each, str) else tuple(map(spell, each)) for key, each in given.items()}

    def __keywords__(self) -> dict[str, Any]:
        # Digits that look like bits were read as octal, and a copy need not ask again.
        is_unclear = all(_looks_binary(each) for key in _KEYS for each in _listed(getattr(self, key)))
        return super().__keywords__() | self._polynomials(("0o" * is_unclear).__add__)


def register_of(code: PolynomialCode) -> ShiftRegister:
    """The encoder of a convolutional code, or each of a turbo code's two."""
    return _register({key: _listed(getattr(code, key)) for key in _KEYS})


def _register(polynomials: dict[str, list[Any]]) -> ShiftRegister:
    feedback, feedforward = (tuple(map(octal_digits, polynomials[key])) for key in _KEYS)
    return ShiftRegister.from_octal(feedforward, *feedback)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str | Integral | np.ndarray):
        return list(np.asarray(value).ravel().tolist())
    return list(value or ())


def _looks_binary(value: object) -> bool:
    return re.fullmatch("[01]+", str(value).strip()) is not None


def _check_reading(typed: dict[str, list[Any]], taken: ShiftRegister) -> None:
    """Python hands over 0o53 as 43, and "101" may be three bits."""
    if not typed["feedforward"]:  # An iterator, which validation has used up.
        return
    values = [each for key in _KEYS for each in typed[key]]
    readings: dict[str, Callable[[Any], str]] = {}
    if any(isinstance(each, Integral) for each in values):
        readings["numbers, as Python's 0o and 0b make them"] = _as_number
    if all(map(_looks_binary, values)):
        readings["bits"] = lambda each: f"0b{str(each).strip()}"
    for name, read in readings.items():
        other = {key: [read(each) for each in typed[key]] for key in _KEYS}
        try:
            reason = _advantage(_register(other), taken)
        except ValueError:
            continue
        if reason:
            as_octal = {key: [f"0o{octal_digits(each)}" for each in typed[key]] for key in _KEYS}
            raise InputError(
                f"feedforward: the polynomials may be octal digits, but read as {name}, they give {reason}. "
                f"For that code, write {_written(other)}; for octal digits, write {_written(as_octal)}"
            )


def _as_number(value: Any) -> str:
    return f"{value:o}" if isinstance(value, Integral) else str(value)


def _advantage(other: ShiftRegister, taken: ShiftRegister) -> str | None:
    """What makes `other` clearly the better code, if anything does."""
    if other == taken or is_catastrophic(other):
        return None
    if is_catastrophic(taken):
        return "a code that is not catastrophic"
    gained, saved = free_distance(other) - free_distance(taken), taken.memory - other.memory
    if min(gained, saved) >= 0 and gained + saved > 0:
        return "a free distance of {} with {} states, not {} with {}".format(
            *(figure for each in (other, taken) for figure in (free_distance(each), 1 << each.memory))
        )
    if _uses_both_ends(other) and not _uses_both_ends(taken):
        return "polynomials of one length, as good codes have"
    return None


def _uses_both_ends(register: ShiftRegister) -> bool:
    return all(taps >> register.memory & taps & 1 for taps in register.polynomials)


def _written(polynomials: dict[str, list[str]]) -> str:
    given = {key: each[0] if len(each) == 1 else each for key, each in polynomials.items() if each}
    return ", ".join(f"{key}={json.dumps(each)}" for key, each in given.items())
