"""The first stage: take out stripes, and fill specks and missing pixels. Each slice of a volume is mended alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.kinds import SettingError
from ..planes.stack import Box, Index, Source, Stack, everything, grown, within
from . import fill, specks, stripes
from .recipe import Recipe

MARGIN = 64  # rows; beyond these, what a band's holes are filled with hardly depends on the picture
_BAND_PIXELS = 1 << 21  # that are read at a time, to survey a plane that is not in memory
_NOTHING_KNOWN = "has nothing to fill from, since every pixel of a plane is missing; leave it out"
_HALVINGS = 4  # of the small copy that gives wide holes their middle, so that no fill reaches beyond the margin


def as_floats(pixels: Stack) -> np.ndarray:
    """A copy that holds every value exactly, with NaN for the missing ones."""
    values = pixels.samples.astype(np.result_type(pixels.samples.dtype, np.float32), order="C")
    if pixels.missing is not None:
        values[pixels.missing] = np.nan
    return values


def _has_deep_holes(missing: np.ndarray) -> bool:
    """Whether a pixel of the small copy could be wholly missing."""
    side = 2**_HALVINGS
    return bool(np.logical_and.reduceat(missing[:, ::side], np.arange(0, len(missing), side)).any())


class Mender:
    """For one plane or volume. What needs the whole of it is surveyed once, so that any part can then be mended."""

    def __init__(self, source: Source, plane: Index, recipe: Recipe, threads: int) -> None:
        self.source, self.plane, self.recipe, self.threads = source, plane, recipe, threads

    def mended(self, box: Box) -> Stack:
        recipe, around = self.recipe, grown(box, MARGIN + box[-2].start % fill.ALIGNMENT, self.source.shape)
        pixels = self.source.crop(self.plane, around)
        if pixels.missing is None and recipe.speck_rules is None and recipe.destripe is None:
            return pixels.crop((), within(box, around))
        values = as_floats(pixels)
        missing = np.broadcast_to(False, values.shape) if pixels.missing is None else pixels.missing
        protected = None if pixels.weights is None else np.broadcast_to(pixels.weights == 0, pixels.shape)
        for index in np.ndindex(values.shape[:-2]):
            spared = None if protected is None else protected[index[1:]]
            self._mend(values[index], missing[index], spared, index, around, pixels.span)
        if pixels.missing is not None and not recipe.fill:
            values[pixels.missing] = pixels.samples[pixels.missing]
        whole = replace(pixels, samples=values, missing=None if recipe.fill else pixels.missing)
        return whole.crop((), within(box, around))

    def _mend(
        self, values: np.ndarray, missing: np.ndarray, spared: np.ndarray | None, index: Index, box: Box, span: float
    ) -> None:
        """One channel of one slice, in place."""
        recipe, holes = self.recipe, missing
        if recipe.speck_rules is not None:  # first, while salt and pepper still have their exact values
            found = specks.find(values, recipe.speck_rules[index[0]], span, self.threads)
            holes = missing | (found if spared is None else found & ~spared)
        if recipe.destripe is not None:
            offsets = (
                self._offsets[index][box[-1]] if recipe.destripe == "columns" else self._offsets[index][box[-2], None]
            )
            np.subtract(values, offsets.astype(values.dtype), out=values, where=True if spared is None else ~spared)
        if recipe.speck_rules is None and not recipe.fill:
            return
        if recipe.fill and _has_deep_holes(missing):
            holes = self._pin_deep_holes(values, holes, index, box)
        if not holes.all():
            fill.fill_in_place(values, holes)
        elif recipe.fill:
            raise SettingError("fill", _NOTHING_KNOWN)

    def _pin_deep_holes(self, values: np.ndarray, holes: np.ndarray, index: Index, box: Box) -> np.ndarray:
        """Give the middle of each wide hole its value from the whole picture, and return the holes that are left."""
        coarse, deep = (each[index] for each in self._overview)
        rows, columns = np.nonzero(holes)
        top, left = box[-2].start, box[-1].start
        inside = deep[(rows + top) >> _HALVINGS, (columns + left) >> _HALVINGS]
        rows, columns = rows[inside], columns[inside]
        values[rows, columns] = fill.enlarged_at(coarse, 2**_HALVINGS, rows + top, columns + left)
        left_over = holes.copy()
        left_over[rows, columns] = False
        return left_over

    def _bands(self) -> Iterator[tuple[int, Stack]]:
        """Each with the number of its first row."""
        *depth, rows, columns = everything(self.source)
        height = max(_BAND_PIXELS // (math.prod(self.source.shape) // rows.stop) >> _HALVINGS, 1) << _HALVINGS
        for first in range(0, rows.stop, height):
            yield first, self.source.crop(self.plane, (*depth, slice(first, min(first + height, rows.stop)), columns))

    @cached_property
    def _overview(self) -> tuple[np.ndarray, np.ndarray]:
        """A small copy with its holes filled, and which of its pixels lie wholly within a hole."""
        parts = []
        for _, band in self._bands():
            values = as_floats(band)
            small = []
            for index in np.ndindex(values.shape[:-2]):
                level = (values[index], np.isnan(values[index]))
                for _ in range(_HALVINGS):
                    level = fill.halved(*level)
                small.append(np.where(level[1], np.nan, level[0]))
            parts.append(np.reshape(small, (*values.shape[:-2], *small[0].shape)))
        coarse: np.ndarray = np.concatenate(parts, axis=-2)
        deep = np.isnan(coarse)
        for index in np.ndindex(coarse.shape[:-2]):
            if deep[index].all():
                raise SettingError("fill", _NOTHING_KNOWN)
            fill.fill_in_place(coarse[index], deep[index], fill.MOST_SWEEPS)
        return coarse, deep

    @cached_property
    def _offsets(self) -> np.ndarray:
        """(channel, *depth, line)"""
        by_columns = self.recipe.destripe == "columns"
        every = math.ceil(self.source.shape[-2 if by_columns else -1] / stripes.MOST_LINES)
        parts = []
        for first, band in self._bands():
            chosen = np.s_[..., -first % every :: every, :] if by_columns else np.s_[..., ::every]
            missing = None if band.missing is None else band.missing[chosen]
            parts.append(as_floats(replace(band, samples=band.samples[chosen], missing=missing)))
        lines = np.concatenate(parts, axis=-2)
        lines = lines if by_columns else lines.swapaxes(-1, -2)
        found = [stripes.offsets(lines[index]) for index in np.ndindex(lines.shape[:-2])]
        return np.reshape(found, (*lines.shape[:-2], -1))
