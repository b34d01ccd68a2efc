"""The LLVM code behind the operations of `vector`, through numba's interface for extensions."""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .target import checks_bounds, has_avx512
from .vector import FEW, LANES

INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"VectorType({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), INDEX(0))
    return shuffle(builder, first, empty, [0] * wanted.lanes)


def _call(builder: Any, name: str, value: Any) -> Any:
    suffix = f"v{LANES}{value.type.element.intrinsic_name}"
    return call_by_name(builder, f"llvm.{name}.{suffix}", value.type, [value])


def call_by_name(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(result, [each.type for each in arguments]), name)
    return builder.call(function, arguments)


def _binary(function: Callable[..., Any], emit: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> VectorType | None:
        vectors = {side for side in (left, right) if isinstance(side, VectorType)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return VectorType(types.boolean, vector.lanes) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = next(side for side in signature.args if isinstance(side, VectorType))
        sides = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, given, wanted) for value, given in sides))

    type_callable(function)(lambda context: typer)
    for sides in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *sides)(lower)


def _unary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: value if isinstance(value, VectorType) else None)
    lower_builtin(function, VectorType)(lambda context, builder, signature, values: emit(builder, values[0]))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


for _plain, _in_place, _name in (
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
):
    _binary(_plain, _arithmetic(_name))
    _binary(_in_place, _arithmetic(_name))
_binary(operator.ge, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), compares=True)
_binary(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)
_unary(operator.neg, lambda builder, value: builder.fneg(value))
_unary(abs, lambda builder, value: _call(builder, "fabs", value))


def _choice(comparison: str) -> Any:
    def define(typing: Any, left: VectorType, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b = values[0], _spread(context, builder, values[1], right, left)
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

        return left(left, right), emit

    return intrinsic(define)


maximum, minimum = _choice(">"), _choice("<")


@intrinsic
def multiply(typing: Any, left: VectorType, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], _spread(context, builder, values[1], right, left))
        return _call(builder, "arithmetic.fence", product)

    return left(left, right), emit


@intrinsic
def sqrt(typing: Any, value: VectorType) -> Any:
    return value(value), lambda context, builder, signature, values: _call(builder, "sqrt", values[0])


@intrinsic
def where(typing: Any, mask: VectorType, yes: Any, no: VectorType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], _spread(context, builder, values[1], yes, no), values[2])

    return no(mask, yes, no), emit


