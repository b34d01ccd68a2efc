"""A kernel's arguments as one row of 64-bit words."""

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_REALS = (float, np.floating)

# NumPy's C interface fixes how an array is described: after Python's own header come the address of its data, the
# number of axes, and the address of its shape. Compiled code reads those many times faster than Python can.
_OBJECT_HEADER = object.__basicsize__
DATA_WORD, SHAPE_WORD = 0, 2


class Thread:
    """Pass this class for an argument that is to be the number of the calling thread."""


class Specialization(NamedTuple):
    """A kernel for one set of types. `signature` is made of strings, integers and tuples only."""

    module: str
    name: str
    signature: tuple[Any, ...]


def address_of(array: np.ndarray) -> int:
    """The first way is several times as quick, but needs an array that has items and can be written to."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise TypeError("a kernel needs contiguous arrays") from None
        return array.ctypes.data


class Frame:
    """A number becomes one word, and an array the address of its description. `codes` are the words' `struct` codes."""

    def __init__(self, arguments: Sequence[Any]) -> None:
        self.values: list[Any] = []
        self.codes = "="
        self.signature = self._add(arguments)

    def _add(self, arguments: Sequence[Any]) -> tuple[Any, ...]:
        kinds: list[Any] = []
        for value in arguments:
            if isinstance(value, np.ndarray):
                if not value.flags.c_contiguous:
                    raise TypeError("a kernel needs contiguous arrays")
                self.values.append(id(value) + _OBJECT_HEADER)
                self.codes += "Q"
                kinds.append(("array", value.dtype.char, value.ndim))
            elif isinstance(value, tuple):
                kinds.append(("tuple", type(value).__module__, type(value).__name__, self._add(value)))
            elif value is Thread:
                kinds.append("thread")
            else:
                real = isinstance(value, _REALS)
                self.values.append(value)
                self.codes += "d" if real else "q"
                kinds.append("real" if real else "whole")
        return tuple(kinds)
