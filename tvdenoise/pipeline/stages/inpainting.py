"""Inpainting: fill specks, and missing pixels if that is asked for, with a smooth surface, slice by slice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...entries import Entry
from ...errors import SettingError
from ...estimation.sampler import Sampler
from ...image import inpaint
from ...image.stack import Box, Index, Stack, as_floats
from ...settings import Settings
from ..stage import COPY_BYTES, Region, Stage, WholePlane
from ..treatment import Treatment

_HALVINGS = 4  # of the small copy that gives wide holes their middle, so that no fill reaches beyond the margin


@dataclass(frozen=True, eq=False)
class _Overview:
    """A small copy of a whole plane or volume, with its holes filled."""

    values: np.ndarray  # (channel, *space)
    deep: np.ndarray  # which of its pixels lie wholly within a hole
    plane: WholePlane

    @property
    def empty_slices(self) -> np.ndarray:
        """(channel, *depth)"""
        return np.asarray(self.deep.all(axis=(-2, -1)))


@dataclass(frozen=True)
class Inpainting(Stage):
    fills_missing: bool
    overview: _Overview | None = None  # if the plane has wide holes

    margin = 64  # beyond this, what a hole is filled with hardly depends on the picture
    sample_bytes = 2 * COPY_BYTES
    repairs = True
    sampled = False  # what it makes up has no noise

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.fill or settings.specks == "remove"

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Inpainting | None":
        return cls(sampler.settings.fill)

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "Inpainting":
        return cls(recipe.settings.fill)

    def in_words(self) -> str:
        return f"{'missing or damaged' if self.fills_missing else 'damaged'} pixels were filled from their neighbours"

    def for_plane(self, plane: WholePlane) -> "Inpainting":
        return replace(self, overview=_overview_of(plane)) if self.fills_missing else self

    def forward(self, pixels: Stack, region: Region) -> Stack:
        if pixels.damaged is None and pixels.missing is None:
            return pixels
        values = self._inpainted(pixels, region.box)
        if self.overview is not None:
            self._fill_empty_slices(values, region.box, self.overview)
        if pixels.missing is not None and not self.fills_missing:
            values[pixels.missing] = pixels.samples[pixels.missing]
        return replace(pixels, samples=values, damaged=None, missing=None if self.fills_missing else pixels.missing)

    def _inpainted(self, pixels: Stack, box: Box) -> np.ndarray:
        values = as_floats(pixels)
        for index in np.ndindex(values.shape[:-2]):
            holes = np.isnan(values[index])
            if pixels.damaged is not None:
                holes |= pixels.damaged[index]
            if self.overview is not None:
                in_plane = (index[0], *(part.start + k for part, k in zip(box[:-2], index[1:], strict=True)))
                _pin_wide_holes(values[index], holes, self.overview, in_plane, box)
            if not holes.all():
                inpaint.fill_in_place(values[index], holes)
        return values

    def _fill_empty_slices(self, values: np.ndarray, box: Box, overview: _Overview) -> None:
        """A slice that a volume has dropped lies between the nearest ones that it has."""
        for channel, depth in np.argwhere(overview.empty_slices).reshape(-1, 2):
            if not box[0].start <= depth < box[0].stop:
                continue
            known = np.flatnonzero(~overview.empty_slices[channel])
            nearest = [*known[known < depth][-1:], *known[known > depth][:1]]
            boxes = [(slice(each, each + 1), *box[1:]) for each in nearest]
            slices = [self._inpainted(overview.plane.crop(each), each)[channel, 0] for each in boxes]
            values[channel, depth - box[0].start] = np.average(slices, 0, 1 / np.abs(np.subtract(nearest, depth)))


def _pin_wide_holes(values: np.ndarray, holes: np.ndarray, overview: _Overview, index: Index, box: Box) -> None:
    """Give the middle of each wide hole its value from the whole picture, and take it out of `holes`."""
    if overview.empty_slices[index]:
        return
    rows, columns = np.nonzero(holes)
    top, left = box[-2].start, box[-1].start
    inside = overview.deep[index][(rows + top) >> _HALVINGS, (columns + left) >> _HALVINGS]
    rows, columns = rows[inside], columns[inside]
    values[rows, columns] = inpaint.enlarged_at(overview.values[index], 2**_HALVINGS, rows + top, columns + left)
    holes[rows, columns] = False


def _has_wide_holes(missing: np.ndarray | None) -> bool:
    """Whether a pixel of the small copy is wholly missing."""
    if missing is None:
        return False
    for axis in (-2, -1):
        missing = np.logical_and.reduceat(missing, np.arange(0, missing.shape[axis], 2**_HALVINGS), axis)
    return bool(missing.any())


def _overview_of(plane: WholePlane) -> _Overview | None:
    if not any(_has_wide_holes(plane.crop(box).missing) for box in plane.bands()):
        return None
    values = np.concatenate([_shrunk(as_floats(plane.crop(box))) for box in plane.bands()], axis=-2)
    deep = np.isnan(values)
    if deep.reshape(len(deep), -1).all(axis=1).any():
        raise SettingError("fill", "has nothing to fill from, since every pixel of a plane is missing; leave it out")
    for index in np.ndindex(values.shape[:-2]):
        if not deep[index].all():
            inpaint.fill_in_place(values[index], deep[index], inpaint.MOST_SWEEPS)
    return _Overview(values, deep, plane)


def _shrunk(values: np.ndarray) -> np.ndarray:
    small = []
    for index in np.ndindex(values.shape[:-2]):
        level, missing = values[index], np.isnan(values[index])
        for _ in range(_HALVINGS):
            level, missing = inpaint.halved(level, missing)
        small.append(np.where(missing, np.nan, level))
    return np.reshape(small, (*values.shape[:-2], *small[0].shape))
