"""Kernels that are written out by running Python, and that numba then compiles, caches and calls as any other.

numba spends most of its time on inferring the types of each helper. A *staged* function skips that: it runs once, on
`symbols`, and leaves their instructions in the kernel. So its helpers are plain functions, and may use classes, lists
and constants freely. Only what is to branch or repeat when the kernel runs needs `control`.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from time import time
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from evo._simd.jit import kernel
from evo._simd.memory import Array
from evo._simd.symbols import Vector, Whole, writing_to

_bodies: dict[str, Callable[..., None]] = {}


@cache
def staged(body: Callable[..., None], *constants: object) -> Callable[..., None]:
    """The kernel that does `body(*constants, *arguments)`. Its arguments are arrays, numbers, None and tuples."""
    source = Path(body.__code__.co_filename)  # The cache knows evo's own source, but a body may be from elsewhere.
    name = f"{body.__module__}.{body.__name__}{constants} of {source.stat().st_mtime if source.is_file() else time()}"
    _bodies[name] = partial(body, *constants)

    def run(*arguments: Any) -> None:
        _write(name, arguments)

    run.__name__ = body.__name__
    return kernel(run)


def _typer(_: Any, name: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        with writing_to(builder):
            _bodies[name.literal_value](*symbol_of(context, builder, arguments, values[1]))

    return (types.void(name, arguments), generate) if isinstance(name, types.StringLiteral) else None


_write = intrinsic(prefer_literal=True)(_typer)


def symbol_of(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """From one of numba's values."""
    if isinstance(kind, types.BaseTuple):
        parts = [symbol_of(context, builder, each, builder.extract_value(value, i)) for i, each in enumerate(kind)]
        return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else tuple(parts)
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a kernel's arrays must be C-contiguous")
        array = context.make_array(kind)(context, builder, value)
        shape = map(Whole, cgutils.unpack_tuple(builder, array.shape))
        return Array(array.data, list(shape), getattr(kind.dtype, "signed", False))
    if isinstance(kind, types.Integer | types.Boolean):
        return Whole(context.cast(builder, value, kind, types.int64))
    return None if kind == types.none else Vector(value)
