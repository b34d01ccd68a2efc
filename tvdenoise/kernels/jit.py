"""Marking functions as kernels, and calling them."""

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec, TypeVar

from .machinery import frames, loader
from .machinery.frames import Frame, Specialization

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")

address_of, clock, may_compile = frames.address_of, loader.clock, loader.may_compile
prepare_meanwhile = loader.prepare_meanwhile


class Call:
    """A kernel with its arguments, ready to be run any number of times. It releases the GIL, and keeps them alive."""

    def __init__(self, entry: loader.Entry, frame: Frame, arguments: Sequence[Any]) -> None:
        self.entry, self.arguments = entry, arguments
        self.words = bytearray(struct.pack(frame.codes, *frame.values))
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.words))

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

    def bind(self, *arguments: Any) -> Call:
        frame = Frame(arguments)
        return Call(loader.entry_for(self._specialization(frame)), frame, arguments)

    def expect(self, *arguments: Any) -> None:
        """Say that a call with such types will come. If it needs compiling, that starts now, beside other work."""
        loader.expect(self._specialization(Frame(arguments)))

    def _specialization(self, frame: Frame) -> Specialization:
        return Specialization(self.function.__module__, self.function.__name__, frame.signature)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        self.bind(*arguments)()


kernel = Kernel


def helper(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined into them."""
    function.is_helper = True  # type: ignore[attr-defined]
    return function
