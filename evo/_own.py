"""An object of a user's own class, such as a code or an estimator: making, calling and naming it."""

import copy
import hashlib
import inspect
import json
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._errors import InputError, suggest
from evo._files import read_text
from evo._settings import Settings, identity

_ATTRIBUTE_DEPTH = 4  # Lists and dicts that are nested deeper are left to the probe of its behaviour.


def source_in(path: Path) -> str:
    try:
        return read_text(path)
    except InputError as error:
        raise InputError(f"path: {error}") from None


def made_from(source: str, path: Path, name: str, arguments: dict[str, Any] | None) -> Any:
    """Run the source of that file, and call its class `name`."""
    module = types.ModuleType(f"_evo_own_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"path: running {path} raised {error!r}; fix the file") from error
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        remedy = suggest(name, classes) if classes else "define it there"
        raise InputError(f"name: {path} has no class {name}; {remedy}")
    try:
        return classes[name](**copy.deepcopy(arguments or {}))
    except Exception as error:
        raise InputError(f"arguments: {name} raised {error!r}; give the keywords that it takes") from error


def call(own: object, method: str, *arguments: NDArray[Any]) -> Any:
    try:
        return getattr(own, method)(*arguments)
    except Exception as error:
        shapes = " and ".join(str(each.shape) for each in arguments)
        raise InputError(
            f"{type(own).__name__}.{method} raised {error!r} on arrays of shape {shapes}; fix it"
        ) from error


def definition_of(own: object) -> str:
    """Its class's source, and the plain data that it holds."""
    return "\n".join([*_sources(type(own)), *_attributes(getattr(own, "__dict__", None))])


def definitions_of_parts(own: object, depth: int = _ATTRIBUTE_DEPTH) -> Iterator[str]:
    """Those of the objects that it holds, such as a dataclass of settings."""
    for part in getattr(own, "__dict__", {}).values() if depth else ():
        if hasattr(part, "__dict__") and not isinstance(part, type | types.ModuleType):
            yield definition_of(part)
            yield from definitions_of_parts(part, depth - 1)


def copy_of(own: object) -> Any:
    try:
        return copy.deepcopy(own)
    except Exception as error:
        raise InputError(f"{type(own).__name__} cannot be copied ({error}); make it picklable") from error


def _sources(kind: type) -> Iterator[str]:
    """Each method's source too, because in a notebook that of a class cannot be found."""
    for base in kind.__mro__:
        parts: list[Any] = [base, *filter(inspect.isfunction, vars(base).values())]
        for part in parts:
            with suppress(OSError, TypeError):
                yield inspect.getsource(part)


def _attributes(value: object, depth: int = _ATTRIBUTE_DEPTH) -> Iterator[str]:
    """The plain data that an object holds, without addresses or anything else that differs between processes."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, int | float | complex | str | bytes | np.number | np.bool_ | None):
        yield str(value)
    elif depth and isinstance(value, list | tuple):
        for item in value:
            yield from _attributes(item, depth - 1)
    elif depth and isinstance(value, Mapping):
        yield from sorted(" ".join(_attributes(pair, depth)) for pair in value.items())
    elif isinstance(value, Settings):
        yield json.dumps(identity(value), sort_keys=True)
