"""Checks on the arguments that several verbs share."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from evo._arrays import Floats
from evo._errors import InputError, suggest

MAX_POINTS = 10_000
MAX_DECIBELS = 500
_MAX_DIGITS = 100
_DEFAULT_TARGET = 1e-2
_USUAL_SHARE = 0.7  # 3GPP's.

Choice = TypeVar("Choice", bound=str)


def as_array(name: str, values: Any) -> NDArray[Any]:
    """It is not copied, so it may be mapped from a file."""
    if np.ma.is_masked(values):
        raise InputError(f"{name}: some values are masked; remove those")
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length; give one array") from None
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"{name}: numpy cannot take it ({error!s:.60}); give a PyTorch tensor as {name}.detach().cpu().numpy()"
        ) from None


def check_digits(name: str, value: Any) -> None:
    """Python can neither print such a number in a message, nor make a float of it."""
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, int) and abs(each) > 10**_MAX_DIGITS:
            raise InputError(f"{name}: has a number of over {_MAX_DIGITS} digits; check it")


def decibels(name: str, values: Any) -> Floats:
    """One number or several, as a vector."""
    check_digits(name, values)
    values = as_array(name, values) if hasattr(values, "__array__") else values
    if isinstance(values, Iterable) and not isinstance(values, str | np.ndarray):
        values = [value for value, _ in zip(values, range(MAX_POINTS + 1), strict=False)]
    try:
        vector = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name}: give a number in dB, or a list of them, not {values!r:.60}") from None
    if vector.ndim != 1 or not 1 <= len(vector) <= MAX_POINTS:
        raise InputError(f"{name}: give a flat list of 1 to {MAX_POINTS} values")
    if (unusable := vector[~(abs(vector) <= MAX_DECIBELS)]).size:
        raise InputError(f"{name}: {unusable[0]} is not usable; give numbers within ±{MAX_DECIBELS} dB")
    return vector


def decibel(name: str, value: Any) -> float:
    vector = decibels(name, value)
    if len(vector) > 1:
        raise InputError(f"{name}: give one value here, not {len(vector)}")
    return float(vector[0])


def between(name: str, value: Any, low: float, high: float) -> float:
    check_digits(name, value)
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name}: give a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def error_rate(name: str, value: Any) -> float:
    return between(name, value, 1e-12, 0.9)


def whole(name: str, value: Any, low: int = 1, high: int = 10**15) -> int:
    check_digits(name, value)
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        limit = f"of at least {low}" if high >= 10**15 else f"from {low} to {high}"
        raise InputError(f"{name}: give a whole number {limit}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[Choice]) -> Choice:
    for each in choices:
        if each == str(value).lower():
            return each
    raise InputError(f"{name}: unknown value {value!r}; {suggest(value, choices)}")


def target_of(metric: str, value: Any) -> float:
    if metric == "throughput_share":
        if value == _DEFAULT_TARGET:  # That of an error rate, which nobody would ask of a share.
            return _USUAL_SHARE
        return between("target, for a share of the throughput such as 0.7", value, 0.02, 0.9999)
    if (target := error_rate("target", value)) >= 0.5 and metric == "ber":
        raise InputError(f"target: guessing gives a BER of 0.5, so {target:g} is met at any SNR; give a lower one")
    return target
