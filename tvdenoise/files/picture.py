"""What every format is read into and written from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.scale import type_span
from .units import Spacing


class StoredSamples(Protocol):
    """Samples that are not in memory, and are indexed by integers and plain slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any) -> np.ndarray: ...

    def __setitem__(self, key: Any, values: np.ndarray) -> None: ...


Samples = np.ndarray | StoredSamples
UNSPECIFIED = 2  # in H.273


class FileError(Exception):
    """What is wrong with a file and what to do about it, in one line that leaves out its name."""


@dataclass
class Layer:
    """Planes of one size and type. `samples` has the axes (*planes, row, column, sample)."""

    samples: Samples
    model: str = "grey"  # or rgb, cmyk, lab, or mask, which is not a picture and is passed through
    extras: tuple[str, ...] = ()  # what the samples after the model's are: alpha, premultiplied or data
    axes: str = ""  # a letter for each axis of planes: C is channels, S colours, Z depth, T time
    peak: int | None = None  # the integer for white, if the type is not used in full
    inverted: bool = False  # white is zero
    nodata: float | None = None
    voxel: tuple[float, float, float] | None = None  # Z, Y, X, in any one unit
    spacing: Spacing | None = None
    bottom_up: bool = False  # the first row is shown at the bottom
    planar: bool = False  # the file has each sample's plane by itself
    guessed: bool = False  # the file does not say what the samples are, so `model` and `extras` go by their number
    classes: bool = False  # the values name classes, such as kinds of land, and must not be blended unasked
    mask: Samples | None = None  # zero where the pixel is missing: (row, column, 1), or with the planes' axes too
    mosaic: bool = False  # the file says that it holds a raw colour mosaic
    physical: bool = False  # the numbers measure something, so a change of their scale must be recorded or named
    gain: float = 1.0  # what the stored values were multiplied by, when their type was changed

    @classmethod
    def of(cls, samples: Samples, axes: str = "", peak: int | None = None) -> "Layer":
        """Grey or RGB, with or without alpha, going by the number of samples."""
        count = samples.shape[-1]
        return cls(samples, "rgb" if count > 2 else "grey", ("alpha",) * (1 - count % 2), axes, peak)

    @property
    def span(self) -> float:
        return float(self.peak or type_span(self.samples.dtype))

    @property
    def is_picture(self) -> bool:
        return self.model != "mask"

    @property
    def extent(self) -> "Extent":
        return Extent(self.samples.shape, self.samples.dtype, self.axes, planar=self.planar)

    def named_axes(self) -> list[str]:
        """T, C or Z for each axis of planes, and "" for an unnamed one of length 1. A name that is not free is "?"."""
        known = self.axes.replace("S", "C")
        free = [name for name in "ZTC" if name not in known and (name != "C" or self.samples.shape[-1] == 1)]
        names: list[str] = []
        for letter, size in zip(known[::-1], self.samples.shape[-4::-1], strict=True):
            if letter in "TCZ" and letter not in names and (letter != "C" or self.samples.shape[-1] == 1):
                names.append(letter)
            else:
                names.append("" if size == 1 else free.pop(0) if free else "?")
        return names[::-1]

    @property
    def plane_count(self) -> int:
        return math.prod(self.samples.shape[:-3])

    @property
    def alpha(self) -> int | None:
        """Which sample it is."""
        first = self.samples.shape[-1] - len(self.extras)
        return next((first + k for k, extra in enumerate(self.extras) if extra != "data"), None)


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


@dataclass
class Animation:
    durations: list[float]  # milliseconds
    plays: int = 0  # 0 is for ever
    poster: bool = False  # the first plane is a still for viewers that do not animate


@dataclass
class Picture:
    format: str
    layers: list[Layer]
    metadata: Metadata = field(default_factory=Metadata)
    animation: Animation | None = None
    retyped: bool = False  # the samples no longer have the type that `native` may describe
    native: Any = None  # whatever else only this format's own writer can keep
    only_native: list[str] = field(default_factory=list)  # what is lost in any other format, in words
    dropped: list[str] = field(default_factory=list)  # what is lost in this one too
    left_alone: list[str] = field(default_factory=list)  # planes that were judged to be no pictures, by name
    doubt: str | None = None  # why its axes may be wrong for a volume


class Extent(NamedTuple):
    """A layer as its header describes it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str = ""
    piece: int | None = None  # the bytes that must be decoded at once, if it can be read piece by piece
    planar: bool = False

    @property
    def pixels(self) -> int:
        return math.prod(self.shape[:-1])

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


# Readers call this before they decode. It may refuse the file, or answer with arrays on disk for them to fill.
Admit = Callable[[Sequence[Extent]], Sequence[Samples] | None]


@dataclass(frozen=True)
class Encoding:
    """How to write."""

    quality: int | None = None
    strip: bool = False
    warn: Callable[[str], None] = lambda message: None
    changed: bool = True  # the pixels are not those that were read, so old statistics are stale
    history: str = ""  # what was done, for formats that keep a record of that
    threads: int = 1
    extension: str = ""  # `convert.write` fills it in
