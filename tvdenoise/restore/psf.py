"""From what `--psf` was given to a kernel, and the box and the λ that go with it."""

import math
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from ..base.kinds import SettingError
from ..base.psf import Psf
from ..files import exif, formats
from ..files.picture import Extent, FileError
from ..planes.arrays import real_array
from ..planes.basis import OPPONENT_BASIS
from ..planes.render import Limits, range_of
from ..planes.stack import Stack

GAUSSIAN = "gaussian:"
_REACH = 3.5  # deviations; beyond them lies under 0.05 % of a Gaussian
_WIDEST_SIGMA = 300  # pixels
_MOST_PIXELS = 2**26  # of a kernel
_LEAST_SUM = 0.05  # of the sum of the sizes; under this it is no blur, and dividing by the sum would blow it up
_GENEROUS = 2  # times a float picture's range is allowed on each side of it


def resolved(psf: Psf, dimensions: int) -> Psf:
    """With its kernel: float64, of sum 1, and with an axis for each of the picture's."""
    if psf.kernel is not None:
        kernel = real_array("psf", psf.kernel).astype(np.float64)
    elif psf.text.startswith(GAUSSIAN):
        kernel = _gaussian(psf.text, dimensions)
    else:
        kernel = _read(Path(psf.text))
    while kernel.ndim > dimensions and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim > dimensions:
        raise SettingError("psf", f"has {kernel.ndim} axes; give a plane, or a volume together with volume")
    if not np.isfinite(kernel).all():
        raise SettingError("psf", "has NaN or infinite values; replace them with 0")
    if not kernel.any():
        raise SettingError("psf", "is all zero; give the picture of a point")
    if kernel.sum() < _LEAST_SUM * np.abs(kernel).sum():
        raise SettingError("psf", "has about as much below zero as above; subtract less background")
    if abs(kernel.sum() - 1) > 1e-12:  # or resolving twice would change the last digits
        kernel = kernel / kernel.sum()
    return Psf(psf.text, kernel.reshape((1,) * (dimensions - kernel.ndim) + kernel.shape))


def _gaussian(text: str, dimensions: int) -> np.ndarray:
    try:
        sigmas = [float(part) for part in text.removeprefix(GAUSSIAN).split(",")]
    except ValueError:
        sigmas = []
    if not 1 <= len(sigmas) <= dimensions or not all(0 <= sigma <= _WIDEST_SIGMA for sigma in sigmas):
        forms = "gaussian:1.5 or gaussian:Y,X, or gaussian:Z,Y,X for a volume"
        raise SettingError("psf", f"{text} is no Gaussian; write its deviations in pixels, as {forms}")
    profiles = []
    for sigma in sigmas * dimensions if len(sigmas) == 1 else sigmas:
        places = np.arange(-int(_REACH * sigma + 0.5), int(_REACH * sigma + 0.5) + 1)
        profiles.append(np.exp(-0.5 * (places / (sigma or 1)) ** 2))
    if math.prod(map(len, profiles)) > _MOST_PIXELS:
        raise SettingError("psf", f"{text} is too wide; give its deviations in pixels")
    return reduce(np.multiply.outer, profiles)


def _read(path: Path) -> np.ndarray:
    def admit(extents: Sequence[Extent]) -> None:
        if sum(extent.pixels for extent in extents) > _MOST_PIXELS:
            raise FileError("is far too large for a kernel; cut it down to the point")

    try:
        with path.open("rb") as file:
            picture = formats.read(file, admit)
    except OSError as error:
        raise SettingError(
            "psf", f"{path}: {str(error.strerror).lower()}; give a picture of a point, or gaussian:1.5"
        ) from error
    except FileError as error:
        raise SettingError("psf", f"{path}: {error}") from error
    layer = picture.layers[0]
    values = exif.turned(layer.samples[()], picture.metadata.orientation).astype(np.float64)
    if picture.format == "NPY":  # a last axis of three is columns here, and not colours
        return values.reshape(picture.native)
    if layer.model == "rgb" and np.ptp(values[..., :3], axis=-1).any():
        raise SettingError("psf", f"{path} is in colour; give a grey one")
    return layer.span - values[..., 0] if layer.inverted else values[..., 0]


def check_fits(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The kernel for a picture of this shape."""
    if kernel.ndim > len(shape) and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim > len(shape) or any(k > n for k, n in zip(kernel.shape, shape, strict=True)):
        has, room = ("×".join(map(str, reversed(size))) for size in (kernel.shape, shape))
        raise SettingError("psf", f"is {has}, which is larger than the {room} picture; cut it down to the point")
    return kernel


def box_of(pixels: Stack, group: list[int]) -> Limits:
    """What a group's stored samples may become: the type's range up to 16 bits, and otherwise a generous one."""
    dtype = pixels.samples.dtype
    if dtype.kind == "b":
        return 0.0, 1.0
    least, greatest = -math.inf, math.inf
    if dtype.kind != "f":
        least, greatest = float(np.iinfo(dtype).min), min(float(np.iinfo(dtype).max), pixels.span)
        if dtype.itemsize <= 2:
            return least, greatest
    channels = slice(group[0], group[-1] + 1)
    low, high = range_of(
        pixels.samples[channels], None if pixels.missing is None else np.logical_or.reduce(pixels.missing[channels])
    )
    return max(low - _GENEROUS * (high - low), least), min(high + _GENEROUS * (high - low), greatest)


def box_in_basis(box: Limits, span: float, group: list[int], channel: int) -> Limits:
    """The same box on λ's scale, for one channel of the basis."""
    factors = OPPONENT_BASIS[channel] if len(group) == 3 else np.ones(1)
    corners = np.outer(factors, box) / span
    return float(corners.min(axis=1).sum()), float(corners.max(axis=1).sum())
