"""The lane type and its primitive operations, in LLVM IR.

LLVM splits the vector for AVX2 or NEON, so there is one code path for every processor.
Wherever an operation takes lanes, it also takes a number.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

# These exist only inside compiled code.
Lanes: TypeAlias = Any
Registers: TypeAlias = Any
Primitive: TypeAlias = Callable[..., Any]

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)
_SHORTS = ir.VectorType(ir.IntType(16), LANES)
_FAST = ("nsz", "contract", "nnan", "ninf")
_MANTISSA_BITS = 23
_ONE_BITS = 127 << _MANTISSA_BITS
# Around this number, float32 holds only whole numbers.
ROUNDER = 1.5 * 2**_MANTISSA_BITS


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_lanes = _LanesType("Lanes")
register_model(_LanesType)(_LanesModel)


def _primitive(typer: Primitive) -> Primitive:
    made: Primitive = intrinsic(typer)
    return made


def _ints(value: int) -> Any:
    return _INTS([value] * LANES)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, _FLOATS(ir.Undefined), _ints(0))


def _generator(emit: Primitive) -> Primitive:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, value, kind) for value, kind in pairs))

    return generate


def _lanewise(emit: Primitive) -> Primitive:
    """Wrap `emit(builder, *vectors)` as a primitive of one, two or four arguments."""
    generate = _generator(emit)
    typers: dict[int, Primitive] = {
        1: lambda _, x: (_lanes(x), generate),
        2: lambda _, x, y: (_lanes(x, y), generate),
        4: lambda _, a, b, x, y: (_lanes(a, b, x, y), generate),
    }
    return _primitive(typers[emit.__code__.co_argcount - 1])


def _define_binary(instruction: str, *operators: Any) -> None:
    """An `overload` would be shorter, but it compiles a function for each pair of types."""
    generate = _generator(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=_FAST))
    for each in operators:
        type_callable(each)(lambda _: lambda x, y: _lanes if _lanes in (x, y) else None)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType)):
            lower_builtin(each, *kinds)(generate)


def _define_unary(function: Any, emit: Primitive) -> None:
    type_callable(function)(lambda _: lambda x: _lanes if x == _lanes else None)
    lower_builtin(function, _LanesType)(_generator(emit))


_define_binary("fadd", operator.add, operator.iadd)
_define_binary("fsub", operator.sub, operator.isub)
_define_binary("fmul", operator.mul, operator.imul)
_define_binary("fdiv", operator.truediv, operator.itruediv)
_define_unary(operator.neg, lambda builder, x: builder.fneg(x))
_define_unary(abs, lambda builder, x: _call(builder, f"llvm.fabs.v{LANES}f32", _FLOATS, x))

splat = _lanewise(lambda builder, x: x)
minimum = _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
maximum = _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
where_less = _lanewise(lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
sqrt = _lanewise(lambda builder, x: _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, x))
floor = _lanewise(lambda builder, x: _call(builder, f"llvm.floor.v{LANES}f32", _FLOATS, x))
nearest = _lanewise(lambda builder, x: _call(builder, f"llvm.rint.v{LANES}f32", _FLOATS, x))


def _on_bits(builder: Any, name: str, *values: Any) -> Any:
    bits = (builder.bitcast(value, _INTS) for value in values)
    return builder.bitcast(_call(builder, f"llvm.{name}.v{LANES}i32", _INTS, *bits), _FLOATS)


# Positive floats order as their bits do, and the integer unit leaves the multipliers free.
positive_minimum = _lanewise(lambda builder, x, y: _on_bits(builder, "smin", x, y))
positive_maximum = _lanewise(lambda builder, x, y: _on_bits(builder, "smax", x, y))


@_lanewise
def rough_reciprocal(builder: Any, x: Any) -> Any:
    """1/x to within 13% for positive x, in one integer subtraction: enough to keep metrics in range."""
    return builder.bitcast(builder.sub(_ints(2 * _ONE_BITS), builder.bitcast(x, _INTS)), _FLOATS)


@_lanewise
def times_power_of_two(builder: Any, x: Any, n: Any) -> Any:
    """x·2ⁿ for whole n, where the result is a normal number."""
    shift = builder.shl(builder.fptosi(n, _INTS), _ints(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(x, _INTS), shift), _FLOATS)


@_lanewise
def times_power_in_bits(builder: Any, x: Any, rounder: Any) -> Any:
    """x·2ⁿ, where `rounder` is n + `ROUNDER` and so has n in its lowest bits."""
    shift = builder.shl(builder.bitcast(rounder, _INTS), _ints(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(x, _INTS), shift), _FLOATS)


@_lanewise
def binary_exponent(builder: Any, x: Any) -> Any:
    """floor(log₂ x) for positive x."""
    unbiased = builder.sub(builder.bitcast(x, _INTS), _ints(_ONE_BITS))
    return builder.sitofp(builder.ashr(unbiased, _ints(_MANTISSA_BITS)), _FLOATS)


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _is_short(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.int16 and array.layout == "C"


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = _SHORTS if _is_short(signature.args[0]) else _FLOATS
    return builder.gep(builder.bitcast(data, row.as_pointer()), [values[1]])


@_primitive
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a lane array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, values), align=4)

    return (_lanes(array, types.intp), generate) if _is_float32(array) else None


@_primitive
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of a lane array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _broadcast(context, builder, values[2], signature.args[2])
        builder.store(vector, _row_address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, value), generate) if _is_float32(array) else None


@_primitive
def load_short(_: Any, array: Any, row: Any) -> Any:
    """One row of a short array, as whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.load(_row_address(context, builder, signature, values), align=2), _FLOATS)

    return (_lanes(array, types.intp), generate) if _is_short(array) else None


