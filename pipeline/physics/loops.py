"""Run-time loops and memory for code over `Lanes`, and the means to call that code from numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from pipeline.physics.lanes import DOUBLE, Lanes, Target, lanes, target

BLOCK = 8
"""Steps in the widest vector. Loops run over whole blocks."""

Index = Any
"""A Python integer, or one that is known at run time."""


class Variable:
    """Lanes that keep their value from one iteration of a run-time loop to the next."""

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
    """Repeats the body at run time. Yields the loop's counter, which stays below `end`."""
    limits = map(_index, (begin, end, 1))
    with cgutils.for_range_slice(target.get().builder, *limits) as (counter, _):
        yield counter


@contextmanager
def _while_less(low: Callable[[], Index], high: Callable[[], Index]) -> Iterator[Any]:
    """Repeats the body at run time while `low()` is less than `high()`. Yields the loop's exit."""
    builder = target.get().builder
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", _index(low()), _index(high())), body, done)
    builder.position_at_end(body)
    yield done
    builder.branch(test)
    builder.position_at_end(done)


class Cursor:
    """A position in the steps of some blocks. The loops inside `until_done` advance it in turn."""

    def __init__(self, begin: Index, end: Index) -> None:
        builder = target.get().builder
        first, self._end = (builder.mul(_index(block), _index(BLOCK)) for block in (begin, end))
        self._at = cgutils.alloca_once_value(builder, first)

    def _position(self) -> Index:
        return target.get().builder.load(self._at)

    @contextmanager
    def until_done(self) -> Iterator[None]:
        """Repeats the body, which must advance the cursor, until no step is left."""
        with _while_less(self._position, lambda: self._end):
            yield

    @contextmanager
    def vectors(self, most: int | None = None) -> Iterator[Index]:
        """Loops over the remaining vectors, `most` at most. Yields the first step of each."""
        _, builder, width = target.get()
        end = self._end
        if most is not None:
            limit = builder.add(self._position(), _index(most * width))
            end = builder.select(builder.icmp_signed("<", limit, end), limit, end)
        with _while_less(self._position, lambda: end) as self._done:
            at = self._position()
            yield at
            builder.store(builder.add(at, _index(width)), self._at)

    def stop_unless(self, condition: Lanes) -> None:
        """Leaves the loop over `vectors` here, unless the condition holds in every lane."""
        _, builder, width = target.get()
        bits, onward = ir.IntType(width), builder.append_basic_block()
        everywhere = builder.icmp_signed("==", builder.bitcast(condition.ir, bits), bits(-1))
        builder.cbranch(everywhere, onward, self._done).set_weights([99, 1])
        builder.position_at_end(onward)


class KernelArray:
    """An array that the kernel is given. Nothing checks an index."""

    def __init__(self, kind: Any, value: Any) -> None:
        context, builder, _ = target.get()
        self._kind = kind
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
        """Returns one element per lane, starting at `at` and going along the last axis."""
        return Lanes(target.get().builder.load(self._address(at, vector=True), align=8))

    def set_vector(self, value: Lanes, *at: Index) -> None:
        """Writes one element per lane, starting at `at` and going along the last axis."""
        target.get().builder.store(value.ir, self._address(at, vector=True), align=8)

    def bisect(self, row: int, least: Lanes) -> Index:
        """Returns where a rising row, which is not empty, reaches the first lane of `least`."""
        builder = target.get().builder
        value = builder.extract_element(least.ir, cgutils.int32_t(0))
        low, count = (cgutils.alloca_once_value(builder, n) for n in (_index(0), self.shape[1]))

        def is_less(at: Index) -> Index:
            return builder.zext(builder.fcmp_ordered("<", self.item(row, at), value), at.type)

        # Every value takes the same number of turns, so that no branch is mispredicted.
        with _while_less(lambda: 1, lambda: builder.load(count)):
            first, half = builder.load(low), builder.ashr(builder.load(count), _index(1))
            last_of_half = builder.add(first, builder.sub(half, _index(1)))
            builder.store(builder.add(first, builder.mul(half, is_less(last_of_half))), low)
            builder.store(builder.sub(builder.load(count), half), count)
        return builder.add(builder.load(low), is_less(builder.load(low)))


def vector_width() -> int:
    """Returns the lanes in a vector: 8 if numba compiles for AVX-512, and otherwise 4."""
    features = config.CPU_FEATURES
    if features is None and config.ENABLE_AVX:
        with suppress(RuntimeError):  # LLVM cannot read the features of every processor.
            features = binding.get_host_cpu_features().flatten()
    return 8 if "+avx512f" in (features or "").split(",") else 4


def traced(function: Callable[..., None]) -> Any:
    """Returns a function over lanes as one that numba's code can call: `f(constant, (a, b))`.

    The constant is an integer that chooses what is compiled. Arrays arrive as `KernelArray`.
    """

    def typed(_: Any, constant: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            token = target.set(Target(context, builder, vector_width()))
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
