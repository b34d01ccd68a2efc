"""Marking functions as kernels, and calling them."""

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec, TypeVar

from . import loader
from .frames import Frame, Specialization

Helper = TypeVar("Helper", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")


class BoundKernel:
    """A kernel with its arguments, ready to be run any number of times. It releases the GIL, and keeps them alive."""

    def __init__(self, entry: loader.EntryPoint, frame: Frame, arguments: Sequence[Any]) -> None:
        self.entry, self.arguments, self.signature = entry, arguments, frame.signature
        self.words = bytearray(struct.pack(frame.codes, *frame.values))
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.words))

    def replace_last(self, *arguments: Any) -> None:
        """By others of the same types. That is much quicker than binding them all again."""
        frame, kept = Frame(arguments), len(self.arguments) - len(arguments)
        if frame.signature != self.signature[kept:]:
            raise TypeError("a kernel's new arguments must have the types of the old ones")
        packed = struct.pack(frame.codes, *frame.values)
        self.words[len(self.words) - len(packed) :] = packed
        self.arguments = (*self.arguments[:kept], *arguments)

    def __call__(self, thread: int = 0) -> None:
        if not self.entry.function(self.address, thread):
            raise IndexError("a kernel reached outside an array")


class Kernel(Generic[Arguments]):
    """A function that Python calls. It is compiled, or loaded from the cache, once for each set of types.

    It takes contiguous arrays, numbers, and tuples or named tuples of those. It allocates and returns nothing.
    """

    def __init__(self, function: Callable[Arguments, None]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def bind(self, *arguments: Any) -> BoundKernel:
        frame = Frame(arguments)
        return BoundKernel(loader.entry_for(self._specialization(frame)), frame, arguments)

    def compile_ahead(self, *arguments: Any) -> None:
        """Say that a call with such types will come. If it needs compiling, that starts now, beside other work."""
        loader.compile_ahead(self._specialization(Frame(arguments)))

    def _specialization(self, frame: Frame) -> Specialization:
        return Specialization(self.function.__module__, self.function.__name__, frame.signature)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        self.bind(*arguments)()


kernel = Kernel


def helper(function: Helper) -> Helper:
    """Mark a function that only kernels call. It is inlined into them."""
    function.is_helper = True  # type: ignore[attr-defined]
    return function
