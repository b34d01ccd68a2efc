"""`--dtype`: samples are solved as floats in their stored units, and then brought to the type asked for."""

from dataclasses import replace

import numpy as np

from ..errors import SettingError
from ..image.image import Image, type_span
from ..image.missing import equal_to, step_off
from ..image.storage import Allocate, pieces
from ..io.picture import Picture
from .options import FileOptions

_FEW_LEVELS = 16


def working_type(stored: np.dtype, wanted: np.dtype) -> np.dtype:
    """A float that holds both exactly."""
    return np.result_type(stored, wanted, np.float32)


class Retyping:
    """Of one image. `image` is the one to work on, and `finished` gives the one to write."""

    def __init__(self, stored: Image, wanted: np.dtype, nodata: float | None, allocate: Allocate) -> None:
        self.wanted, self.nodata, self.allocate = wanted, nodata, allocate
        samples = allocate(stored.samples.shape, working_type(stored.samples.dtype, wanted))
        low, high = np.inf, -np.inf
        for piece in pieces(samples):
            values = samples[piece] = stored.samples[piece]
            values = values if nodata is None else values[~equal_to(values, nodata)]
            if values.size:
                low, high = np.fmin(low, np.fmin.reduce(values, None)), np.fmax(high, np.fmax.reduce(values, None))
        self.spread = float(high - low)
        self.image = replace(stored, samples=samples, peak=int(stored.span))
        self.scale = _scale(stored, wanted, float(low), float(high))
        limits = np.finfo(wanted) if wanted.kind == "f" else np.iinfo(wanted)
        self.least, self.greatest = float(limits.min), float(limits.max)
        if low * self.scale < self.least - 0.5 or high * self.scale > self.greatest + 0.5:
            raise SettingError("dtype", f"{wanted} cannot hold values from {low:g} to {high:g}; use float32 or float64")
        if nodata is not None and not np.isnan(nodata) and not self.least <= nodata * self.scale <= self.greatest:
            raise SettingError("dtype", f"{wanted} cannot hold the no-data value {nodata:g}; use float32 or float64")

    @property
    def is_coarse(self) -> bool:
        """Whether the new type leaves only a few levels to a picture that had more."""
        return self.wanted.kind != "f" and self.scale < 1 and 0 < self.spread * self.scale < _FEW_LEVELS

    def finished(self) -> Image:
        image, whole = self.image, self.wanted.kind != "f"
        samples = self.allocate(image.samples.shape, self.wanted)
        marker = None if self.nodata is None else self.nodata * self.scale
        if marker is not None and whole and np.isfinite(marker):
            marker = float(round(marker))
        for piece in pieces(samples):
            values = image.samples[piece]
            if whole and np.isnan(values).any():
                raise SettingError("dtype", f"{self.wanted} cannot hold NaN; add --fill, or use float32")
            scaled = np.multiply(values, self.scale, dtype=np.float64).clip(self.least, self.greatest)
            result = (np.rint(scaled) if whole else scaled).astype(self.wanted)
            if self.nodata is not None and marker is not None:
                step_off(result, marker, equal_to(values, self.nodata))
            samples[piece] = result
        return replace(
            image, samples=samples, peak=None, gain=self.scale, nodata=None if image.nodata is None else marker
        )


def retype_images(picture: Picture, options: FileOptions, allocate: Allocate) -> dict[int, Retyping]:
    """Put floats in place of the images whose type must change. The result has them by their numbers."""
    if options.dtype is None:
        return {}
    wanted, retypings = np.dtype(options.dtype), {}
    for number, image in enumerate(picture.images):
        if image.is_picture and (wanted.name != image.samples.dtype.name or image.peak):
            nodata = image.nodata if options.settings.nodata is None else options.settings.nodata
            retypings[number] = Retyping(image, wanted, nodata, allocate)
            picture.images[number], picture.retyped = retypings[number].image, True
    return retypings


def _scale(stored: Image, wanted: np.dtype, low: float, high: float) -> float:
    """Between integers, full scale goes to full scale and 0 stays 0. Floats are full scale at 1, or else are counts."""
    if wanted.kind == "f":
        return 1.0
    kind = stored.samples.dtype.kind
    if kind == "f":
        return float(np.iinfo(wanted).max) if 0 <= low <= high <= 1 else 1.0
    full_scale = stored.span if kind != "i" else type_span(stored.samples.dtype) // 2
    return float(np.iinfo(wanted).max) / full_scale
