"""A caller's arrays, checked and seen as an image and its maps."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..options import Letters
from ..settings import Settings
from .image import Image, type_span
from .planes import Layout, Map
from .storage import Allocate, LazyArray, Samples

_DIMENSIONS = {  # the names that bioio, xarray's own readers and rioxarray give to each axis
    "T": ("t", "time"),
    "Z": ("z",),
    "C": ("c", "channel", "channels", "band"),
    "Y": ("y",),
    "X": ("x",),
    "S": ("s", "rgb", "rgba"),
}
_REMEDY_BY_AXES = {
    1: "use fused_lasso_1d for a signal",
    2: "leave out channel_axis and volume",
    3: 'pass channel_axis= (for colour), volume=True (for a volume), or name its axes, as in axes="TYX"',
    4: 'name its axes, as in axes="TCYX", or pass both channel_axis= and volume=True',
}


def real_array(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


def broadcast_weights(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Numbers for the edges along an axis, where `np.diff` has this shape. The result is a read-only view."""
    weights = real_array(name, value)
    try:
        broadcast = np.broadcast_to(weights, shape)
    except ValueError:
        cause = f"{name} has the shape {weights.shape}, but the edges have {shape}"
        raise ValueError(f"{cause}; give one number for each difference between neighbours") from None
    if weights.size and not 0 <= weights.min() <= weights.max() < np.inf:
        raise ValueError(f"{name} has a negative, infinite or NaN value; give finite numbers, 0 or more")
    return broadcast


def mask_of(image: ArrayLike) -> np.ndarray | None:
    """The mask of a masked array. The first test spares other callers the import of `numpy.ma`."""
    if hasattr(image, "mask") and isinstance(image, np.ma.MaskedArray):
        return np.ma.getmaskarray(image)
    return None


@dataclass(frozen=True)
class ChunkedArray(LazyArray):
    """An array such as Dask's or Zarr's, with one more axis of length 1. Any part of it can be read by itself."""

    array: Any

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self.array[key[: len(self.array.shape)]])[..., None]

    def load(self, allocate: Allocate) -> Samples:
        return self.read_into(allocate(self.shape, self.dtype))

    def read_into(self, samples: Samples, before_each_piece: Callable[[], object] = lambda: None) -> Samples:
        """A layer of chunks at a time, so that no chunk is computed twice."""
        chunk = getattr(self.array, "chunksize", None) or self.array.chunks  # Dask's `chunks` lists every one
        step = chunk[0] if chunk and isinstance(chunk[0], int) else self.shape[0]
        for first in range(0, self.shape[0], step):
            before_each_piece()
            samples[first : first + step] = self[(slice(first, first + step),)]
        return samples


def is_labelled(value: Any) -> bool:
    """Whether it is an xarray, which need not be installed."""
    return hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "dtype")


def axes_by_names(value: Any) -> str | None:
    """The letters that an xarray's dimensions stand for, if they include rows and columns."""
    if not is_labelled(value):
        return None
    letters = ""
    for name in value.dims:
        letter = next((letter for letter, names in _DIMENSIONS.items() if str(name).lower() in names), "Q")
        letters += "Q" if letter in letters else letter
    return letters if "Y" in letters and "X" in letters else None


def image_of(value: Any, axes: str | None, channel_axis: int | None, settings: Settings) -> Image:
    """Its samples have one more axis than the array, of length 1. An array such as Dask's or Zarr's stays lazy."""
    dtype = getattr(value, "dtype", None)
    is_lazy = hasattr(value, "chunks") and isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    array = value if is_lazy else real_array("image", value)
    if axes is None and channel_axis is None and len(array.shape) != settings.dimensions:
        axes = axes_by_names(value)
    if axes is None:
        axes = _axes_by_keywords(array.shape, channel_axis, settings)
    elif channel_axis is not None:
        raise ValueError("axes and channel_axis both say where the channels are; leave out channel_axis")
    elif len(Letters().check("axes", axes)) != len(array.shape):
        cause = f"axes={axes!r} has {len(axes)} letters but image is {len(array.shape)}-D"
        raise ValueError(f"{cause}; give one for each axis")
    if 0 in array.shape:
        raise ValueError(f"image has no pixels: its shape is {array.shape}")
    samples = ChunkedArray((*array.shape, 1), array.dtype, array) if is_lazy else array[..., None]
    hidden = mask_of(value)
    return Image(samples, mask=None if hidden is None else ~hidden[..., None]).with_axes(axes.upper())


def _axes_by_keywords(shape: tuple[int, ...], channel_axis: int | None, settings: Settings) -> str:
    """The letters that `channel_axis` and `volume` stand for. Three channels are taken to be a colour."""
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral | None):
        raise TypeError(f"channel_axis must be a whole number or None, not {channel_axis!r}")
    letters, count = "ZYX" if settings.volume else "YX", len(shape)
    if count != len(letters) + (channel_axis is not None):
        raise ValueError(f"image is {count}-D; " + _REMEDY_BY_AXES.get(count, 'name its axes, as in axes="TCZYX"'))
    if channel_axis is not None:
        if not -count <= int(channel_axis) < count:
            raise ValueError(f"channel_axis={channel_axis} is not an axis of a {count}-D image")
        place = int(channel_axis) % count
        letters = letters[:place] + ("S" if shape[place] == 3 else "C") + letters[place:]
    if settings.color == "opponent" and "S" not in letters:
        raise ValueError("color='opponent' needs three channels along channel_axis; use color='rgb'")
    return letters


def in_solving_order(array: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """An array that has the last few of these axes of an image, in the image's own order, with them in this order."""
    if array.ndim > len(axes) or array.ndim < 2:
        return array
    own = axes[-array.ndim :]
    return array.transpose([sorted(own).index(axis) for axis in own])


def weights_of(value: ArrayLike | None, layout: Layout) -> Map | None:
    if value is None:
        return None
    weights = in_solving_order(real_array("weights", value), layout.space)
    return Map(weights[..., None], type_span(weights.dtype))


def user_mask_of(value: ArrayLike | None, layout: Layout) -> Map | None:
    """It has the image's shape, with or without the channels, or that of one plane or volume."""
    if value is None:
        return None
    mask, shape = real_array("mask", value), layout.shape[:-1]
    without_channels = shape[: layout.channel] + shape[layout.channel + 1 :]
    if mask.shape != shape and mask.shape == without_channels:
        mask = np.broadcast_to(np.expand_dims(mask, layout.channel), shape)
    elif mask.shape != shape:
        mask = in_solving_order(mask, layout.space)
    return Map(mask[..., None], 1.0)
