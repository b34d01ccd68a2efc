"""The flat, padded layout that the kernels work on (see `kernels.edges`), and ordinary views of it."""

import math
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import DTypeLike

from ..jit import address_of, cached_property
from ..jit.vector import LANES
from ..kernels.certificate import Counted
from ..kernels.edges import Edges

_CACHE_LINE = 64
_BAND_ROWS = 32
_KEPT_GRIDS = 8


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    return _aligned(np.zeros(math.prod(shape) + _CACHE_LINE, dtype), shape)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    return _aligned(np.empty(math.prod(shape) + _CACHE_LINE, dtype), shape)


def _aligned(block: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The part of a block that starts on a cache line, so that no vector straddles two."""
    skip = -address_of(block) % _CACHE_LINE // block.itemsize
    return block[skip : skip + math.prod(shape)].reshape(shape)


class Memory:
    """Blocks that one run after another may use. New memory costs as much as two or three iterations do."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[tuple[int, ...], DTypeLike], np.ndarray] = {}

    def __reduce__(self) -> tuple[type["Memory"], tuple[()]]:
        """A copy begins empty, since what the blocks hold does not matter."""
        return Memory, ()

    def block(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """It holds anything. Whoever had a block of this shape and type before must have finished with it."""
        if any(held != dtype for _, held in self._blocks):
            self._blocks.clear()
        if (shape, dtype) not in self._blocks:
            self._blocks[shape, dtype] = aligned_empty(shape, dtype)
        return self._blocks[shape, dtype]


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def as_samples(pictures: np.ndarray) -> np.ndarray:
    """The inverse of `Grid.pictures`: it joins the stack to the first axis, and the pixels' parts to the last."""
    stacked, *sides, parts = pictures.shape
    sides[0] *= stacked
    sides[-1] *= parts
    return pictures.reshape(sides)


class Grid:
    def __init__(self, shape: tuple[int, ...], stacked: int = 1, is_complex: bool = False) -> None:
        """`shape` is that of a problem's samples. `stacked` and `is_complex` mean what they do in `Problem`."""
        self.shape, self.stacked, self.parts = shape, stacked, 2 if is_complex else 1
        self.rows = math.prod(shape[:-1])
        # An odd number of vectors a row keeps a column from falling into only a few sets of the cache.
        self.pitch = (whole_vectors(shape[-1]) // LANES | 1) * LANES
        between_rows = [math.prod(shape[axis + 1 : -1]) * self.pitch for axis in range(len(shape) - 1)]
        self.strides = (*between_rows, self.parts)
        self.origin = whole_vectors(self.strides[0])
        padded_rows = whole_vectors(self.rows) if len(shape) > 1 else 1  # the sweeps take LANES rows at a time
        self.size = 2 * self.origin + padded_rows * self.pitch + LANES
        self._plain_edges: dict[np.dtype, Edges] = {}

    def fields(self, count: int, dtype: DTypeLike) -> np.ndarray:
        """`count` padded arrays of zeros, one after another."""
        return aligned_zeros((count, self.size), dtype)

    def blank_fields(self, count: int, dtype: DTypeLike, spare: int, memory: Memory) -> np.ndarray:
        """Fields whose rows a kernel must fill, to the whole pitch, and then `spare` more that hold anything."""
        block = memory.block((count + spare, self.size), dtype)
        block[:count, : self.origin] = block[:count, self.origin + self.rows * self.pitch :] = 0
        return block

    def clear_padding(self, field: np.ndarray) -> None:
        """That at the end of each row."""
        field[self.origin : self.origin + self.rows * self.pitch].reshape(self.rows, -1)[:, self.shape[-1] :] = 0

    def view(self, field: np.ndarray) -> np.ndarray:
        """A field's pixels, in the image's shape."""
        padded = field[self.origin : self.origin + self.rows * self.pitch]
        return padded.reshape(*self.shape[:-1], self.pitch)[..., : self.shape[-1]]

    def pictures(self, values: np.ndarray) -> np.ndarray:
        """A view of an array of the image's shape, as [picture of the stack, each of its axes, part of a pixel]."""
        sizes = [*self.shape[:-1], self.shape[-1] // self.parts]
        sizes[0] //= self.stacked
        return values.reshape(self.stacked, *sizes, self.parts)

    def edge_view(self, field: np.ndarray, axis: int) -> np.ndarray:
        """A field's edges along an axis. It is like `pictures`, but one shorter along that axis."""
        return self.pictures(self.view(field))[(*[slice(None)] * (1 + axis), slice(-1))]

    @cached_property
    def strip_starts(self) -> list[np.ndarray]:
        """For each axis, the first item of each group of LANES lines along it."""
        return [self._strip_starts(axis) for axis in range(len(self.shape))]

    def _strip_starts(self, axis: int) -> np.ndarray:
        if axis == len(self.shape) - 1:
            return self.origin + np.arange(0, self.rows, LANES) * self.pitch
        rows = np.arange(self.rows).reshape(self.shape[:-1]).take(0, axis)
        return (self.origin + rows.reshape(-1, 1) * self.pitch + np.arange(0, self.shape[-1], LANES)).ravel()

    def _bands(self) -> np.ndarray:
        """Cut the rows into tasks. The cuts do not depend on the number of threads, so neither does any sum."""
        height = _BAND_ROWS * (1 + self.rows // 1024)
        if len(self.shape) == 3:
            height = self.shape[1] * -(-self.shape[0] // 8)
        return np.append(np.arange(0, self.rows, height), self.rows)

    def counted(self, box: tuple[slice, ...] | None) -> Counted:
        """The rows and columns of a box, or of the whole image."""
        if box is None:
            return self._all_counted
        rows, columns = np.zeros(self.shape[:-1]), np.zeros(self.pitch)
        rows[box[:-1]] = columns[box[-1]] = 1
        return Counted(rows.ravel(), columns)

    @cached_property
    def _all_counted(self) -> Counted:
        return self.counted(tuple(slice(size) for size in self.shape))

    def edges(self, weights: np.ndarray) -> Edges:
        if weights.dtype not in self._plain_edges:
            self._plain_edges[weights.dtype] = self._edges_of_weight_one(weights.dtype)
        return self._plain_edges[weights.dtype]._replace(weights=weights)

    def _edges_of_weight_one(self, dtype: np.dtype) -> Edges:
        axes, width = len(self.shape), self.shape[-1]
        rows = np.ones((*self.shape[:-1], axes), dtype)
        columns = np.zeros((axes, self.pitch), dtype)
        columns[:, :width] = 1
        for axis, size in enumerate(self.shape):
            length = size // self.stacked if axis == 0 else size  # of one picture
            if axis < axes - 1:
                rows[..., axis].swapaxes(0, axis)[length - 1 :: length] = 0
            else:
                columns[axis, :width].reshape(-1, length)[:, -self.parts :] = 0
        return Edges(
            origin=self.origin,
            pitch=self.pitch,
            width=width,
            is_complex=self.parts == 2,
            strides=np.array(self.strides),
            rows=rows.reshape(-1, axes),
            columns=columns,
            weights=np.zeros((0, 0), dtype),
            bands=self._bands(),
        )


@lru_cache(maxsize=_KEPT_GRIDS)
def grid_of(shape: tuple[int, ...], stacked: int = 1, is_complex: bool = False) -> Grid:
    """Channels, slices and tiles mostly have one shape, and a grid's small tables never change."""
    return Grid(shape, stacked, is_complex)


def laplacian_response(
    shape: tuple[int, ...], weights: tuple[float, ...], periods: tuple[int, ...] | None = None
) -> np.ndarray:
    """The eigenvalues of DᵀD over a spectrum of this shape: a cosine transform's, or a Fourier one's of `periods`."""
    parts = []
    for size, weight, period in zip(shape, weights, periods or [2 * size for size in shape], strict=True):
        parts.append((2 * weight * np.sin(np.pi * np.arange(size) / period)) ** 2)
    return reduce(np.add.outer, parts)
