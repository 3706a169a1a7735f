"""Run-time loops and memory for code over `Lanes`, and the way into it from numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pipeline.physics.lanes import DOUBLE, Lanes, Target, lanes, target

BLOCK = 8
"""Steps in the widest vector. Loops run over whole blocks."""

Index = Any
"""A Python integer, or one that is known at run time."""


class Variable:
    """Lanes that are carried from one turn of a run-time loop to the next."""

    def __init__(self, value: Lanes | float) -> None:
        self._slot = cgutils.alloca_once_value(target.get().builder, lanes(value).ir)

    def get(self) -> Lanes:
        """Returns what was last set."""
        return Lanes(target.get().builder.load(self._slot))

    def set(self, value: Lanes) -> None:
        """Replaces the value."""
        target.get().builder.store(value.ir, self._slot)


def _index(value: Index) -> Any:
    return cgutils.intp_t(value) if isinstance(value, int) else value


@contextmanager
def repeat(begin: Index, end: Index) -> Iterator[Index]:
    """A loop at run time around the body. Yields its counter, which stays below `end`."""
    limits = map(_index, (begin, end, 1))
    with cgutils.for_range_slice(target.get().builder, *limits) as (counter, _):
        yield counter


class Cursor:
    """A place in the steps of some blocks, which loops inside `until_done` move on in turns."""

    def __init__(self, begin: Index, end: Index) -> None:
        builder = target.get().builder
        first, self._end = (builder.mul(_index(block), _index(BLOCK)) for block in (begin, end))
        self._at = cgutils.alloca_once_value(builder, first)

    @contextmanager
    def _while_before(self, end: Index) -> Iterator[tuple[Index, Any]]:
        builder = target.get().builder
        test, body, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        at = builder.load(self._at)
        builder.cbranch(builder.icmp_signed("<", at, end), body, done)
        builder.position_at_end(body)
        yield at, done
        builder.branch(test)
        builder.position_at_end(done)

    @contextmanager
    def until_done(self) -> Iterator[None]:
        """A loop around the body, which must move the cursor, until no step is left."""
        with self._while_before(self._end):
            yield

    @contextmanager
    def vectors(self, most: int | None = None) -> Iterator[Index]:
        """A loop over the next vectors, or `most` of them. Yields the first step of each."""
        _, builder, width = target.get()
        end = self._end
        if most is not None:
            limit = builder.add(builder.load(self._at), _index(most * width))
            end = builder.select(builder.icmp_signed("<", limit, end), limit, end)
        with self._while_before(end) as (at, self._done):
            yield at
            builder.store(builder.add(at, _index(width)), self._at)

    def stop_unless(self, truth: Lanes) -> None:
        """Leaves the loop over `vectors` at this vector, unless the truth holds in every lane."""
        _, builder, width = target.get()
        bits, onward = ir.IntType(width), builder.append_basic_block()
        everywhere = builder.icmp_signed("==", builder.bitcast(truth.ir, bits), bits(-1))
        builder.cbranch(everywhere, onward, self._done).set_weights([99, 1])
        builder.position_at_end(onward)


def _first_at_least(rising: Any, row: int, least: float) -> int:
    low, count = 0, rising.shape[1]
    while count > 1:  # the same turns for every value, so that no branch is mispredicted
        half = count >> 1
        low += half * (rising[row, low + half - 1] < least)
        count -= half
    return int(low + (rising[row, low] < least))


class KernelArray:
    """An array that the kernel is given. Nothing checks an index."""

    def __init__(self, kind: Any, value: Any) -> None:
        context, builder, _ = target.get()
        self._kind, self._value = kind, value
        self._array = context.make_array(kind)(context, builder, value)
        self.shape = cgutils.unpack_tuple(builder, self._array.shape)

    def _address(self, at: tuple[Index, ...], vector: bool = False) -> Any:
        context, builder, width = target.get()
        item = cgutils.get_item_pointer(
            context, builder, self._kind, self._array, [_index(each) for each in at]
        )
        return builder.bitcast(item, ir.VectorType(DOUBLE, width).as_pointer()) if vector else item

    def item(self, *at: Index) -> Index:
        """Returns one element, as a counter or for `lanes`."""
        return target.get().builder.load(self._address(at))

    def set_item(self, value: Lanes, *at: Index) -> None:
        """Writes the first lane to one element."""
        builder = target.get().builder
        builder.store(builder.extract_element(value.ir, cgutils.int32_t(0)), self._address(at))

    def vector(self, *at: Index) -> Lanes:
        """Returns one element a lane, from `at` on along the last axis."""
        return Lanes(target.get().builder.load(self._address(at, vector=True), align=8))

    def set_vector(self, value: Lanes, *at: Index) -> None:
        """Writes one element a lane, from `at` on along the last axis."""
        target.get().builder.store(value.ir, self._address(at, vector=True), align=8)

    def bisect(self, row: int, least: Lanes) -> Index:
        """Returns where a rising row, which is not empty, reaches the first lane of `least`."""
        context, builder, _ = target.get()
        value = builder.extract_element(least.ir, cgutils.int32_t(0))
        signature = types.intp(self._kind, types.intp, types.float64)
        return context.compile_internal(
            builder, _first_at_least, signature, (self._value, _index(row), value)
        )


def traced(function: Callable[..., None]) -> Any:
    """Returns a function over lanes as one that numba's code can call: `f(constant, (a, b))`.

    The constant is an integer that chooses what is compiled. Arrays arrive as `KernelArray`.
    """

    def typed(_: Any, constant: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            features = context.codegen().magic_tuple()[2].split(",")
            token = target.set(Target(context, builder, 8 if "+avx512f" in features else 4))
            # Vectors that spill to the stack must not straddle cache lines.
            builder.function.attributes.alignstack = 64
            builder.function.attributes.add("noinline")
            try:
                given = zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
                function(
                    constant.literal_value,
                    *(KernelArray(k, v) if isinstance(k, types.Array) else v for k, v in given),
                )
            finally:
                target.reset(token)

        is_constant = isinstance(constant, types.IntegerLiteral)
        return (types.void(constant, arguments), emit) if is_constant else None

    return intrinsic(prefer_literal=True)(typed)
