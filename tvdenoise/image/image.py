"""An image: samples, which need not be in memory, a name for each of their axes, and what their values mean."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SettingError
from .rearranging import AxisOrder, inverse_of, rearranged
from .storage import Samples

# Units of length, as OME, ImageJ, NIfTI and OME-Zarr spell them.
_METRES = {
    1.0: ("m", "meter"),
    0.0254: ("inch",),
    1e-2: ("cm", "centimeter"),
    1e-3: ("mm", "millimeter"),
    1e-6: ("µm", "μm", "um", "micron", "microns", "micrometer", "\\u00B5m"),
    1e-9: ("nm", "nanometer"),
    1e-10: ("Å", "angstrom", "\\u00C5"),
    1e-12: ("pm", "picometer"),
}
METRES = {name: length for length, names in _METRES.items() for name in names}
Spacing = tuple[float | None, ...]  # along Z, Y and X, in metres, each as far as it is known
_SAME_SIZE = 0.03  # pixel sizes this close count as equal, since a calibration is no more exact
_COLOUR_SAMPLES = 4  # RGB and alpha


def type_span(dtype: np.dtype) -> float:
    """What pixels of this type are divided by, so that λ means the same at every depth."""
    return float(2 ** (8 * dtype.itemsize) - 1) if dtype.kind in "iu" else 1.0


def spacing_of(sizes: tuple[float | None, ...], units: tuple[str | None, ...]) -> Spacing | None:
    spacing = tuple(
        abs(size) * METRES[unit] if size and unit in METRES and abs(size) < float("inf") else None
        for size, unit in zip(sizes, units, strict=True)
    )
    return spacing if any(spacing) else None


def is_same_size(size: float, other: float) -> bool:
    return abs(size / other - 1) < _SAME_SIZE


class ChannelLabel(NamedTuple):
    name: str = ""
    colour: int | None = None  # in which it is shown, as 0xRRGGBB


@dataclass
class Image:
    """Files, the library and the plug-in all make one.

    `axes` has a letter for each axis of the samples: Y rows, X columns, Z depth, T time, C channels that stay apart,
    R the positions of a microscope's stage, and S the samples of a colour. Any other letter is an axis of planes.
    Codecs use the order (*planes, Y, X, S).
    """

    samples: Samples
    axes: str = "YXS"
    model: str = "grey"  # or rgb, cmyk, lab, or mask, which is not a picture and is passed through
    extras: tuple[str, ...] = ()  # what the samples after the model's are: alpha, premultiplied or data
    peak: int | None = None  # the integer for white, if the type is not used in full
    inverted: bool = False  # white is zero
    nodata: float | None = None
    voxel: tuple[float, float, float] | None = None  # Z, Y, X, in any one unit
    spacing: Spacing | None = None
    channels: tuple[ChannelLabel, ...] = ()  # along C, or the only one; if the file names them
    stored_order: AxisOrder | None = None  # puts the axes back into the file's order; None if they are in it
    bottom_up: bool = False  # the first row is shown at the bottom
    planar: bool = False  # the file has each sample's plane by itself
    guessed: bool = False  # the file does not say what the samples are, so `model` and `extras` go by their number
    classes: bool = False  # the values name classes, such as kinds of land, and must not be blended unasked
    mask: Samples | None = None  # zero where the pixel is missing: (row, column, 1), or with the other axes too
    mosaic: bool = False  # the file says that it holds a raw colour mosaic
    physical: bool = False  # the numbers measure something, so a change of their scale must be recorded or named
    gain: float = 1.0  # what the stored values were multiplied by, when their type was changed

    @classmethod
    def of(cls, samples: Samples, plane_axes: str = "", peak: int | None = None) -> "Image":
        """In a codec's order. It is grey or RGB, with or without alpha, going by the number of samples."""
        return cls(samples, f"{plane_axes}YXS", *colours_by_count(samples.shape[-1]), peak)

    @classmethod
    def guessed_from(cls, samples: Samples) -> "Image":
        """For a bare array, to which an axis of one sample has been added."""
        letters = "YXSQ" if ends_in_a_colour(samples.shape[:-1]) else "YXS"
        return cls(samples, letters.rjust(len(samples.shape), "Q"), guessed=True).in_codec_order()

    def in_codec_order(self) -> "Image":
        """With its axes as (*planes, Y, X, S). `as_stored` undoes it."""
        shape, letters = self.samples.shape, self.axes
        rows, columns, last = letters.rindex("Y"), letters.rindex("X"), len(shape) - 1
        is_last_spare = shape[last] == 1 and last not in (rows, columns)
        colour = letters.rindex("S") if "S" in letters else last if is_last_spare else None
        planes = [axis for axis in range(len(shape) - is_last_spare) if axis not in (rows, columns, colour)]
        order = (*planes, rows, columns, colour)
        if order == tuple(range(len(shape))):
            return self
        image = self._rearranged(order)
        image.axes, image.stored_order = f"{image.plane_axes}YXS", inverse_of(order, len(shape))
        if colour != last:
            image.model, image.extras = colours_by_count(image.samples.shape[-1])
        return image

    def as_stored(self) -> "Image":
        """With its axes as its file has them."""
        if self.stored_order is None:
            return self
        return self._rearranged(self.stored_order)

    def _rearranged(self, order: AxisOrder) -> "Image":
        letters = "".join("Q" if axis is None else self.axes[axis] for axis in order)
        has_full_mask = self.mask is not None and self.mask.shape == self.samples.shape
        mask = rearranged(self.mask, order) if self.mask is not None and has_full_mask else None
        return replace(self, samples=rearranged(self.samples, order), axes=letters, mask=mask, stored_order=None)

    def with_axes(self, given: str | None) -> "Image":
        """The same samples as the user names their axes, which overrules the file."""
        if given is None:
            return self
        named = replace(self, axes=self._letters_for(given), guessed=False)
        if self.mask is not None and self.mask.shape[:-1] != self.samples.shape[:-1]:
            named.mask = None  # it was laid on the file's own rows and columns
        if named.axes[-1] == "S" and self.model == "grey":
            named.model, named.extras = colours_by_count(self.samples.shape[-1])
        return named

    def _letters_for(self, given: str) -> str:
        """One for each axis of the samples. Users leave out a last axis of one sample, and a single frame."""
        if self.stored_order is not None:
            stored = self.as_stored()._letters_for(given)
            return "".join(stored[self.stored_order.index(axis)] for axis in range(len(self.axes)))
        shape = self.samples.shape
        left_out = len(shape) - (shape[-1] == 1) - len(given)
        if 0 < left_out <= len(self.plane_axes) and math.prod(shape[:left_out]) == 1:
            given = "Q" * left_out + given
        if shape[-1] == 1 and len(given) == len(shape) - 1:
            given += "Q" if "S" in given else "S"
        elif len(given) != len(shape):
            seen = "×".join(map(str, shape[:-1] if shape[-1] == 1 else shape))
            complaint = f"{given} has {len(given)} letters but the data is {seen}; give one for each axis"
            raise SettingError("axes", complaint)
        elif self.planar and given.endswith("YX"):  # the file has the samples before the rows, and we have them last
            given = given[:-3] + "YX" + given[-3]
        if "S" in given and (count := shape[given.index("S")]) > _COLOUR_SAMPLES:
            raise SettingError("axes", f"has S for an axis of {count}, but a colour has at most 4 samples; use C")
        return given

    @property
    def span(self) -> float:
        return float(self.peak or type_span(self.samples.dtype))

    @property
    def is_picture(self) -> bool:
        return self.model != "mask"

    @property
    def pixels(self) -> int:
        return math.prod(self.samples.shape[:-1])

    @property
    def nbytes(self) -> int:
        return math.prod(self.samples.shape) * self.samples.dtype.itemsize

    @property
    def plane_axes(self) -> str:
        """In a codec's order, the letters before the rows."""
        return self.axes[:-3]

    def named_axes(self, *, colour_apart: bool = False) -> list[str]:
        """T, C or Z for each axis of planes, "" for an unnamed one of length 1, and "?" if no name is left for it.

        Most formats need their C for the samples of a colour. One that does not says so with `colour_apart`.
        """
        known = self.plane_axes.replace("S", "C")
        offered = "ZTC" if colour_apart or self.samples.shape[-1] == 1 else "ZT"
        free = [name for name in offered if name not in known]
        names: list[str] = []
        for letter, size in zip(known[::-1], self.samples.shape[-4::-1], strict=True):
            if letter in offered and letter not in names:
                names.append(letter)
            elif size == 1:
                names.append("")
            else:
                names.append(free.pop(0) if free and letter != "R" else "?")
        return names[::-1]

    def named_channels(self) -> tuple[ChannelLabel, ...]:
        """The file's labels if there is one for each channel, and otherwise none. `--axes` may change their number."""
        count = self.samples.shape[self.axes.index("C")] if "C" in self.axes else 1
        return self.channels if len(self.channels) == count else ()

    @property
    def plane_count(self) -> int:
        return math.prod(self.samples.shape[:-3])

    @property
    def alpha(self) -> int | None:
        """Which sample it is."""
        first = self.samples.shape[-1] - len(self.extras)
        return next((first + k for k, extra in enumerate(self.extras) if extra != "data"), None)


def ends_in_a_colour(shape: tuple[int, ...]) -> bool:
    """The guess for a bare array: a short last axis, after rows and columns, holds the samples of a colour."""
    return len(shape) > 2 and shape[-1] <= _COLOUR_SAMPLES


def colours_by_count(samples: int) -> tuple[str, tuple[str, ...]]:
    """The model and the extras that so many samples are taken to be."""
    return "rgb" if samples > 2 else "grey", () if samples % 2 else ("alpha",)
