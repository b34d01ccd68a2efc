"""From what `--psf` was given to a kernel for each channel. The usual faults of a measured kernel are repaired."""

import math
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from ..errors import FileError, SettingError
from ..image.arrays import in_solving_order, real_array
from ..image.image import Spacing, is_same_size
from ..io import exif, formats
from ..settings import GAUSSIAN, Psf, Settings

_REACH = 3.5  # deviations; beyond them lies under 0.05 % of a Gaussian
_WIDEST_SIGMA = 300  # pixels
_MOST_PIXELS = 2**26  # of a kernel
_LEAST_SUM = 0.05  # of the sum of the sizes; under this it is no blur, and dividing by the sum would blow it up
_LEAST_KEPT = 0.97  # of a kernel's light must be left when it is cut down to the picture's size
_MOST_SHIFT = 1.5  # pixels; a point that was cropped by eye, or lies between pixels, is off centre by less
_SIGMA_PER_MEDIAN = 1.4826  # a normal distribution's deviation over its median absolute value
_MOST_RESAMPLING = 10  # beyond this ratio of pixel sizes, a unit is wrong


def resolved(psf: Psf, dimensions: int, axes: tuple[int, ...] = ()) -> Psf:
    """With its `kernels`: float64, each of sum 1, and with an axis for each of the picture's.

    `axes` says where the picture has its channels, if any, and its axes of space. An array has them in the same order.
    """
    if psf.kernels is not None:
        return psf
    spacing = None
    if psf.kernel is not None:
        kernels = real_array("psf", psf.kernel).astype(np.float64)
        while kernels.ndim > dimensions and len(kernels) == 1:
            kernels = kernels[0]
        kernels = in_solving_order(kernels, axes)
        if not kernels.ndim == len(axes) == dimensions + 1:
            kernels = kernels[None]
    elif psf.text.startswith(GAUSSIAN):
        kernels = _gaussian(psf.text, dimensions)[None]
    else:
        kernels, spacing = _read(Path(psf.text), dimensions)
    if kernels.ndim > dimensions + 1:
        raise SettingError("psf", f"has {kernels.ndim - 1} axes; give a plane, or a volume together with volume")
    if not np.isfinite(kernels).all():
        raise SettingError("psf", "has NaN or infinite values; replace them with 0")
    kernels = kernels.reshape(len(kernels), *(1,) * (dimensions + 1 - kernels.ndim), *kernels.shape[1:])
    notes: list[str] = []
    repaired = np.array([_repaired(kernel, notes) for kernel in kernels])
    return replace(psf, kernels=repaired, spacing=spacing, notes=tuple(dict.fromkeys(notes)))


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


def _read(path: Path, dimensions: int) -> tuple[np.ndarray, Spacing | None]:
    """The kernels, with the channels first, and the size of their pixels."""
    try:
        with formats.open_picture(path) as picture:
            if picture.pixels > _MOST_PIXELS:
                raise FileError("is far too large for a kernel; cut it down to the point")
            formats.load(picture)
    except OSError as error:
        remedy = "give a picture of a point, or gaussian:1.5"
        raise SettingError("psf", f"{path}: {str(error.strerror).lower()}; {remedy}") from error
    except FileError as error:
        raise SettingError("psf", f"{path}: {error}") from error
    image = picture.images[0]
    values = exif.oriented(image.samples[()], picture.metadata.orientation).astype(np.float64)
    if picture.format == "NPY" and values.ndim <= dimensions + 1 and min(values.shape[-3:-1]) <= values.shape[-1]:
        return values.reshape(1, *picture.native), None  # a tiny kernel, whose last axis is columns and not colours
    if image.model == "rgb" and np.ptp(values[..., :3], axis=-1).any():
        kernels = np.moveaxis(values[..., :3], -1, 0)
    else:
        kernels = image.span - values[..., 0] if image.inverted else values[..., 0]
        unnamed = "Z" not in image.axes and kernels.ndim == dimensions + 1
        kernels = np.moveaxis(kernels, image.axes.index("C"), 0) if "C" in image.axes else kernels
        kernels = kernels if "C" in image.axes or unnamed else kernels[None]
    while kernels.ndim > dimensions + 1 and kernels.shape[1] == 1:
        kernels = kernels[:, 0]
    return kernels, image.spacing


