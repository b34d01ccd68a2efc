"""What every format is read into and written from."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..image.image import ChannelLabel, Image, Spacing
from ..image.storage import Samples, bands, index

_PALETTE_TIES = 0.8  # of the neighbours are equal in a map of classes; a dithered photograph has far fewer
_MOST_CLASSES, _MAP_TIES = 32, 0.4  # in a georeferenced band, which would otherwise have hundreds of values
UNSPECIFIED = 2  # in H.273
SRGB_GAMMA, SRGB_CHROMATICITY = 1 / 2.2, (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # as `Metadata` has them
NEAR_SRGB = 0.01  # a value this near to one of those means sRGB; files write its gamma as 0.45, 0.4545 or 0.45455


class Cicp(NamedTuple):
    """A colour space, in the codes of ITU-T H.273."""

    primaries: int
    transfer: int

    @classmethod
    def unless_srgb(cls, primaries: int, transfer: int) -> "Cicp | None":
        """None for what viewers assume anyway."""
        return None if primaries in (1, UNSPECIFIED) and transfer in (13, UNSPECIFIED) else cls(primaries, transfer)


@dataclass
class Metadata:
    """What several formats can hold."""

    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, with no "Exif" prefix
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    text: dict[str, str] = field(default_factory=dict)
    chromaticity: tuple[float, ...] | None = None  # x and y of white, red, green and blue
    gamma: float | None = None  # of the encoding, as in PNG
    cicp: Cicp | None = None
    iptc: bytes | None = None
    orientation: int = 1  # as in EXIF

    @property
    def comment(self) -> str:
        """For a format that holds only one text."""
        return self.text.get("Comment", self.text.get("Description", ""))


class Calibration(NamedTuple):
    """What a file says of an image's voxels and channels. `Image` has these fields too."""

    voxel: tuple[float, float, float] | None = None
    spacing: Spacing | None = None
    channels: tuple[ChannelLabel, ...] = ()

    @classmethod
    def of(
        cls, sizes: Sequence[float | None] | None, spacing: Spacing | None, channels: Sequence[ChannelLabel] = ()
    ) -> "Calibration":
        """`sizes` are along Z, Y and X in any one unit. They give a voxel only if all three are usable."""
        z, y, x = (abs(size or 0.0) for size in sizes or (None,) * 3)
        voxel = (z, y, x) if all(0 < size < math.inf for size in (z, y, x)) else None
        says_something = any(channel != ChannelLabel() for channel in channels)
        return cls(voxel, spacing, tuple(channels) if says_something else ())

    def or_else(self, other: "Calibration") -> "Calibration":
        return Calibration(self.voxel or other.voxel, self.spacing or other.spacing, self.channels or other.channels)


@dataclass
class Animation:
    durations: list[float]  # milliseconds
    plays: int = 0  # 0 is for ever
    poster: bool = False  # the first plane is a still for viewers that do not animate


class Original(NamedTuple):
    """The file that a picture was read from, so that a writer can take from it what has not changed."""

    name: str
    size: int  # in bytes
    open: Callable[[], AbstractContextManager[BinaryIO]]  # gives the file as it is stored, so perhaps gzipped


@dataclass
class Picture:
    """A file's content. A codec makes it from the header alone, with lazy samples, which `formats.load` decodes."""

    format: str
    images: list[Image]
    metadata: Metadata = field(default_factory=Metadata)
    animation: Animation | None = None
    retyped: bool = False  # the samples no longer have the type that `native` may describe
    lossy: bool = False  # written in this format again, at the default quality, new pixels would not be kept exactly
    native: Any = None  # whatever else only this format's own writer can keep
    only_native: list[str] = field(default_factory=list)  # what is lost in any other format, in words
    dropped: list[str] = field(default_factory=list)  # what is lost in this one too
    # What points to places in the file, in words. It is kept only if the file is patched: copied, with new pixels.
    tied_to_offsets: list[str] = field(default_factory=list)
    left_alone: list[str] = field(default_factory=list)  # planes that were judged to be no pictures, by name
    unsure_axes: str | None = None  # why its axes may be wrong
    given_axes: str | None = None  # as the user names them
    is_ome: bool = False  # it is OME-TIFF or OME-Zarr, and not the plain format
    original: Original | None = None  # the file that it was read from; None for a folder
    needs_original: bool = False  # the writer of its own format copies parts of the original
    rewritten_at_once: int = 0  # samples that its own format's writer codes as one piece
    # Each notes something that only the pixels can tell, such as whether a palette names classes.
    after_loading: list[Callable[[], object]] = field(default_factory=list)

    @property
    def pixels(self) -> int:
        return sum(image.pixels for image in self.images)


def one_by_one(function: Callable[[Any], None], items: Sequence[Any], size: int) -> None:
    for item in items:
        function(item)


@dataclass(frozen=True)
class Encoding:
    """How to write."""

    quality: int | None = None
    strip: bool = False
    warn: Callable[[str], None] = lambda message: None
    changed: bool = True  # the pixels are not those that were read, so old statistics are stale
    history: str = ""  # what was done, for formats that keep a record of that
    threads: int = 1
    # `convert.write` fills in these three.
    extension: str = ""
    name: str = ""  # of the new file
    patch: bool = False  # copy the original, with the new pixels in the places of the old
    # Calls a function on every item, perhaps on other machines, given the bytes that one call needs.
    spread: Callable[[Callable[[Any], None], Sequence[Any], int], object] = one_by_one


def _first_rows(samples: Samples) -> np.ndarray:
    return samples[index((0,) * (len(samples.shape) - 3), bands(samples.shape[-3:])[0])]


def _ties(part: np.ndarray) -> float:
    return float((part[:, 1:] == part[:, :-1]).all(axis=-1).mean()) if part.shape[1] > 1 else 0.0


def note_classes_in_palette(image: Image) -> None:
    """Mark an image whose palette has been expanded, if it looks like a map of classes."""
    image.classes |= _ties(_first_rows(image.samples)) > _PALETTE_TIES


def note_classes_in_map(image: Image) -> None:
    """Mark a band of a map that has only a few whole numbers, in patches."""
    if image.samples.dtype.kind == "f" or image.samples.shape[-1] > 1:
        return
    part = _first_rows(image.samples)
    values = np.unique(part[part != image.nodata][::7])
    image.classes |= 1 < len(values) <= _MOST_CLASSES and _ties(part) > _MAP_TIES