@intrinsic
def choose(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.float64(types.boolean, types.float64, types.float64), emit


@intrinsic
def bits(typing: Any, mask: VectorType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


def _zeros_counter(instruction: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, defined_for_zero = builder.trunc(values[0], ir.IntType(LANES)), ir.IntType(1)(0)
        return builder.zext(getattr(builder, instruction)(word, defined_for_zero), ir.IntType(64))

    def define(typing: Any, word: Any) -> Any:
        return types.int64(types.int64), emit

    return intrinsic(define)


trailing_zeros, leading_zeros = _zeros_counter("cttz"), _zeros_counter("ctlz")


@intrinsic
def full(typing: Any, like: Any, value: Any) -> Any:
    vector = VectorType(like.dtype)
    return vector(like, value), lambda context, builder, _, values: _spread(context, builder, values[1], value, vector)


@intrinsic
def widen(typing: Any, value: VectorType) -> Any:
    wide = VectorType(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if value == wide:
            return values[0]
        if isinstance(value.dtype, types.Float):
            return builder.fpext(values[0], context.get_value_type(wide))
        to_float = builder.sitofp if value.dtype.signed else builder.uitofp
        return to_float(values[0], context.get_value_type(wide))

    return wide(value), emit


@intrinsic
def convert(typing: Any, value: VectorType, like: Any) -> Any:
    wanted = VectorType(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(wanted)
        if value == wanted:
            return values[0]
        if isinstance(like.dtype, types.Float):
            resize = builder.fpext if like.dtype.bitwidth > value.dtype.bitwidth else builder.fptrunc
            return resize(values[0], kind)
        to_integer = builder.fptosi if like.dtype.signed else builder.fptoui
        return to_integer(_call(builder, "rint", values[0]), kind)

    return wanted(value, like), emit


@intrinsic
def swap_pairs(typing: Any, value: VectorType) -> Any:
    order = [lane ^ 1 for lane in range(LANES)]
    return value(value), lambda context, builder, signature, values: shuffle(builder, values[0], values[0], order)


def _shuffler(order: list[int]) -> Any:
    """Picks lanes from two vectors. Those of the second are numbered from LANES."""

    def define(typing: Any, first: VectorType, second: VectorType) -> Any:
        return first(first, first), lambda context, builder, signature, values: shuffle(
            builder, values[0], values[1], order
        )

    return intrinsic(define)


evens = _shuffler([2 * lane for lane in range(LANES)])
odds = _shuffler([2 * lane + 1 for lane in range(LANES)])
first_of = _shuffler([lane % 2 * LANES + lane // 2 for lane in range(LANES)])
second_of = _shuffler([lane % 2 * LANES + (LANES + lane) // 2 for lane in range(LANES)])
next_lanes = _shuffler([lane + 1 for lane in range(LANES)])
previous_lanes = _shuffler([lane + LANES - 1 for lane in range(LANES)])


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, half = values[0], LANES // 2
        while half:
            lanes = combine(builder, lanes, shuffle(builder, lanes, lanes, [lane ^ half for lane in range(LANES)]))
            half //= 2
        return builder.extract_element(lanes, INDEX(0))

    def define(typing: Any, value: VectorType) -> Any:
        return value.dtype(value), emit

    return intrinsic(define)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
greatest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int = LANES) -> Any:
    """A pointer to the vector that starts at an item of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [index]), context.get_value_type(VectorType(kind.dtype, lanes)).as_pointer()
    )


def _loader(lanes: int) -> Any:
    def define(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, array, values[0], values[1], lanes), align=1)

        return VectorType(array.dtype, lanes)(array, types.intp), emit

    unchecked = intrinsic(define)

    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def checked(array: Any, index: int) -> Any:
        _check(array, index, lanes)
        return unchecked(array, index)

    return checked if checks_bounds() else unchecked


@intrinsic
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, VectorType(array.dtype)), emit


def _prefetcher(*, to_write: bool) -> Any:
    def define(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            pointer = builder.bitcast(_address(context, builder, array, *values), ir.IntType(8).as_pointer())
            purpose, into_second_level, as_data = INDEX(int(to_write)), INDEX(2), INDEX(1)
            call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, purpose, into_second_level, as_data])

        return types.void(array, types.intp), emit

    return intrinsic(define)


prefetch, prefetch_write = _prefetcher(to_write=False), _prefetcher(to_write=True)


def _interleaved_lanes(builder: Any, rows: list[Any]) -> list[Any]:
    """Of rows two apart, within each group of four lanes. Doing it twice transposes each 4×4 block."""
    side, result = len(rows), list(rows)
    for top, pair, half in itertools.product(range(0, side, 4), range(2), range(2)):
        order = [item % 2 * side + left + 2 * half + item // 2 for left in range(0, side, 4) for item in range(4)]
        result[top + 2 * pair + half] = shuffle(builder, rows[top + pair], rows[top + pair + 2], order)
    return result


def _unzipped_blocks(builder: Any, rows: list[Any]) -> list[Any]:
    """Of rows four apart, the even groups of four lanes go to the upper half, and the odd groups to the lower."""
    side, result = len(rows), list(rows)
    for top, row, half in itertools.product(range(0, side, 8), range(4), range(2)):
        order = [left + item for left in range(4 * half, 2 * side, 8) for item in range(4)]
        result[(top + half * side) // 2 + row] = shuffle(builder, rows[top + row], rows[top + row + 4], order)
    return result


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The 4×4 blocks change places, and then each is transposed. Processors have quick instructions for both."""
    for _ in range(int(math.log2(len(rows) // 4))):
        rows = _unzipped_blocks(builder, rows)
    return _interleaved_lanes(builder, _interleaved_lanes(builder, rows))


@intrinsic
def _transpose(typing: Any, array: Any, index: Any) -> Any:
    """Tile by tile, so that the rows at work fit in the registers. Only with AVX-512 is the whole square one tile."""
    side = LANES if has_avx512() else LANES // 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def places(top: int, left: int) -> list[Any]:
            starts = [builder.add(values[1], values[1].type(row * LANES + left)) for row in range(top, top + side)]
            return [_address(context, builder, array, values[0], start, side) for start in starts]

        for top, left in itertools.combinations_with_replacement(range(0, LANES, side), 2):
            corners = [(top, left)] if top == left else [(top, left), (left, top)]
            tiles = [[builder.load(place, align=1) for place in places(*corner)] for corner in corners]
            for tile, target in zip(tiles, reversed(corners), strict=True):
                for row, place in zip(_transposed(builder, tile), places(*target), strict=True):
                    builder.store(row, place, align=1)

    return types.void(array, types.intp), emit


@intrinsic
def call_entry(typing: Any, address: Any, frame: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, pointer = ir.IntType(64), ir.IntType(8).as_pointer()
        entry = builder.inttoptr(values[0], ir.FunctionType(word, [pointer, word]).as_pointer())
        return builder.call(entry, [builder.inttoptr(values[1], pointer), values[2]])

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def pause(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if builder.module.triple.startswith("x86"):
            call_by_name(builder, "llvm.x86.sse2.pause", ir.VoidType(), [])
        elif builder.module.triple.startswith(("aarch64", "arm64")):
            call_by_name(builder, "llvm.aarch64.hint", ir.VoidType(), [ir.IntType(32)(1)])  # YIELD

    return types.void(), emit


@intrinsic
def peek(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counters)(context, builder, values[0]).data
        return builder.load_atomic(builder.gep(data, [values[1]]), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def fetch_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counters)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), emit


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _check(array: Any, index: int, items: int) -> None:
    if index < 0 or index + items > array.size:
        raise IndexError


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _checked_store(array: Any, index: int, value: Any) -> None:
    _check(array, index, LANES)
    _store(array, index, value)


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _checked_transpose(array: Any, index: int) -> None:
    _check(array, index, LANES * LANES)
    _transpose(array, index)


load, load_few = _loader(LANES), _loader(FEW)
store = _checked_store if checks_bounds() else _store
transpose = _checked_transpose if checks_bounds() else _transpose
