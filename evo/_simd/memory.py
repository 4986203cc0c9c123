"""Arrays as a staged kernel sees them. Bounds are not checked."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

from llvmlite import ir
from numba.core import cgutils

from evo._simd.control import loop
from evo._simd.symbols import (
    FLOATS,
    INT,
    INTS,
    LANES,
    LONG,
    ROUNDER,
    SHORTS,
    Vector,
    Whole,
    as_long,
    as_vector,
    builder,
    call,
)


class Array:
    """C-contiguous. Fewer indices than it has axes give a view. A float is read into every lane."""

    def __init__(self, start: Any, shape: Sequence[Any], is_signed: bool = True) -> None:
        self._start, self.shape, self._is_signed = start, tuple(shape), is_signed

    @property
    def lanes(self) -> "Array":
        """With the last axis as lanes. Those of int16 are read and written as whole numbers in float32."""
        row = ir.VectorType(self._start.type.pointee, LANES)
        return Array(builder().bitcast(self._start, row.as_pointer()), self.shape[:-1])

    @property
    def numbers(self) -> "Array":
        """The reverse of `lanes`."""
        start = builder().bitcast(self._start, self._start.type.pointee.element.as_pointer())
        return Array(start, (*self.shape, LANES))

    @property
    def size(self) -> Any:
        return math.prod(self.shape)

    @property
    def flat(self) -> "Array":
        return self.reshape(self.size)

    def reshape(self, *shape: Any) -> "Array":
        """The first size does not bear on any address, so it may be -1."""
        return Array(self._start, shape, self._is_signed)

    def after(self, skipped: Any) -> "Array":
        """As `self[skipped:]`."""
        return Array(self.address(skipped), (self.shape[0] - skipped, *self.shape[1:]), self._is_signed)

    def __getitem__(self, index: Any) -> Any:
        address, rest = self.address(index), self.shape[len(index) if isinstance(index, tuple) else 1 :]
        if rest:
            return Array(address, rest, self._is_signed)
        value = builder().load(address, align=self._alignment)
        if isinstance(value.type, ir.IntType):
            return Whole((builder().sext if self._is_signed else builder().zext)(value, LONG))
        return Vector(builder().sitofp(value, FLOATS) if value.type == SHORTS else value)

    def __setitem__(self, index: Any, value: Any) -> None:
        element = self._start.type.pointee
        if isinstance(element, ir.IntType):
            code = builder().trunc(as_long(value), element)
        elif element == ir.FloatType():  # One number, which is alike in all lanes.
            code = builder().extract_element(as_vector(value), INT(0))
        else:
            code = as_vector(value)
        builder().store(_to_shorts(code) if element == SHORTS else code, self.address(index), align=self._alignment)

    def copy(self, index: Any, source: "Array") -> None:
        """`self[index] = source[index]`, with no conversion."""
        value = builder().load(source.address(index), align=self._alignment)
        builder().store(value, self.address(index), align=self._alignment)

    def __iter__(self) -> Iterator[Any]:
        raise TypeError("go over a kernel's array with `loop`")

    def prefetch(self, index: Any) -> None:
        """Start moving an element into the cache. One outside the array is harmless."""
        address = builder().bitcast(self.address(index), cgutils.voidptr_t)
        for_reading, keep_close, data_cache = INT(0), INT(3), INT(1)
        call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, data_cache)

    def pair_at(self, index: Any) -> tuple[Any, Any]:
        """In each lane, `flat[index]` and the entry after it, for whole indices inside a table of float32."""
        indices, both = builder().fptosi(as_vector(index), INTS), ir.VectorType(LONG, LANES)(ir.Undefined)
        for lane in map(INT, range(LANES)):
            address = builder().gep(self._start, [builder().extract_element(indices, lane)])
            pair = builder().load(builder().bitcast(address, LONG.as_pointer()), align=4)
            both = builder().insert_element(both, pair, lane)
        both = builder().bitcast(both, ir.VectorType(ir.FloatType(), 2 * LANES))
        first, second = (builder().shuffle_vector(both, both, INTS([*range(side, 2 * LANES, 2)])) for side in (0, 1))
        return Vector(first), Vector(second)

    def pick(self, source: Any, rows: "Array", start: Any = 0) -> None:
        """Fill each lane from the row of `source` that `rows` gives it, from that row's number `start` on."""
        numbers, source = self.flat.numbers, source.reshape(source.shape[0], math.prod(source.shape[1:]))
        for lane in loop(LANES):
            row = source[rows[lane]].after(start)
            for i in loop(self.size):
                numbers[i, lane] = row[i]

    def take_ticket(self) -> Whole:
        """Add 1 to the first element, and give what it was. No two threads get the same."""
        return Whole(builder().atomic_rmw("add", self._start, LONG(1), "monotonic"))

    @property
    def _alignment(self) -> int:
        element = self._start.type.pointee
        element = getattr(element, "element", element)
        return min(getattr(element, "width", 32) // 8, 4)

    def address(self, index: Any) -> Any:
        offset, *later = index if isinstance(index, tuple) else (index,)
        if any(isinstance(each, int) and each < 0 for each in (offset, *later)) or len(later) >= len(self.shape):
            raise IndexError("a kernel's array takes one index for each axis at most, and none from the end")
        for axis, size in enumerate(self.shape[1:]):
            offset = offset * size + later[axis] if axis < len(later) else offset * size
        return builder().gep(self._start, [as_long(offset)], inbounds=False)


def local(*shape: int) -> Array:
    """Lanes on the stack, which LLVM keeps in registers if all their indices are constants."""
    return Array(cgutils.alloca_once(builder(), FLOATS, size=operator.index(math.prod(shape))), shape)


def _to_shorts(code: Any) -> Any:
    """The nearest whole numbers, which must fit. Adding `ROUNDER` leaves them in the lowest bits."""
    return builder().trunc(builder().bitcast((Vector(code) + ROUNDER).code, INTS), SHORTS)


class Record:
    """Rows of lanes that have names: one for each annotation of a subclass, in their order."""

    fields: tuple[str, ...]

    def __init_subclass__(cls) -> None:
        cls.fields = tuple(cls.__annotations__)
        for row, name in enumerate(cls.fields):
            setattr(cls, name, _field(row))

    def __init__(self, rows: Array) -> None:
        self.rows = rows


def _field(row: int) -> property:
    return property(lambda record: record.rows[row], lambda record, value: record.rows.__setitem__(row, value))


Kind = TypeVar("Kind", bound=Record)


class Records(Generic[Kind]):
    """An array whose last axis is the fields of a record."""

    def __init__(self, kind: type[Kind], rows: Array) -> None:
        self._kind, self.rows = kind, rows

    def __getitem__(self, index: Any) -> Kind:
        return self._kind(self.rows[index])
