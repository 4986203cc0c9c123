"""Operations on lanes, for kernels of both kinds. Wherever one takes lanes, it also takes a number."""

import inspect
import operator
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from evo._simd.staging import symbol_of
from evo._simd.symbols import FLOATS, INT, INTS, LANES, Vector, Whole, as_vector, builder, call, writing_to

# These exist only inside compiled code.
Lanes: TypeAlias = Any
Registers: TypeAlias = Any
Primitive: TypeAlias = Callable[..., Any]

_MANTISSA_BITS = 23
_ONE_BITS = 127 << _MANTISSA_BITS


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


_lanes = _LanesType("Lanes")
register_model(_LanesType)(_LanesModel)


def _lowering(function: Primitive) -> Primitive:
    """Run `function` on symbols for the arguments that numba has."""

    def generate(context: Any, target: Any, signature: Any, values: Any) -> Any:
        with writing_to(target):
            found = function(*(symbol_of(context, target, *each) for each in zip(signature.args, values, strict=True)))
            return as_vector(found) if signature.return_type == _lanes else getattr(found, "code", None)

    return generate


def _known_to_numba(result: Any) -> Callable[[Primitive], Primitive]:
    def register(function: Primitive) -> Primitive:
        def typer(*_: Any) -> Any:
            return result

        typer.__signature__ = signature = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: typer)
        lower_builtin(function, *[types.Any] * len(signature.parameters))(_lowering(function))
        return function

    return register


lanewise = _known_to_numba(_lanes)
"""For a function that gives lanes and has no branch. It stays plain for staged kernels, and numba's may call it."""


def _define_binary(*operators: Any) -> None:
    """An `overload` would be shorter, but it compiles a function for each pair of types."""
    for each in operators:
        type_callable(each)(lambda _: lambda x, y: _lanes if _lanes in (x, y) else None)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType)):
            lower_builtin(each, *kinds)(_lowering(lambda x, y: operators[0](splat(x), y)))


_define_binary(operator.add, operator.iadd)
_define_binary(operator.sub, operator.isub)
_define_binary(operator.mul, operator.imul)
_define_binary(operator.truediv, operator.itruediv)
for _unary in (operator.neg, abs):
    type_callable(_unary)(lambda _: lambda x: _lanes if x == _lanes else None)
    lower_builtin(_unary, _LanesType)(_lowering(_unary))


@lanewise
def splat(x: Lanes) -> Lanes:
    return Vector(as_vector(x))


