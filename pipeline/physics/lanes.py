"""Arithmetic on several steps at once, which writes the processor's vector instructions.

A function over `Lanes` is plain Python that runs once, while a kernel is compiled: each operation
appends one LLVM instruction to the kernel. So a Python `if` or `for` chooses what is compiled and
costs nothing afterwards; a choice per step is `where`, and `loops.py` has the run-time loops.

Nothing is left to LLVM's loop vectoriser, which adds a scalar remainder to every loop, takes
seconds to compile, and gives up on a loop that has another inside it.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

DOUBLE = ir.DoubleType()
_FAST = ("nnan", "ninf", "nsz", "contract")
"""LLVM may not reorder: the rules are written so that what holds for all steps is done once."""


class Target(NamedTuple):
    """The kernel being compiled: numba's context, its IR builder, and the lanes per vector."""

    context: Any
    builder: Any
    width: int


target: ContextVar[Target] = ContextVar("target")


def _arithmetic(name: str, swap: bool = False) -> Callable[["Lanes", "Lanes | float"], "Lanes"]:
    def method(self: "Lanes", other: "Lanes | float") -> "Lanes":
        a, b = (lanes(other), self) if swap else (self, lanes(other))
        return Lanes(getattr(target.get().builder, name)(a.ir, b.ir, flags=_FAST))

    return method


def _comparison(sign: str) -> Callable[["Lanes", "Lanes | float"], "Lanes"]:
    def method(self: "Lanes", other: "Lanes | float") -> "Lanes":
        return Lanes(target.get().builder.fcmp_ordered(sign, self.ir, lanes(other).ir))

    return method


class Lanes:
    """A number or a boolean for each of the steps in one vector."""

    def __init__(self, value: Any) -> None:
        self.ir = value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swap=True)
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")

    def __and__(self, other: "Lanes") -> "Lanes":
        return Lanes(target.get().builder.and_(self.ir, other.ir))

    def __or__(self, other: "Lanes") -> "Lanes":
        return Lanes(target.get().builder.or_(self.ir, other.ir))

    def __invert__(self) -> "Lanes":
        return Lanes(target.get().builder.xor(self.ir, lanes(True).ir))

    def __bool__(self) -> bool:
        raise TypeError("lanes have no value while a kernel is compiled; use `where`")


def lanes(value: "Lanes | float | ir.Value") -> Lanes:
    """Returns the same number or boolean in every lane."""
    if isinstance(value, Lanes):
        return value
    _, builder, width = target.get()
    if isinstance(value, bool):
        return Lanes(ir.Constant(ir.VectorType(ir.IntType(1), width), [int(value)] * width))
    kind = ir.VectorType(DOUBLE, width)
    if not isinstance(value, ir.Value):
        return Lanes(ir.Constant(kind, [float(value)] * width))
    number = value if value.type == DOUBLE else builder.sitofp(value, DOUBLE)
    first = builder.insert_element(kind(ir.Undefined), number, cgutils.int32_t(0))
    return Lanes(builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, width)(None)))


def _call(name: str, result: Any, *values: Any) -> Any:
    _, builder, width = target.get()
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{width}f64")
    return builder.call(function, values, fastmath=_FAST)


def _function(name: str) -> Callable[..., Lanes]:
    def function(*arguments: Lanes | float) -> Lanes:
        values = [lanes(argument).ir for argument in arguments]
        return Lanes(_call(name, values[0].type, *values))

    return function


sqrt, _nearest_integer = _function("sqrt"), _function("rint")
greater, lesser = _function("maxnum"), _function("minnum")


def where(condition: Lanes, value: Lanes | float, other: Lanes | float = 0.0) -> Lanes:
    """Returns `value` in the lanes in which the condition holds, and `other` in the rest."""
    return Lanes(target.get().builder.select(condition.ir, lanes(value).ir, lanes(other).ir))


def total(value: Lanes) -> Lanes:
    """Returns the sum over the lanes, in every lane."""
    return lanes(_call("vector.reduce.fadd", DOUBLE, DOUBLE(0.0), value.ir))


def highest(value: Lanes) -> Lanes:
    """Returns the maximum over the lanes, in every lane."""
    return lanes(_call("vector.reduce.fmax", DOUBLE, value.ir))


def _polynomial(x: Lanes, coefficients: list[float]) -> Lanes:
    result = lanes(0)
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


def raised(base: Lanes, exponent: Lanes) -> Lanes:
    """Returns a positive base to a power, within 1e-13 for results between 1e-99 and 1e99.

    The C library's `pow` takes one lane at a time, and would be nine tenths of a kernel's work.
    Here the powers of two are moved in the exponent's bits, and what is left has a short expansion.
    """
    _, builder, width = target.get()
    wide, narrow = (ir.VectorType(ir.IntType(bits), width) for bits in (64, 32))
    bits, digits = builder.bitcast(base.ir, wide), wide([52] * width)
    twos = builder.ashr(builder.sub(bits, builder.bitcast(lanes(0.5**0.5).ir, wide)), digits)
    near_one = Lanes(builder.bitcast(builder.sub(bits, builder.shl(twos, digits)), base.ir.type))
    z = (near_one - 1) / (near_one + 1)
    log2 = z * _polynomial(z * z, [2 / math.log(2) / n for n in range(1, 21, 2)])
    out_log2 = exponent * (log2 + Lanes(builder.sitofp(builder.trunc(twos, narrow), base.ir.type)))
    whole = _nearest_integer(out_log2)
    rest = _polynomial(out_log2 - whole, [math.log(2) ** n / math.factorial(n) for n in range(13)])
    shift = builder.shl(builder.sext(builder.fptosi(whole.ir, narrow), wide), digits)
    return Lanes(builder.bitcast(builder.add(builder.bitcast(rest.ir, wide), shift), base.ir.type))
