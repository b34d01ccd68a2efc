"""The LLVM code that takes a frame apart again. As Python, numba would have to compile it on a first run."""

import importlib
import itertools
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .frames import DATA_WORD, SHAPE_WORD

_WORD = ir.IntType(64)


class Borrowed(types.Array):
    """An array whose memory Python owns. Counting references to it would be a large part of the code to compile."""

    def __init__(self, dtype: Any, ndim: int, layout: str) -> None:
        super().__init__(dtype, ndim, layout, name=f"Borrowed({dtype}, {ndim}, {layout})")

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, readonly: Any = None) -> "Borrowed":
        """The type of a view."""
        return Borrowed(dtype or self.dtype, self.ndim if ndim is None else ndim, layout or self.layout)


@register_model(Borrowed)
class _BorrowedModel(models.ArrayModel):
    def traverse(self, builder: Any) -> list[Any]:
        return []

    def inner_models(self) -> list[Any]:
        return []


def _type_of(kind: Any) -> Any:
    """numba's type for one item of a frame's signature."""
    if kind in ("thread", "whole"):
        return types.int64
    if kind == "real":
        return types.float64
    if kind[0] == "array":
        _, dtype, axes = kind
        return Borrowed(numba.from_dtype(np.dtype(dtype)), axes, "C")
    _, module, name, parts = kind
    own_class = getattr(importlib.import_module(module), name)
    return types.BaseTuple.from_types([_type_of(part) for part in parts], own_class)


class _Reader:
    """Emits the reading of a frame's words, in their order."""

    def __init__(self, context: Any, builder: Any, frame: Any, thread: Any) -> None:
        self.context, self.builder, self.frame, self.thread = context, builder, frame, thread
        self.places: Iterator[int] = itertools.count()

    def word(self) -> Any:
        return self.builder.load(self.builder.gep(self.frame, [_WORD(next(self.places))]))

    def word_at(self, address: Any, place: int) -> Any:
        words = self.builder.inttoptr(address, _WORD.as_pointer())
        return self.builder.load(self.builder.gep(words, [_WORD(place)]))

    def value(self, kind: Any) -> Any:
        if kind == "thread":
            return self.thread
        if kind == "whole":
            return self.word()
        if kind == "real":
            return self.builder.bitcast(self.word(), ir.DoubleType())
        if kind[0] == "array":
            return self.array(_type_of(kind))
        return self.context.make_tuple(self.builder, _type_of(kind), [self.value(part) for part in kind[-1]])

    def array(self, kind: Borrowed) -> Any:
        builder, array = self.builder, self.context.make_array(kind)(self.context, self.builder)
        description = self.word()
        array.data = builder.inttoptr(self.word_at(description, DATA_WORD), array.data.type)
        shape = [self.word_at(self.word_at(description, SHAPE_WORD), axis) for axis in range(kind.ndim)]
        item_bytes, items, strides = _WORD(kind.dtype.bitwidth // 8), _WORD(1), list[Any]()
        for size in reversed(shape):
            strides.insert(0, builder.mul(items, item_bytes))
            items = builder.mul(items, size)
        axes = types.UniTuple(types.int64, kind.ndim)
        array.shape, array.strides = (self.context.make_tuple(builder, axes, each) for each in (shape, strides))
        array.nitems, array.itemsize = items, item_bytes
        return array._getvalue()


def unpacker(signature: tuple[Any, ...]) -> Any:
    """A function for compiled code, from a frame's address and the thread's number to the tuple of arguments."""
    whole = ("tuple", "builtins", "tuple", signature)

    def unpack(typing: Any, frame: Any, thread: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _Reader(context, builder, *values).value(whole)

        return _type_of(whole)(frame, thread), emit

    return intrinsic(unpack)
