"""The arrays in a file that holds several, in groups, structs and cells; and which of them is meant."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from evo._array_files.request import Request, check_count
from evo._errors import InputError

MAX_PARTS = 200_000
_MAX_DEPTH = 16
TEXT_CLASSES = (b"char", b"string", b"datetime")  # MATLAB's. Its other objects may hold any array.


@dataclass(frozen=True)
class Place:
    """Where something lies: by `name`, such as "runs(3).h", and at `index` of the `stack` "runs.h"."""

    name: str = ""
    stack: str = ""
    index: tuple[int, ...] = ()
    extent: tuple[int, ...] = ()
    depth: int = 0

    def field(self, name: str) -> "Place":
        dot = "." * bool(self.depth)
        return self._inner(name=self.name + dot + name, stack=self.stack + dot + name)

    def elements(self, shape: tuple[int, ...], brackets: str) -> Iterator["Place"]:
        """Those of a cell array or a struct array, in MATLAB's order."""
        extent = tuple(size for size in shape if size != 1)
        check_count(math.prod(extent), MAX_PARTS)
        for number, index in enumerate(np.ndindex(*extent[::-1]), 1):
            name = f"{self.name}{brackets[0]}{number}{brackets[1]}" if extent else self.name
            yield self._inner(name=name, index=self.index + index[::-1], extent=self.extent + extent)

    def _inner(self, **changes: Any) -> "Place":
        if self.depth >= 2 * _MAX_DEPTH:
            raise InputError(f"{self.name:.60} is nested too deeply; save the array by itself")
        return replace(self, depth=self.depth + 1, **changes)


@dataclass(frozen=True)
class Part:
    """A numeric array. One with no `shape` is an object that is not read, and may hold any array."""

    place: Place
    shape: tuple[int, ...] | None
    source: Any = None  # Whatever its reader needs to find it again.


def read_chosen(parts: Iterable[Part], request: Request, read: Callable[[Part], Any]) -> Any:
    """The array that `request` means. Cells of one shape are stacked, along new first axes."""
    listed = list(islice(parts, MAX_PARTS + 1))
    check_count(len(listed), MAX_PARTS)
    contents = _Contents(listed)
    names = request.names or (contents.only_name(request),)
    first, *second = (_joined(contents.named(name), request, read) for name in names)
    if second:
        return _from_parts(first, second[0])
    if first.dtype.kind != "c" and not isinstance(request.variable, tuple):
        request.check_real(names[0], contents.alike(names[0]))
    return first


def _joined(parts: list[Part], request: Request, read: Callable[[Part], Any]) -> Any:
    if len(parts) == 1:
        return read(parts[0])
    shape = parts[0].place.extent + (parts[0].shape or ())
    request.check_size(shape, 16)
    stack = np.zeros(shape, complex)
    for part in parts:
        values = read(part)
        stack[part.place.index] = values.toarray() if hasattr(values, "toarray") else values
    return stack if stack.imag.any() else stack.real


def _from_parts(real: Any, imaginary: Any) -> Any:
    if real.shape != imaginary.shape or real.imag.sum() or imaginary.imag.sum():
        raise InputError("`variable` names a real and an imaginary part, so both must be real, and of one shape")
    return real + 1j * imaginary


class _Contents:
    def __init__(self, parts: list[Part]) -> None:
        self._unread = list(dict.fromkeys(part.place.stack for part in parts if part.shape is None))
        self._hidden = f" ({', '.join(self._unread):.80} holds objects, which are not read)" * bool(self._unread)
        numeric = [part for part in parts if part.shape is not None]
        self._arrays, self._ragged = _stacked(numeric)
        self._every = {part.place.name: [part] for part in numeric} | self._arrays
        self._listing = f"{', '.join(self._arrays):.200}{self._hidden}"
        if not numeric:
            raise InputError(f"it holds no numeric array{self._hidden}; save the array itself")

    def named(self, name: str) -> list[Part]:
        if found := self._every.get(name) or self._every.get(re.sub(r"[({]1[)}]", "", name)):
            return found
        cause = f"it has no numeric array {name!r}"
        if name in self._ragged:
            cause = f"the parts of {name!r} differ in shape, or some are not numbers"
        raise InputError(f"{cause}; set `variable` to one of {self._listing}")

    def alike(self, name: str) -> list[str]:
        shape = self.named(name)[0].shape
        return [other for other, parts in self._every.items() if other != name and parts[0].shape == shape]

    def only_name(self, request: Request) -> str:
        """Single numbers beside an array are passed over."""
        is_alone = len(self._arrays) == 1 and not self._unread
        sizes = {name: len(parts) * math.prod(parts[0].shape or ()) for name, parts in self._arrays.items()}
        names = [name for name, size in sizes.items() if (size > 1 or is_alone) and name != request.unwanted]
        if not names:
            raise InputError(f"it holds only {self._listing}; check the file, or name what is meant with `variable`")
        if request.usual in names:
            return str(request.usual)
        if len(names) > 1 or self._unread:
            raise InputError(f"it holds several arrays, {self._listing}; name the one that is meant with `variable`")
        if (count := len(self._arrays[names[0]])) > 1:
            raise InputError(
                f"{names[0]!r} has {count} parts; set `variable` to {names[0]!r} to stack them as a first axis, or to "
                f"one such as {self._arrays[names[0]][0].place.name!r}"
            )
        return names[0]


def _stacked(parts: list[Part]) -> tuple[dict[str, list[Part]], set[str]]:
    """Whole stacks by their names, and other parts by their own; and the names of the stacks that are not whole."""
    stacks: dict[str, list[Part]] = {}
    for part in parts:
        stacks.setdefault(part.place.stack, []).append(part)
    arrays, ragged = {}, set()
    for name, each in stacks.items():
        is_even = len({(part.shape, part.place.extent) for part in each}) == 1
        if is_even and len(each) == math.prod(each[0].place.extent):
            arrays[name] = each
        else:
            arrays |= {part.place.name: [part] for part in each}
            ragged.add(name)
    return arrays, ragged
