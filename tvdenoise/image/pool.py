"""A fair sample of many pictures, which is measured as if it were one stack.

Each picture gives an equal share of pixels, or all that it has. They come as excerpts, each a small likeness of one
plane: three runs of its rows, crossed with three runs of its columns. So rows stay rows, a mosaic keeps its phases, and
each part lies about where it did. Only the pixels decide what is taken, and never a name or a place in a list.
"""

import hashlib
import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .kind import PictureKind
from .patches import GOLDEN, MEASURED_PIXELS
from .planes import Planes
from .stack import Box, Index, Source, Stack, box_shape, middle_plane

_POOLED_PIXELS = 3 * MEASURED_PIXELS  # at least; more than are measured, since blank patches are passed over
_MOST_PICTURES = 128  # each then gives about two of the patches that are measured
_MOST_EXCERPTS = 256  # of one picture, whose planes are tiny
_RUNS = 3  # along the rows, and along the columns
_RUN_LENGTHS = {2: 96, 3: 32}  # in a plane and in a volume. Patches fit into both, and every mosaic's period into 96
_LEAST_SHARE = (_RUNS * _RUN_LENGTHS[2]) ** 2  # pixels; one excerpt of a large plane has so many
_SLICES = 16  # of a volume, as in a patch
_ALIGNMENT = 48  # runs begin at its multiples, in step with every mosaic and with JPEG's blocks
_SEED_SIDE = 32  # pixels of a picture's middle, which settle where its excerpts lie


@dataclass(frozen=True)
class Contribution:
    """What one picture gives."""

    kind: PictureKind
    plane_shape: tuple[int, ...]
    mosaic: bool  # its file says that it is one
    excerpts: list[Stack]
    digest: bytes  # of the excerpts; it puts the pictures in an order of their own

    @classmethod
    def of(cls, planes: Planes, inputs: int) -> "Contribution":
        """As one of so many inputs."""
        each, offset = _pixels_in_excerpt(planes.shape), _offset_for(planes)
        available = math.prod((*planes.planes, *planes.shape)) // each  # a pixel that is seen twice is no new evidence
        share = max(_POOLED_PIXELS / inputs, _LEAST_SHARE)
        count = min(math.ceil(share / each), available, _MOST_EXCERPTS)
        excerpts = [_excerpt(planes, (k + offset) / count, (offset + k * GOLDEN) % 1) for k in range(count)]
        return cls(PictureKind.as_measured(planes), planes.shape, planes.image.mosaic, excerpts, _digest(excerpts))


def _digest(parts: list[Stack]) -> bytes:
    """The same for the same values, in any type."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part.samples, "<f8").tobytes())
    return digest.digest()


def _offset_for(source: Source) -> float:
    """From 0 to below 1. Without it, many pictures would all be sampled at the same time and place."""
    middle = tuple(slice(size // 2, min(size // 2 + _SEED_SIDE, size)) for size in source.shape)
    return _digest([source.crop(middle_plane(source), middle)])[0] / 256


def _pixels_in_excerpt(shape: tuple[int, ...]) -> int:
    side = _RUNS * _RUN_LENGTHS[len(shape)]
    *depths, rows, columns = shape
    return math.prod(min(depth, _SLICES) for depth in depths) * min(rows, side) * min(columns, side)


def _runs(size: int, length: int, shift: float) -> list[slice]:
    """Evenly spread along an axis. A short axis is taken whole."""
    if size <= _RUNS * length:
        return [slice(0, size)]
    places = (size - length) // _ALIGNMENT + 1
    starts = [int((number + shift) / _RUNS * places) * _ALIGNMENT for number in range(_RUNS)]
    return [slice(start, start + length) for start in starts]


def _excerpt(source: Source, fraction: float, shift: float) -> Stack:
    """`fraction` says how far through the planes and slices it lies, and `shift` moves its runs. Both are under 1."""
    position, within_plane = divmod(fraction * math.prod(source.planes), 1)
    plane = tuple(int(each) for each in np.unravel_index(int(position), source.planes))
    *depths, height, width = source.shape
    firsts = [int(within_plane * max(depth - _SLICES + 1, 1)) for depth in depths]
    slices = [slice(first, min(first + _SLICES, depth)) for first, depth in zip(firsts, depths, strict=True)]
    length = _RUN_LENGTHS[len(source.shape)]
    columns = _runs(width, length, shift)
    bands = []
    for rows in _runs(height, length, shift):  # one read for each, since a lazy array may decode a chunk for any read
        band = source.crop(plane, (*slices, rows, slice(0, width)))
        whole = tuple(slice(0, size) for size in band.shape[:-1])
        bands.append(_joined([band.crop((), (*whole, run)) for run in columns], axis=-1))
    return _joined(bands, axis=-2)


def _joined(parts: list[Stack], axis: int) -> Stack:
    """A copy of them side by side."""
    missing = weights = None
    if any(part.missing is not None for part in parts):
        masks = [np.zeros(part.samples.shape, bool) if part.missing is None else part.missing for part in parts]
        missing = np.concatenate(masks, axis)
    maps = [np.broadcast_to(part.weights, part.shape) for part in parts if part.weights is not None]
    if maps:
        weights = np.concatenate(maps, axis)
    samples = np.concatenate([part.samples for part in parts], axis)
    return replace(parts[0], samples=samples, missing=missing, weights=weights, survey=None)


def _padded(part: Stack, shape: tuple[int, ...]) -> Stack:
    """With missing pixels."""
    if part.shape == shape:
        return part
    more = [(0, size - own) for size, own in zip(shape, part.shape, strict=True)]
    missing = np.zeros(part.samples.shape, bool) if part.missing is None else part.missing
    return replace(
        part,
        samples=np.pad(part.samples, [(0, 0), *more]),
        missing=np.pad(missing, [(0, 0), *more], constant_values=True),
        weights=None if part.weights is None else np.pad(part.weights, more, constant_values=1),
    )


def pick_contributions(contributions: Iterable[Contribution]) -> list[Contribution]:
    """All of them, or a random choice of very many. The same ones in the same order, however they come."""
    return heapq.nsmallest(_MOST_PICTURES, contributions, key=lambda each: each.digest)


class Pool:
    """A source whose planes are the excerpts of pictures of one kind."""

    def __init__(self, contributions: list[Contribution], axis_weights: tuple[float, ...] | None) -> None:
        self.excerpts = excerpts = [excerpt for each in contributions for excerpt in each.excerpts]
        self.shape = _largest([excerpt.shape for excerpt in excerpts])
        self.plane_shape = _largest([each.plane_shape for each in contributions])  # of the pictures themselves
        self.planes, self.channels, self.rgb = (len(excerpts),), excerpts[0].channels, excerpts[0].rgb
        self.axis_weights = axis_weights
        self.nodata = next((each.nodata for each in excerpts if each.nodata is not None), None)
        self.mosaic = all(each.mosaic for each in contributions)

    def crop(self, plane: Index, box: Box) -> Stack:
        return _padded(self.excerpts[plane[0]].crop((), box), box_shape(box))


def _largest(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    return tuple(max(sizes) for sizes in zip(*shapes, strict=True))
