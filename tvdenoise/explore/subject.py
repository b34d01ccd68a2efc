"""The picture that is explored: one plane or volume of a file, of which any window can be solved and shown."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image as pillow_image

from .. import machine
from ..errors import FileError, SettingError
from ..image.image import Image
from ..image.stack import Box, Stack, box_shape, everything, grown, middle_plane, within
from ..io import exif, formats, limits, sidecars
from ..io.paths import is_stream
from ..io.picture import Picture
from ..pipeline.estimate import estimate_treatment
from ..pipeline.pipeline import ALIGNMENT
from ..pipeline.restore import Watch, restore
from ..pipeline.treatment import Treatment, model_for
from ..reports.display import Display, DisplayLayer
from ..run.maps import note_given_axes, planes_of, turned_to_cover
from ..run.memory import Demands, default_cap, find_route
from ..run.options import FileOptions
from ..settings import Settings
from ..text import printable, shortened

Crop = tuple[int, int, int, int]  # left, top, width, height
CLIPPED = 1e-3  # of the pixels at each end, when a picture is stretched to be seen; hot pixels and stars are fewer

Window = tuple[slice, slice]  # rows and columns
_PLACES = 12  # that are tried along each side
_KINDS = 3  # detail, smooth and dark

_MARGIN = 64  # pixels that are solved round a window; at the usual λ, what lies further off changes nothing visible
_DEPTH = 16  # likewise, slices of a volume
_FLIPPED = 4  # the orientation of a picture whose first row is at the bottom


def read_whole(path: Path, options: FileOptions) -> Picture:
    cap = default_cap()
    with limits.within(limits.Budget(cap - machine.RESERVE, options.max_pixels)), formats.open_picture(path) as picture:
        note_given_axes(picture, options)
        find_route(picture, options, cap, Demands(piped=True))  # it refuses what cannot be held whole
        formats.load(picture)
    if not is_stream(path):
        sidecars.obey(path, picture)
    return picture


def window_of(crop: Crop, rows: int, columns: int) -> Window:
    left, top, width, height = crop
    if left + width > columns or top + height > rows:
        raise SettingError("crop", f"reaches outside the {columns}×{rows} image; give LEFT,TOP,WIDTH,HEIGHT within it")
    return slice(top, top + height), slice(left, left + width)


def _first_image(picture: Picture) -> Image:
    """The first that is a picture, and no mask, with its samples in memory."""
    image = next((image for image in picture.images if image.is_picture), picture.images[0])
    return replace(image, samples=image.samples[()])


class _Explored:
    """A file's first picture. It is solved as it is stored, as by the main command, and turned only to be shown.

    Windows are in the upright picture, and boxes in the stored one.
    """

    display: Display  # each subclass stretches it over the part that it shows

    def __init__(self, path: Path, options: FileOptions) -> None:
        self.picture, self.options = read_whole(path, options), options
        self.series = sum(image.is_picture for image in self.picture.images)
        self.image = _first_image(self.picture)
        self.source = planes_of(self.image, self.picture, options)
        self.plane = middle_plane(self.source)
        self.orientation = _FLIPPED if self.image.bottom_up else self.picture.metadata.orientation

    def upright(self, shown: np.ndarray) -> np.ndarray:
        turned = exif.oriented(np.atleast_3d(shown), self.orientation)
        return turned if shown.ndim == 3 else turned[..., 0]

    def shown(self, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """Samples that are laid out like the stack's, as one upright 8-bit picture."""
        return self.upright(self.display(samples, missing))

    def upright_shape(self, stored: tuple[int, ...]) -> tuple[int, ...]:
        """The rows and columns that are shown of a plane or a volume."""
        return self.upright(np.broadcast_to(0, stored[-2:])).shape

    def _stored_sides(self, window: Window) -> Box:
        rows, columns = self.source.shape[-2:]
        row_numbers, column_numbers = np.broadcast_arrays(np.arange(rows)[:, None], np.arange(columns))
        sides = []
        for numbers in (row_numbers, column_numbers):
            corners = self.upright(numbers)[window][[0, -1], [0, -1]]
            sides.append(slice(int(corners.min()), int(corners.max()) + 1))
        return tuple(sides)