def _repaired(kernel: np.ndarray, notes: list[str]) -> np.ndarray:
    if not kernel.any():
        raise SettingError("psf", "is all zero; give the picture of a point")
    if _is_centred_on_its_corner(kernel):
        kernel = np.fft.fftshift(kernel)
        notes.append("the kernel was centred on its corner, as an FFT wants it, and was moved to the middle")
    offset, noise = _offset_of(kernel)
    if offset:
        kernel = np.where(kernel - offset > 3 * noise, kernel - offset, 0)
        notes.append(f"the kernel still had a background of {offset:.4g}, which was taken off")
    if kernel.sum() < _LEAST_SUM * np.abs(kernel).sum():
        raise SettingError("psf", "has about as much below zero as above; subtract less background")
    kernel = kernel / kernel.sum()
    # Squaring hides faint wings on one side, which shift no point. But it would mistake where a shaken camera lingered.
    middles = [[np.average(each, weights=kernel**power) for each in np.indices(kernel.shape)] for power in (1, 2)]
    if (shift := min(math.dist(middle, np.array(kernel.shape) // 2) for middle in middles)) > _MOST_SHIFT:
        cause = f"the kernel's light lies {shift:.0f} pixels off centre"
        notes.append(f"{cause}, so the result is shifted; crop the kernel round its point")
    return kernel


def _is_centred_on_its_corner(kernel: np.ndarray) -> bool:
    """Whether its peak is at a corner, and its light wraps round the sides."""

    def spread(values: np.ndarray) -> float:
        light = (values - np.median(values)).clip(0) + 1e-300
        means = [np.average(places, weights=light) for places in np.indices(values.shape)]
        squares = sum((places - mean) ** 2 for places, mean in zip(np.indices(values.shape), means, strict=True))
        return float(np.average(squares, weights=light**2 + 1e-300))

    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    at_corner = all(min(place, size - place) <= size // 8 for place, size in zip(peak, kernel.shape, strict=True))
    wraps = all(kernel.take(-1, axis).max() > np.median(kernel) for axis, size in enumerate(kernel.shape) if size > 1)
    wide = sum(size >= 5 for size in kernel.shape) >= 2
    return wide and at_corner and wraps and spread(np.fft.fftshift(kernel)) < spread(kernel) / 2


def _offset_of(kernel: np.ndarray) -> tuple[float, float]:
    """The level and the noise of a flat ground under the point, such as a camera's offset; or else 0."""
    if min(kernel.shape[-2:]) < 7:
        return 0.0, 0.0
    rows, columns = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in kernel.shape[-2:])
    depth = np.minimum.outer(rows, columns)
    rim, next_ring = kernel[..., depth == 0], kernel[..., depth == 1]
    level = float(np.median(rim))
    noise, height = _SIGMA_PER_MEDIAN * float(np.median(np.abs(rim - level))), float(kernel.max()) - level
    # A point's own wings fall towards the rim, and a box is no higher in its middle.
    is_flat = abs(float(np.median(next_ring)) - level) <= 0.05 * level + noise / 2 and noise < 0.05 * height
    matters = level * kernel.size > 0.03 * kernel.sum() and level > 3 * noise / math.sqrt(rim.size)
    return (level, noise) if is_flat and matters else (0.0, 0.0)


def resampled(psf: Psf, spacing: tuple[float | None, ...] | None) -> Psf:
    """For a picture whose pixels have this size, if both files say what theirs is."""
    if psf.spacing is None or spacing is None:
        return psf
    kernels, notes = psf.kernels, []
    for axis in range(-1, -kernels.ndim, -1):
        own, wanted = psf.spacing[axis], spacing[axis]
        if own is None or wanted is None or kernels.shape[axis] == 1 or is_same_size(own, wanted):
            continue
        sizes = f"{own * 1e6:.3g} µm, and the picture's is {wanted * 1e6:.3g} µm"
        if not 1 / _MOST_RESAMPLING < own / wanted < _MOST_RESAMPLING:
            raise SettingError("psf", f"has a pixel size of {sizes}; correct the file that is wrong")
        kernels = _rescaled(kernels, axis, own / wanted)
        notes.append(f"the kernel's pixel size is {sizes}, so the kernel was resampled")
    return replace(psf, kernels=kernels, notes=psf.notes + tuple(notes[:1]))


def _rescaled(kernels: np.ndarray, axis: int, ratio: float) -> np.ndarray:
    """Each new pixel gets the light that falls on it, read off a smooth curve through the running sums."""
    from scipy.interpolate import PchipInterpolator

    size = kernels.shape[axis]
    running = np.insert(np.cumsum(kernels, axis), 0, 0, axis)
    old_edges = (np.arange(size + 1) - size // 2 - 0.5) * ratio
    half = math.ceil(-old_edges[0] - 0.5)
    new_edges = (np.arange(-half, half + 2) - 0.5).clip(old_edges[0], old_edges[-1])
    return np.diff(PchipInterpolator(old_edges, running, axis)(new_edges), axis=axis)


def fitted_to(kernels: np.ndarray, channels: int, shape: tuple[int, ...]) -> np.ndarray:
    """One kernel for each channel of a picture of this shape, and no larger than it."""
    if len(kernels) not in (1, channels):
        remedy = "give one for all, one for each, or a volume together with volume"
        raise SettingError("psf", f"has {len(kernels)} planes, and the picture has {channels} channel(s); {remedy}")
    if kernels.ndim - 1 > len(shape):  # a plane is blurred as the slice that is in focus is
        kernels = kernels[:, kernels.shape[1] // 2]
    if all(size <= room for size, room in zip(kernels.shape[1:], shape, strict=True)):
        cut = kernels
    else:
        starts = [max(size // 2 - room // 2, 0) for size, room in zip(kernels.shape[1:], shape, strict=True)]
        cut = kernels[(slice(None), *(slice(start, start + room) for start, room in zip(starts, shape, strict=True)))]
    if cut.sum() < _LEAST_KEPT * kernels.sum() and any(np.greater(kernels.shape[-2:], shape[-2:])):
        has, room = ("×".join(map(str, reversed(size))) for size in (kernels.shape[1:], shape))
        raise SettingError("psf", f"is {has}, which is larger than the {room} picture; cut it down to the point")
    if cut.sum() < _LEAST_KEPT * kernels.sum():  # light from beyond a thin stack's first and last slices is allowed for
        cut = kernels
    cut = cut / cut.sum(axis=tuple(range(1, cut.ndim)), keepdims=True)
    return np.broadcast_to(cut, (channels, *cut.shape[1:]))


def kernel_shape(settings: Settings, dimensions: int) -> tuple[int, ...]:
    """Along the axes of a plane or a volume."""
    assert settings.psf is not None
    return tuple(resolved(settings.psf, settings.dimensions).kernels.shape[-dimensions:])
