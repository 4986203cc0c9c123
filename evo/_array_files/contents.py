"""The arrays in a file that holds several, in groups, structs and cells; and which of them is meant."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evo._array_files.request import Request
from evo._errors import InputError, warn

MAX_PARTS = 200_000
_MAX_DEPTH = 16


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
        if math.prod(extent) > MAX_PARTS:
            raise InputError(f"{self.name} has over {MAX_PARTS:,} parts; join them in one array")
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


def read_chosen(parts: Iterable[Part], request: Request, read: Callable[[list[Part]], Iterable[Any]]) -> Any:
    """The array that `request` means. Cells of one shape are stacked, along new first axes."""
    listed = []
    for part in parts:
        listed.append(part)
        if len(listed) > MAX_PARTS:
            raise InputError(f"it holds over {MAX_PARTS:,} arrays; save only the one that is needed")
    chosen = _choose(listed, request)
    if len(chosen) == 1:
        return next(iter(read(chosen)))
    shape = chosen[0].place.extent + (chosen[0].shape or ())
    request.check_size(shape, 16)
    stack = np.zeros(shape, complex)
    for part, values in zip(chosen, read(chosen), strict=True):
        stack[part.place.index] = values.toarray() if hasattr(values, "toarray") else values
    return stack if stack.imag.any() else stack.real


def _choose(parts: list[Part], request: Request) -> list[Part]:
    unread = list(dict.fromkeys(part.place.stack for part in parts if part.shape is None))
    parts = [part for part in parts if part.shape is not None]
    arrays, ragged = _stacked(parts)
    names = ", ".join(arrays)
    hidden = f" ({', '.join(unread):.80} holds objects, which are not read)" * bool(unread)
    if not arrays:
        raise InputError(f"it holds no numeric array{hidden}; save the array itself")
    if request.variable is not None:
        every = {part.place.name: [part] for part in parts} | arrays
        wanted = _spelling(request.variable)
        for spelling in (wanted, re.sub(r"[({]1[)}]", "", wanted)):
            if found := every.get(spelling) or next((every[n] for n in every if _spelling(n) == spelling), None):
                return found
        cause = f"it has no numeric array {request.variable!r}{hidden}"
        if wanted in ragged:
            cause = f"the parts of {wanted!r} differ in shape, or some are not numbers"
        raise InputError(f"{cause}; set `variable` to one of {names:.200}")

    if len(parts) == 1 and not unread and names != request.unwanted:
        return parts
    sizes = {name: len(each) * math.prod(each[0].shape or ()) for name, each in arrays.items()}
    sizes = {name: size for name, size in sizes.items() if size > 1 and name != request.unwanted}
    if not sizes:
        raise InputError(f"it holds only {names:.200}{hidden}; check the file, or name what is meant with `variable`")
    if request.usual in sizes:
        return arrays[request.usual]
    # Settings and axes are often kept in a struct, beside the one array that matters.
    largest = max(sizes, key=sizes.__getitem__)
    if len(sizes) > 1 and [name for name in sizes if arrays[name][0].place.depth == 1] != [largest]:
        raise InputError(f"it holds several arrays, {names:.200}; save only one, or name it with `variable`")
    if others := [name for name in [*sizes, *unread] if name != largest]:
        warn([f"variable: not given, so {largest!r} was read, and not {', '.join(others):.200}"])
    elif len(arrays[largest]) > 1:
        warn(
            [f"variable: not given, so the {len(arrays[largest])} parts of {largest!r} were stacked as its first axis"]
        )
    return arrays[largest]


def _stacked(parts: list[Part]) -> tuple[dict[str, list[Part]], set[str]]:
    """Whole stacks by their names, and other parts by their own; and the names of the stacks that are not whole."""
    stacks: dict[str, list[Part]] = {}
    for part in parts:
        stacks.setdefault(part.place.stack, []).append(part)
    arrays, ragged = {}, set()
    for name, each in stacks.items():
        if len({(part.shape, part.place.extent) for part in each}) == 1 and len(each) == math.prod(
            each[0].place.extent
        ):
            arrays[name] = each
        else:
            arrays |= {part.place.name: [part] for part in each}
            ragged.add(name)
    return arrays, ragged


def _spelling(name: str) -> str:
    """HDF5's "/data/h" is MATLAB's "data.h"."""
    return name.strip().strip("/").replace("/", ".")
