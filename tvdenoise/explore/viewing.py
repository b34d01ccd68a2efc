"""Windows of a file's picture: which ones to show at full size, and each solved as the main command would solve it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from ..image.stack import Box, box_shape, everything, grown, within
from ..io import exif
from ..pipeline.estimate import estimate_recipe
from ..pipeline.recipe import Recipe
from ..pipeline.restore import Watch, restore
from ..reports.display import Display
from ..run.maps import planes_of
from ..run.options import FileOptions
from ..settings import Settings
from .subject import CLIPPED, read_whole

Window = tuple[slice, slice]  # rows and columns
_PLACES = 12  # that are tried along each side
_KINDS = 3  # detail, smooth and dark

_MARGIN = 64  # pixels that are solved round a window; at the usual λ, what lies further off changes nothing visible
_DEPTH = 16  # likewise, slices of a volume
_ALIGNMENT = 48  # a multiple of every mosaic's period, and of the strides of the refining blocks
_FLIPPED = 4  # the orientation of a picture whose first row is at the bottom


class Viewing:
    """Of a stack it shows the middle plane. Windows are in the upright picture, and boxes in the stored one."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self.picture = picture = read_whole(path, options)
        self.image = next((image for image in picture.images if image.is_picture), picture.images[0])
        self.image.samples = self.image.samples[()]
        self.source = source = planes_of(self.image, picture, options)
        self.stack = source.crop(tuple(size // 2 for size in source.planes), everything(source))
        self.orientation = _FLIPPED if self.image.bottom_up else picture.metadata.orientation
        self.display = Display(self.stack, self.image, CLIPPED)
        self.input = self._upright(self.display(self.stack.samples, self.stack.missing))
        self.largest_gap = 0.0

    def estimate(self, settings: Settings) -> Recipe:
        return estimate_recipe(self.source, settings, self.image)

    def _upright(self, shown: np.ndarray) -> np.ndarray:
        turned = exif.oriented(np.atleast_3d(shown), self.orientation)
        return turned if shown.ndim == 3 else turned[..., 0]

    def _box_of(self, window: Window) -> Box:
        *depth, rows, columns = self.stack.shape
        row_numbers, column_numbers = np.broadcast_arrays(np.arange(rows)[:, None], np.arange(columns))
        sides = []
        for numbers in (row_numbers, column_numbers):
            corners = self._upright(numbers)[window][[0, -1], [0, -1]]
            sides.append(slice(int(corners.min()), int(corners.max()) + 1))
        return *(slice(size // 2, size // 2 + 1) for size in depth), *sides

    def result(self, recipe: Recipe, window: Window, progress: Callable[[float], None]) -> np.ndarray:
        """As it is shown."""
        stack, box = self.stack, self._box_of(window)
        margin = _MARGIN * (recipe.period or 1) + 2 * max(recipe.model.reach(recipe.settings, stack.dimensions))
        around = grown(box, margin, stack.shape, alignment=_ALIGNMENT, depth=_DEPTH)
        solved = np.empty((stack.channels, *box_shape(around)), stack.samples.dtype)
        outcome = restore(recipe, stack, solved, watch=Watch(progress), box=around)
        self.largest_gap = max(self.largest_gap, outcome.record.gap)
        missing = None if recipe.settings.fill else stack.crop((), box).missing
        return self._upright(
            self.display(replace(stack, samples=solved).crop((), within(box, around)).samples, missing)
        )

    def thumbnail(self, side: int) -> np.ndarray:
        image = Image.fromarray(self.input)
        image.thumbnail((side, side), Image.Resampling.BOX)
        return np.asarray(image)

    def brightness(self, side: int) -> np.ndarray:
        """A grey thumbnail, with NaN where most pixels are missing."""
        small = np.atleast_3d(self.thumbnail(side)).mean(axis=2)
        if self.stack.missing is not None:
            absent = self._upright(np.logical_or.reduce(self.display.plane(self.stack.missing))).astype(np.uint8) * 255
            shrunk = Image.fromarray(absent).resize(small.shape[::-1], Image.Resampling.BOX)
            small[np.asarray(shrunk) > 127] = np.nan
        return small


class NamedWindow(NamedTuple):
    name: str
    window: Window


def _sides(shape: tuple[int, ...], pixels: int) -> tuple[int, int]:
    """As near to a square of that many pixels as the picture allows."""
    rows = min(shape[0], max(math.isqrt(pixels), pixels // shape[1], 1))
    return rows, min(shape[1], max(pixels // rows, 1))


def central(shape: tuple[int, ...], pixels: int) -> Window:
    """The middle of a picture, with at most so many pixels."""
    rows, columns = _sides(shape, pixels)
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)


def _overlap(one: Window, other: Window) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def telling_windows(thumbnail: np.ndarray, shape: tuple[int, ...], pixels: int) -> list[NamedWindow]:
    """With so many pixels together: where smoothing does most harm, where grain shows most, and where it is strongest.

    `thumbnail` is the picture's brightness, shrunk so that little noise is left. Missing pixels are NaN.
    """
    rows, columns = _sides(shape, pixels // _KINDS)
    tops = np.unique(np.linspace(0, shape[0] - rows, _PLACES).astype(int)).tolist()
    lefts = np.unique(np.linspace(0, shape[1] - columns, _PLACES).astype(int)).tolist()
    windows, details, brightnesses = [], [], []
    for top, left in itertools.product(tops, lefts):
        window = slice(top, top + rows), slice(left, left + columns)
        sides = zip(window, thumbnail.shape, shape, strict=True)
        part = thumbnail[tuple(slice(at.start * few // many, -(-at.stop * few // many)) for at, few, many in sides)]
        is_blank = np.isnan(part).mean() > 0.5 or np.nanmin(part) == np.nanmax(part)
        if not is_blank:
            windows.append(window)
            details.append(sum(float(np.nansum(np.abs(np.diff(part, axis=axis)))) for axis in (0, 1)) / part.size)
            brightnesses.append(float(np.nanmean(part)))
    rankings = [
        ("Detail", np.argsort(details)[::-1]),
        ("Smooth area", np.argsort(details)),
        ("Dark area", np.argsort(brightnesses)),
    ]
    chosen: list[NamedWindow] = []
    for name, ranking in rankings:
        free = [windows[k] for k in ranking if not any(_overlap(windows[k], taken.window) for taken in chosen)]
        if free:
            chosen.append(NamedWindow(name, free[0]))
    return chosen or [NamedWindow("Middle", central(shape, pixels))]
