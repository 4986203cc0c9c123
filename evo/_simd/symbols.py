"""Stand-ins for a kernel's numbers. Arithmetic on them does not compute: it writes LLVM instructions.

LLVM splits a vector for AVX2 or NEON, so there is one code path for every processor.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from llvmlite import ir
from numba.core import cgutils

LANES = 16
ROUNDER = 1.5 * 2**23  # Around this number, float32 holds only whole numbers.

INT, LONG = ir.IntType(32), ir.IntType(64)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTS = ir.VectorType(INT, LANES)
SHORTS = ir.VectorType(ir.IntType(16), LANES)
_FAST = ("nsz", "contract", "nnan", "ninf")

# What stands in for each of NumPy's functions, so that a formula in plain NumPy also runs on symbols.
NUMPY_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.absolute: abs,
}

_builders: list[Any] = []  # numba compiles under one lock, so no two threads are here at once.


@contextmanager
def writing_to(target: Any) -> Iterator[None]:
    _builders.append(target)
    try:
        yield
    finally:
        _builders.pop()


def builder() -> Any:
    if not _builders:
        raise TypeError("operations on lanes exist only inside a kernel")
    return _builders[-1]


def call(name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder().call(cgutils.get_or_insert_function(builder().module, signature, name), values)


class Symbol:
    def __init__(self, code: Any) -> None:
        self._code = code

    @property
    def code(self) -> Any:
        return self._code

    def __bool__(self) -> NoReturn:
        raise TypeError("this value is known only when the kernel runs; branch on it with `when`")

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        return self.__array_function__(function if method == "__call__" else None, (), arguments, options)

    def __array_function__(self, function: Any, kinds: object, arguments: tuple[Any, ...], options: object) -> Any:
        if function not in NUMPY_FUNCTIONS or options:
            return NotImplemented
        return NUMPY_FUNCTIONS[function](*map(_plain, arguments))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("this value is known only when the kernel runs, so it cannot be put in an array")


def _plain(value: Any) -> Any:
    """NumPy's scalars would hand the arithmetic back to NumPy."""
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("an array of NumPy's cannot meet lanes; pass it to the kernel as an argument")
    return value.item() if isinstance(value, np.ndarray | np.generic) else value


def as_vector(value: Any) -> Any:
    """The code for lanes, or for one number in every lane."""
    if not isinstance(value, Symbol):
        return FLOATS([float(value)] * LANES)
    if (code := value.code).type == FLOATS:
        return code
    if isinstance(code.type, ir.IntType):
        code = builder().sitofp(as_long(value), ir.FloatType())
    elif code.type == ir.DoubleType():
        code = builder().fptrunc(code, ir.FloatType())
    first = builder().insert_element(FLOATS(ir.Undefined), code, INT(0))
    return builder().shuffle_vector(first, FLOATS(ir.Undefined), INTS(None))


def as_long(value: Any) -> Any:
    return builder().zext(value.code, LONG) if isinstance(value, Whole) else LONG(operator.index(value))


def _of_floats(instruction: str, is_reflected: bool = False) -> Callable[[Any, Any], "Vector"]:
    def operation(*operands: Any) -> "Vector":
        x, y = map(as_vector, operands[::-1] if is_reflected else operands)
        return Vector(getattr(builder(), instruction)(x, y, flags=_FAST))

    return operation


class Mask(Symbol):
    """A truth value in each lane, for `np.where`."""


def _lanewise_comparison(relation: str) -> Callable[[Any, Any], Any]:
    return lambda x, y: Mask(builder().fcmp_ordered(relation, as_vector(x), as_vector(y)))


class Vector(Symbol):
    """A float32 in each lane."""

    __add__, __radd__ = _of_floats("fadd"), _of_floats("fadd", True)
    __sub__, __rsub__ = _of_floats("fsub"), _of_floats("fsub", True)
    __mul__, __rmul__ = _of_floats("fmul"), _of_floats("fmul", True)
    __truediv__, __rtruediv__ = _of_floats("fdiv"), _of_floats("fdiv", True)
    __lt__, __le__, __gt__, __ge__ = map(_lanewise_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_lanewise_comparison, ("==", "!="))

    def __neg__(self) -> "Vector":
        return Vector(builder().fneg(as_vector(self)))

    def __abs__(self) -> "Vector":
        return Vector(call(f"llvm.fabs.v{LANES}f32", FLOATS, as_vector(self)))

    def __pow__(self, exponent: int) -> "Vector":
        if not isinstance(exponent, int) or exponent < 1:
            raise TypeError(f"lanes take only whole powers from 1, not {exponent!r}; use `sqrt`, `exp` or a division")
        if exponent == 1:
            return Vector(self.code)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half


def _of_wholes(instruction: str, is_reflected: bool = False) -> Callable[[Any, Any], Any]:
    def operation(*operands: Any) -> Any:
        if isinstance(operands[1], Vector | float | np.floating):
            return _of_floats(f"f{instruction}", is_reflected)(*operands)
        return Whole(getattr(builder(), instruction)(*map(as_long, operands[::-1] if is_reflected else operands)))

    return operation


def _comparison(relation: str) -> Callable[[Any, Any], Any]:
    return lambda x, y: Whole(builder().icmp_signed(relation, as_long(x), as_long(y)))


class Whole(Symbol):
    """One integer for all lanes: a count, an index, or a truth value."""

    __add__, __radd__ = _of_wholes("add"), _of_wholes("add", True)
    __sub__, __rsub__ = _of_wholes("sub"), _of_wholes("sub", True)
    __mul__, __rmul__ = _of_wholes("mul"), _of_wholes("mul", True)
    __and__, __or__ = _of_wholes("and_"), _of_wholes("or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))

    def __mod__(self, other: Any) -> "Whole":
        """With the sign of the divisor, as in Python."""
        divisor = as_long(other)
        rest = builder().srem(as_long(self), divisor)
        is_opposed = builder().icmp_signed("<", builder().xor(rest, divisor), LONG(0))
        is_short = builder().and_(is_opposed, builder().icmp_signed("!=", rest, LONG(0)))
        return Whole(builder().select(is_short, builder().add(rest, divisor), rest))

    def __floordiv__(self, other: Any) -> "Whole":
        return Whole(builder().sdiv(as_long(self - self % other), as_long(other), flags=["exact"]))

    def __rtruediv__(self, other: Any) -> Vector:
        return _of_floats("fdiv")(other, self)

    def __invert__(self) -> Any:
        """Logical negation."""
        return self == 0
