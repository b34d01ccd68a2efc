"""The LLVM code behind the arithmetic of `kernels.vector`, through numba's interface for extensions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..vector import LANES

INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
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
    def typer(left: Any, right: Any) -> Vector | None:
        vectors = {side for side in (left, right) if isinstance(side, Vector)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return Vector(types.boolean, vector.lanes) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = next(side for side in signature.args if isinstance(side, Vector))
        sides = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, given, wanted) for value, given in sides))

    type_callable(function)(lambda context: typer)
    for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *sides)(lower)


def _unary(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: value if isinstance(value, Vector) else None)
    lower_builtin(function, Vector)(lambda context, builder, signature, values: emit(builder, values[0]))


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
    def define(typing: Any, left: Vector, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b = values[0], _spread(context, builder, values[1], right, left)
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

        return left(left, right), emit

    return intrinsic(define)


maximum, minimum = _choice(">"), _choice("<")


@intrinsic
def multiply(typing: Any, left: Vector, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], _spread(context, builder, values[1], right, left))
        return _call(builder, "arithmetic.fence", product)

    return left(left, right), emit


@intrinsic
def sqrt(typing: Any, value: Vector) -> Any:
    return value(value), lambda context, builder, signature, values: _call(builder, "sqrt", values[0])


@intrinsic
def where(typing: Any, mask: Vector, yes: Any, no: Vector) -> Any:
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
def bits(typing: Any, mask: Vector) -> Any:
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
    vector = Vector(like.dtype)
    return vector(like, value), lambda context, builder, _, values: _spread(context, builder, values[1], value, vector)


@intrinsic
def widen(typing: Any, value: Vector) -> Any:
    wide = Vector(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if value == wide:
            return values[0]
        if isinstance(value.dtype, types.Float):
            return builder.fpext(values[0], context.get_value_type(wide))
        to_float = builder.sitofp if value.dtype.signed else builder.uitofp
        return to_float(values[0], context.get_value_type(wide))

    return wide(value), emit


@intrinsic
def convert(typing: Any, value: Vector, like: Any) -> Any:
    wanted = Vector(like.dtype)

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
def swap_pairs(typing: Any, value: Vector) -> Any:
    order = [lane ^ 1 for lane in range(LANES)]
    return value(value), lambda context, builder, signature, values: shuffle(builder, values[0], values[0], order)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, half = values[0], LANES // 2
        while half:
            lanes = combine(builder, lanes, shuffle(builder, lanes, lanes, [lane ^ half for lane in range(LANES)]))
            half //= 2
        return builder.extract_element(lanes, INDEX(0))

    def define(typing: Any, value: Vector) -> Any:
        return value.dtype(value), emit

    return intrinsic(define)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
greatest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
