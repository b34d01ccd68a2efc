"""What a kernel can do with vectors of LANES numbers. `lowering` has the code behind these names.

A vector has the operators + − * / > >= and `abs`. A scalar on either side stands for that value in every lane.
LLVM splits a vector into whatever registers the processor has, so the same kernels run on any of them.
"""

from typing import Any

import numpy as np

LANES = 16
FEW = 4  # the lanes of a short vector

Vector = Any


def load(array: np.ndarray, index: int) -> Vector:
    """array[index : index + LANES], counting the items of a contiguous array of any shape."""


def load_few(array: np.ndarray, index: int) -> Vector:
    """array[index : index + FEW], as a short vector. It has the operators and `bits`."""


def store(array: np.ndarray, index: int, value: Vector) -> None:
    """array[index : index + LANES] = value"""


def prefetch(array: np.ndarray, index: int) -> None:
    """Ask for array[index] to be brought into the cache. Any index is harmless."""


def prefetch_write(array: np.ndarray, index: int) -> None:
    """Like `prefetch`, for an item that will be written: other cores give up their copies now."""


def transpose(array: np.ndarray, index: int) -> None:
    """Transpose in place the square of LANES × LANES items that starts at array[index]."""


def full(like: np.ndarray | Vector, value: float) -> Vector:
    """`value` in every lane, in the precision of the array or vector `like`."""


def widen(value: Vector) -> Vector:
    """The same numbers in float64."""


def convert(value: Vector, like: np.ndarray | Vector) -> Vector:
    """Floats in the type of `like`. On the way to integers they are rounded to nearest, and must be in range."""


def multiply(left: Vector, right: Vector | float) -> Vector:
    """A product that is rounded by itself, as NumPy's is, and never fused with an addition."""


def maximum(left: Vector, right: Vector | float) -> Vector:
    """The greater in each lane; `right` where either is NaN."""


def minimum(left: Vector, right: Vector | float) -> Vector:
    """The lesser in each lane; `right` where either is NaN."""


def sqrt(value: Vector) -> Vector:
    """The square root of each lane."""


def where(mask: Vector, yes: Vector | float, no: Vector) -> Vector:
    """`yes` in the lanes where a comparison held, and `no` in the others."""


def swap_pairs(value: Vector) -> Vector:
    """Lanes 0 and 1 change places, and 2 and 3, and so on."""


def evens(first: Vector, second: Vector) -> Vector:
    """The even lanes of both, in their order."""


def odds(first: Vector, second: Vector) -> Vector:
    """The odd lanes of both."""


def first_of(even: Vector, odd: Vector) -> Vector:
    """The first of the two vectors whose `evens` and `odds` these are."""


def second_of(even: Vector, odd: Vector) -> Vector:
    """The second of them."""


def next_lanes(value: Vector, after: Vector) -> Vector:
    """Each lane gives way to the next one. The last gives way to the first of `after`."""


def previous_lanes(before: Vector, value: Vector) -> Vector:
    """Each lane gives way to the one before it. The first gives way to the last of `before`."""


def choose(condition: bool, yes: float, no: float) -> Any:
    """Like `where`, for single numbers: with no branch, for a condition that cannot be foreseen."""


def total(value: Vector) -> Any:
    """The sum of the lanes, always added in the same order."""


def greatest(value: Vector) -> Any:
    """The greatest of the lanes, none of which may be NaN."""


def bits(mask: Vector) -> Any:
    """The lanes of a comparison as the bits of an integer."""


def count_bits(word: int) -> Any:
    """The number of bits that are 1."""


def trailing_zeros(word: int) -> Any:
    """How many of the `bits` of a comparison are 0 before the first 1, from lane 0 on."""


def leading_zeros(word: int) -> Any:
    """The same from the last lane back."""


def call_entry(address: int, frame: int, thread: int) -> Any:
    """Run the kernel whose entry point and frame are at these addresses. It gives 0 if it failed."""


def pause() -> None:
    """Tell the processor that this is a loop that only waits."""


def peek(counters: np.ndarray, index: int) -> Any:
    """counters[index], as other threads have left it."""


def fetch_add(counters: np.ndarray, index: int, amount: int) -> Any:
    """Add to counters[index] atomically, and return what it held before."""
