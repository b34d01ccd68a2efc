"""A file's picture as the main command would treat it, of which any window can be solved and shown."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from ..base.settings import Settings
from ..files import exif
from ..job.estimate import recipe_for
from ..job.maps import read_maps
from ..job.request import Options
from ..job.source import LayerSource
from ..planes.stack import Box, box_shape, everything, grown, within
from ..reports.display import Display
from ..restore.apply import Watch, apply
from ..restore.recipe import Recipe
from .crops import Window
from .subject import CLIPPED, read_whole

_MARGIN = 64  # pixels that are solved round a window; at the usual λ, what lies further off changes nothing visible
_DEPTH = 16  # likewise, slices of a volume
_ALIGNMENT = 48  # a multiple of every mosaic's period, and of the strides of the refining blocks
_FLIPPED = 4  # the orientation of a picture whose first row is at the bottom


class Viewing:
    """Of a stack it shows the middle plane. Windows are in the upright picture, and boxes in the stored one."""

    def __init__(self, path: Path, options: Options) -> None:
        self.picture = picture = read_whole(path, options)
        self.layer = next((layer for layer in picture.layers if layer.is_picture), picture.layers[0])
        self.layer.samples = self.layer.samples[()]
        self.source = source = LayerSource(self.layer, options, read_maps(options, picture))
        self.stack = source.crop(tuple(size // 2 for size in source.planes), everything(source))
        self.orientation = _FLIPPED if self.layer.bottom_up else picture.metadata.orientation
        self.display = Display(self.stack, self.layer, CLIPPED)
        self.input = self._upright(self.display(self.stack.samples, self.stack.missing))
        self.largest_gap = 0.0

    def estimate(self, settings: Settings) -> Recipe:
        return recipe_for(self.source, settings)

    def _upright(self, shown: np.ndarray) -> np.ndarray:
        turned = exif.turned(np.atleast_3d(shown), self.orientation)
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
        margin = _MARGIN * (recipe.period or 1) + 2 * max(recipe.model.reach, default=0)
        around = grown(box, margin, stack.shape, alignment=_ALIGNMENT, depth=_DEPTH)
        solved = np.empty((stack.channels, *box_shape(around)), stack.samples.dtype)
        outcome = apply(recipe, stack, recipe.settings, solved, watch=Watch(progress), box=around)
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