@lanewise
def where_less(a: Lanes, b: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return Vector(builder().select(builder().fcmp_ordered("<", as_vector(a), as_vector(b)), as_vector(x), as_vector(y)))


@lanewise
def minimum(x: Lanes, y: Lanes) -> Lanes:
    return where_less(x := splat(x), y := splat(y), x, y)


@lanewise
def maximum(x: Lanes, y: Lanes) -> Lanes:
    return where_less(y := splat(y), x := splat(x), x, y)


@lanewise
def sqrt(x: Lanes) -> Lanes:
    return Vector(call(f"llvm.sqrt.v{LANES}f32", FLOATS, as_vector(x)))


@lanewise
def floor(x: Lanes) -> Lanes:
    return Vector(call(f"llvm.floor.v{LANES}f32", FLOATS, as_vector(x)))


@_known_to_numba(types.boolean)
def any_positive(x: Lanes) -> Any:
    """Is any lane above zero?"""
    mask = builder().bitcast(builder().fcmp_ordered(">", as_vector(x), FLOATS(None)), ir.IntType(LANES))
    return Whole(builder().icmp_unsigned("!=", mask, mask.type(0)))


@_known_to_numba(types.float32)
def lane_sum(x: Lanes) -> Any:
    """One number, by halves."""
    total = as_vector(x)
    for shift in (8, 4, 2, 1):
        turned = builder().shuffle_vector(total, total, INTS([lane ^ shift for lane in range(LANES)]))
        total = builder().fadd(total, turned)
    return SimpleNamespace(code=builder().extract_element(total, INT(0)))


@lanewise
def lane_numbers() -> Lanes:
    """0, 1, 2 and so on."""
    return Vector(FLOATS([float(lane) for lane in range(LANES)]))


def _bits(x: Lanes) -> Any:
    return builder().bitcast(as_vector(x), INTS)


def _from_bits(code: Any) -> Lanes:
    return Vector(builder().bitcast(code, FLOATS))


def _ints(value: int) -> Any:
    return INTS([value] * LANES)


@lanewise
def positive_minimum(x: Lanes, y: Lanes) -> Lanes:
    """Positive floats order as their bits do, and the integer unit leaves the multipliers free."""
    return _from_bits(call(f"llvm.smin.v{LANES}i32", INTS, _bits(x), _bits(y)))


@lanewise
def positive_maximum(x: Lanes, y: Lanes) -> Lanes:
    return _from_bits(call(f"llvm.smax.v{LANES}i32", INTS, _bits(x), _bits(y)))


@lanewise
def rough_reciprocal(x: Lanes) -> Lanes:
    """1/x to within 13% for positive x, in one integer subtraction: enough to keep metrics in range."""
    return _from_bits(builder().sub(_ints(2 * _ONE_BITS), _bits(x)))


def times_power_of_two(x: Lanes, rounded: Lanes) -> Lanes:
    """x·2ⁿ, where `rounded` is n + `ROUNDER` and so has n in its lowest bits. The result must be a normal number."""
    return _from_bits(builder().add(_bits(x), builder().shl(_bits(rounded), _ints(_MANTISSA_BITS))))


def split_exponent(x: Lanes, least: float) -> tuple[Lanes, Lanes]:
    """m and n of x = m·2ⁿ, where m is from `least` to twice that."""
    twos = builder().ashr(builder().sub(_bits(x), _bits(least)), _ints(_MANTISSA_BITS))
    mantissa = builder().sub(_bits(x), builder().shl(twos, _ints(_MANTISSA_BITS)))
    return _from_bits(mantissa), Vector(builder().sitofp(twos, FLOATS))


def bit_field(x: Lanes, lowest: int, count: int) -> Lanes:
    """The whole number that so many of each lane's 32 bits make, up to 24."""
    field = builder().and_(builder().lshr(_bits(x), _ints(lowest)), _ints((1 << count) - 1))
    return Vector(builder().sitofp(field, FLOATS))


def _by_row(dtypes: tuple[Any, ...], result: Any, stride: int = LANES) -> Callable[[Primitive], Primitive]:
    """For numba's kernels, which address a lane array by row. Bounds are not checked."""

    def register(function: Primitive) -> Primitive:
        def typer(_: Any, array: Any, row: Any, *value: Any) -> Any:
            is_right = isinstance(array, types.Array) and array.dtype in dtypes and array.layout == "C"
            return (result(array, types.intp, *value), generate) if is_right else None

        def at_row(array: Any, row: Any, *value: Any) -> Any:
            return function(array.reshape(-1).after(row * stride).reshape(-1, LANES).lanes, 0, *value)

        generate = _lowering(at_row)
        made: Primitive = intrinsic(
            (lambda _, array, row: typer(_, array, row))
            if function.__code__.co_argcount == 2
            else lambda _, array, row, value: typer(_, array, row, value)
        )
        return made

    return register


load = _by_row((types.float32,), _lanes)(lambda rows, row: rows[row])
store = _by_row((types.float32,), types.void)(lambda rows, row, value: rows.__setitem__(row, value))
# These two count numbers and not rows, so the lanes may start anywhere.
load_from = _by_row((types.float32,), _lanes, 1)(lambda rows, row: rows[row])
store_from = _by_row((types.float32,), types.void, 1)(lambda rows, row, value: rows.__setitem__(row, value))
load_short = _by_row((types.int16,), _lanes)(lambda rows, row: rows[row])
store_short = _by_row((types.int16,), types.void)(lambda rows, row, value: rows.__setitem__(row, value))
prefetch = _by_row((types.float32, types.int16), types.void)(lambda rows, row: rows.prefetch(row))


def _registers(_: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    return types.CPointer(_lanes)(count), lambda _, to, *__: cgutils.alloca_once(to, FLOATS, size=count.literal_value)


registers: Primitive = intrinsic(_registers)
"""Stack space for a constant number of lane values, which LLVM keeps in registers once loops unroll."""
