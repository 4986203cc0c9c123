"""Loops, branches and variables of a staged kernel. Python's own are spent while the kernel is being written."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from llvmlite import ir
from numba.core import cgutils

from evo._simd.rebinding import refusing_rebinding
from evo._simd.symbols import FLOATS, LONG, Vector, Whole, as_long, as_vector, builder, call

_MOST_UNROLLED = 8


class _Cell:
    _place: Any

    @property
    def code(self) -> Any:
        return builder().load(self._place)


class Variable(_Cell, Vector):
    """Lanes that keep a change past the end of a `loop`'s turn, or of a `when`."""

    def __init__(self, value: Any = 0.0) -> None:
        self._place = cgutils.alloca_once(builder(), FLOATS)
        self.set(value)

    @property
    def value(self) -> Any:
        """As it is now, whatever happens to it later."""
        return Vector(self.code)

    def set(self, value: Any) -> Self:
        builder().store(as_vector(value), self._place)
        return self

    def __iadd__(self, other: Any) -> Self:
        return self.set(self + other)

    def __isub__(self, other: Any) -> Self:
        return self.set(self - other)

    def __imul__(self, other: Any) -> Self:
        return self.set(self * other)

    def __itruediv__(self, other: Any) -> Self:
        return self.set(self / other)


class Counter(_Cell, Whole):
    """The same for an integer or a truth value."""

    def __init__(self, value: Any = 0) -> None:
        self._place = cgutils.alloca_once(builder(), LONG)
        self.set(value)

    def set(self, value: Any) -> Self:
        builder().store(as_long(value), self._place)
        return self

    def __iadd__(self, other: Any) -> Self:
        return self.set(self + other)


def loop(first: Any, second: Any = None, *, unrolling: int = _MOST_UNROLLED) -> Iterator[Any]:
    """As `range`, with a step of 1. One between constants is unrolled, if it is no longer than `unrolling`."""
    start, stop = (0, first) if second is None else (first, second)
    if isinstance(start, int) and isinstance(stop, int) and stop - start <= unrolling:
        yield from range(start, stop)
        return
    index = Counter(start)
    with repeating() as repeat:
        repeat.until((now := Whole(index.code)) >= stop)
        yield now
        index.set(now + 1)


class _Repeat:
    def __init__(self, end: Any) -> None:
        self._end = end

    def until(self, is_over: Any) -> None:
        rest = builder().append_basic_block()
        builder().cbranch(_truth(is_over), self._end, rest)
        builder().position_at_end(rest)


@contextmanager
def repeating() -> Iterator[_Repeat]:
    """A loop that ends at its `until`."""
    start, end = builder().append_basic_block(), builder().append_basic_block()
    builder().branch(start)
    builder().position_at_end(start)
    with refusing_rebinding():
        yield _Repeat(end)
    builder().branch(start).set_metadata("llvm.loop", _not_unrolled(builder().module))
    builder().position_at_end(end)


@contextmanager
def when(condition: Any) -> Iterator[None]:
    with builder().if_then(_truth(condition)), refusing_rebinding():
        yield


def total(terms: Iterable[Any]) -> Any:
    """As `sum`, for terms that a `loop` makes."""
    found = Variable()
    for term in terms:
        found += term
    return found.value


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Between lanes, by one condition for all of them."""
    if isinstance(condition, bool):
        return if_true if condition else if_false
    return Vector(builder().select(_truth(condition), as_vector(if_true), as_vector(if_false)))


def least(x: Any, y: Any) -> Any:
    """Of two integers."""
    return Whole(call("llvm.smin.i64", LONG, as_long(x), as_long(y)))


def _truth(condition: Any) -> Any:
    if isinstance(condition, int) and condition < 0:
        raise TypeError("~ does not negate a bool of Python's; use `not`")
    return builder().icmp_unsigned("!=", as_long(condition), LONG(0))


def _not_unrolled(module: Any) -> Any:
    """Unrolling to a count that is not known costs more to compile than it gains. A loop's node names itself."""
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = node, module.add_metadata(["llvm.loop.unroll.disable"])
    return node
