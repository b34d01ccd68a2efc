"""The LLVM code behind the operations of `kernels.vector` that touch memory, which threads may share."""

import itertools
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from ..vector import FEW, LANES
from .lowering import INDEX, Vector, call_by_name, shuffle
from .target import checks_bounds


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int = LANES) -> Any:
    """A pointer to the vector that starts at an item of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(Vector(kind.dtype, lanes)).as_pointer())


def _loader(lanes: int) -> Any:
    def define(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, array, values[0], values[1], lanes), align=1)

        return Vector(array.dtype, lanes)(array, types.intp), emit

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

    return types.void(array, types.intp, Vector(array.dtype)), emit


def _prefetcher(*, to_write: bool) -> Any:
    def define(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            pointer = builder.bitcast(_address(context, builder, array, *values), ir.IntType(8).as_pointer())
            purpose, into_second_level, as_data = INDEX(int(to_write)), INDEX(2), INDEX(1)
            call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, purpose, into_second_level, as_data])

        return types.void(array, types.intp), emit

    return intrinsic(define)


prefetch, claim = _prefetcher(to_write=False), _prefetcher(to_write=True)


def _interleaved(builder: Any, rows: list[Any], within_quarters: bool) -> list[Any]:
    """Interleave rows two by two: the lanes within each quarter of a vector, or else the whole quarters.

    Twice one way transposes each 4×4 block, and twice the other moves the blocks. Processors have quick instructions
    for both, which they lack for an interleaving of all sixteen lanes.
    """
    result = list(rows)
    for group, pair, half in itertools.product(range(4), range(2), range(2)):
        order = []
        for quarter, item in itertools.product(range(4), range(4)):
            if within_quarters:
                order.append(item % 2 * LANES + 4 * quarter + 2 * half + item // 2)
            else:
                order.append(quarter // 2 * LANES + 4 * (2 * (quarter % 2) + half) + item)
        if within_quarters:
            first, second, target = 4 * group + pair, 4 * group + pair + 2, 4 * group + 2 * pair + half
        else:
            first, second, target = group + 8 * pair, group + 8 * pair + 4, group + 4 * pair + 8 * half
        result[target] = shuffle(builder, rows[first], rows[second], order)
    return result


@intrinsic
def _transpose(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, array, values[0], values[1])
        places = [builder.gep(first, [INDEX(row)]) for row in range(LANES)]
        rows = [builder.load(place, align=1) for place in places]
        for within_quarters in (True, True, False, False):
            rows = _interleaved(builder, rows, within_quarters)
        for row, place in zip(rows, places, strict=True):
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