class Subject(_Explored):
    """For a comparison or a contact sheet, which treat the crop as a picture of its own."""

    def __init__(self, path: Path, options: FileOptions, crop: Crop | None) -> None:
        super().__init__(path, options)
        source, box = self.source, everything(self.source)
        if crop:
            box = (*box[:-2], *self._stored_sides(window_of(crop, *self.upright_shape(source.shape))))
        method = model_for(options.settings).method(options.settings, len(box))
        if 2 * source.channels * method.bytes_needed(box_shape(box), options.settings) > machine.free_memory():
            raise FileError("is too large to study in this much memory; use a part, as in --crop 0,0,1000,1000")
        self.box, part = box, source.crop(self.plane, box)
        plane_axes = (None,) * len(self.plane)  # kept with a length of 1, so that a snapshot has the file's axes
        missing = None if part.missing is None else part.missing[plane_axes]
        self.stack = replace(part, samples=part.samples[plane_axes].copy(), missing=missing)
        cropped = replace(self.image, samples=source.block(self.plane, box), mask=None)
        self.cropped = replace(self.picture, images=[cropped])
        self.display = Display(self.stack, source.image, self.picture.metadata, CLIPPED)
        self.still_missing = None if options.settings.fill else self.stack.missing
        self.name = shortened(printable(path.name))
        if self.series > 1:
            self.name += f" (first of {self.series} series)"
        if math.prod(source.planes) > 1 or len(box) == 3:
            self.name += " (middle plane)"
        if self.display.mixed_layers < len(self.display.layers):
            drawn = self.display.layers[self.display.mixed_layers].channels.start
            self.name += f" (first {drawn} of {source.channels} channels)"

    def reference(self, path: Path) -> np.ndarray:
        """The same part of the clean picture in another file, on λ's scale."""
        options = FileOptions(self.options.settings, axes=self.options.axes)
        picture = read_whole(path, options)
        image = _first_image(picture)
        image = replace(image, samples=turned_to_cover(image.samples, picture, self.picture), mask=None)
        source = planes_of(image, picture, options)
        if (source.shape, source.channels) != (self.source.shape, self.source.channels):
            raise SettingError("reference", "differs from the input in size or channels; give the same picture, clean")
        part = source.crop(middle_plane(source), self.box)
        return part.samples / part.span


class Viewing(_Explored):
    """For a page, which shows what the main command would make of the whole file."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        self.stack = self.source.crop(self.plane, everything(self.source))
        self.display = Display(self.stack, self.source.image, self.picture.metadata, CLIPPED)
        self.input = self.shown(self.stack.samples, self.stack.missing)
        self.largest_gap = 0.0

    def estimate(self, settings: Settings) -> Treatment:
        return estimate_treatment(self.source, settings, self.image)

    def _box_of(self, window: Window) -> Box:
        """Of a volume, it takes the middle slice."""
        depth = self.stack.shape[:-2]
        return *(slice(size // 2, size // 2 + 1) for size in depth), *self._stored_sides(window)

    def part(self, window: Window) -> Stack:
        """Of the input."""
        return self.stack.crop((), self._box_of(window))

    def result(self, treatment: Treatment, window: Window, progress: Callable[[float], None]) -> np.ndarray:
        """The samples that the command would give for that part."""
        stack, box = self.stack, self._box_of(window)
        period = treatment.period or 1
        margin = _MARGIN * period + 2 * max(treatment.model.reach(treatment.settings, stack.dimensions))
        around = grown(box, margin, stack.shape, alignment=ALIGNMENT * period, depth=_DEPTH)
        solved = np.empty((stack.channels, *box_shape(around)), stack.samples.dtype)
        outcome = restore(treatment, stack, solved, watch=Watch(progress), box=around)
        self.largest_gap = max(self.largest_gap, outcome.record.gap)
        return solved[(slice(None), *within(box, around))].copy()

    def notes_on_the_display(self, layers: Sequence[DisplayLayer]) -> Iterator[str]:
        """How what is shown of these layers differs from the file."""
        ranges = [
            f"{layer.low:.5g} to {layer.high:.5g}" + (f" in {layer.name.lower()}" if len(layers) > 1 else "")
            for layer in layers
            if layer.stretched
        ]
        if ranges:
            yield f"For display only, these values are stretched from black to white: {', '.join(ranges)}."
        if self.display.has_unusable_profile:
            yield "The file's colour profile cannot be applied here, so the colours may differ in other viewers."
        if self.display.is_lab:
            yield "Of the CIELAB colours, only the lightness is shown."
        if self.source.has_alpha:
            yield "Alpha is not shown, and the command leaves it as it is. If it is a channel, name it C with --axes."
        if self.stack.missing is not None:
            yield "Missing pixels are grey."

    def thumbnail(self, side: int) -> np.ndarray:
        image = pillow_image.fromarray(self.input)
        image.thumbnail((side, side), pillow_image.Resampling.BOX)
        return np.asarray(image)

    def brightness(self, side: int) -> np.ndarray:
        """A grey thumbnail, with NaN where most pixels are missing."""
        small = np.atleast_3d(self.thumbnail(side)).mean(axis=2)
        if self.stack.missing is not None:
            absent = self.upright(np.logical_or.reduce(self.display.plane(self.stack.missing))).astype(np.uint8) * 255
            shrunk = pillow_image.fromarray(absent).resize(small.shape[::-1], pillow_image.Resampling.BOX)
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
    If three do not fit side by side, there are fewer and larger ones.
    """
    for count in range(_KINDS, 0, -1):
        chosen = _windows_apart(thumbnail, shape, pixels // count)[:count]
        if len(chosen) == count:
            return chosen
    return [NamedWindow("Middle", central(shape, pixels))]


def _windows_apart(thumbnail: np.ndarray, shape: tuple[int, ...], pixels: int) -> list[NamedWindow]:
    """One of each kind, with so many pixels each, as far as there is room that is not blank."""
    rows, columns = _sides(shape, pixels)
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
    return chosen