@_primitive
def store_short(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write the nearest whole numbers, which must fit in 16 bits, to one row of a short array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = builder.fptosi(_call(builder, f"llvm.rint.v{LANES}f32", _FLOATS, values[2]), _INTS)
        # Processors narrow fastest with saturation, and these limits let LLVM see that it may.
        for name, limit in (("smax", -(2**15)), ("smin", 2**15 - 1)):
            whole = _call(builder, f"llvm.{name}.v{LANES}i32", _INTS, whole, _ints(limit))
        builder.store(builder.trunc(whole, _SHORTS), _row_address(context, builder, signature, values), align=2)

    return (types.void(array, types.intp, _lanes), generate) if _is_short(array) else None


@_primitive
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start moving a row into the cache. A row outside the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_row_address(context, builder, signature, values), cgutils.voidptr_t)
        for_reading, keep_close, data_cache = _INT(0), _INT(3), _INT(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, data_cache)

    return types.void(array, types.intp), generate


@_primitive
def gather_pair(_: Any, table: Any, index: Any) -> Any:
    """`table.flat[index]` and the entry after it in each lane, for whole indices inside a float32 table."""
    pair = types.UniTuple(_lanes, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, wide = context.make_array(table)(context, builder, values[0]).data, ir.IntType(64)
        indices, both = builder.fptosi(values[1], _INTS), ir.VectorType(wide, LANES)(ir.Undefined)
        for lane in map(_INT, range(LANES)):
            address = builder.bitcast(builder.gep(data, [builder.extract_element(indices, lane)]), wide.as_pointer())
            both = builder.insert_element(both, builder.load(address, align=4), lane)
        both = builder.bitcast(both, ir.VectorType(ir.FloatType(), 2 * LANES))
        halves = [builder.shuffle_vector(both, both, _INTS(list(range(side, 2 * LANES, 2)))) for side in (0, 1)]
        return context.make_tuple(builder, pair, halves)

    return (pair(table, _lanes), generate) if _is_float32(table) else None


@_primitive
def lane_of(_: Any, x: Any, lane: Any) -> Any:
    """The number in one lane."""
    return types.float32(_lanes, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@_primitive
def any_positive(_: Any, x: Any) -> Any:
    """Is any lane above zero?"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.fcmp_ordered(">", values[0], _FLOATS([0.0] * LANES))
        return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(_lanes), generate


@_primitive
def registers(_: Any, count: Any) -> Any:
    """Stack space for a constant number of lane values, which LLVM keeps in registers once loops unroll."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, _FLOATS, size=count.literal_value)

    return types.CPointer(_lanes)(count), generate
