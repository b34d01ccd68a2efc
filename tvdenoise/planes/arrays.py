"""A caller's array, checked and seen as a stack."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from ..base.scale import type_span
from ..base.settings import Settings
from .missing import equal_to, find_missing
from .stack import Stack, check_map_size, scaled_weights

_REMEDY_BY_AXES = {
    1: "use fused_lasso_1d for a signal",
    2: "leave out channel_axis and volume",
    3: "pass either channel_axis= (for colour) or volume=True (for a stack)",
    4: "pass both channel_axis= and volume=True",
}


def real_array(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


def mask_of(image: ArrayLike) -> np.ndarray | None:
    """The mask of a masked array. The first test spares other callers the import of `numpy.ma`."""
    if hasattr(image, "mask") and isinstance(image, np.ma.MaskedArray):
        return np.ma.getmaskarray(image)
    return None


def channels_first(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
    return array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)


def stack_of(
    image: ArrayLike, channel_axis: int | None, weights: ArrayLike | None, mask: ArrayLike | None, settings: Settings
) -> Stack:
    array = real_array("image", image)
    _check_shape(array, channel_axis, settings.dimensions)
    samples = channels_first(array, channel_axis)
    if settings.color == "opponent" and len(samples) != 3:
        raise ValueError("color='opponent' needs three channels along channel_axis; use color='rgb'")
    scaled = None
    if weights is not None:
        given = real_array("weights", weights)
        check_map_size("weights", given.shape, samples.shape[1:])
        scaled = scaled_weights(given, type_span(given.dtype))
    own_mask, span = mask_of(image), type_span(samples.dtype)
    marked = None if own_mask is None else channels_first(own_mask, channel_axis)
    if mask is not None:
        hidden = real_array("mask", mask) != 0
        if hidden.shape == array.shape:
            hidden = channels_first(hidden, channel_axis)
        else:
            check_map_size("mask", hidden.shape, samples.shape[1:])
        marked = hidden if marked is None else marked | hidden
    if settings.nodata is not None:
        marked = equal_to(samples, settings.nodata) | (False if marked is None else marked)
    missing = find_missing(samples, marked, span, settings)
    return Stack(
        samples,
        span,
        settings.dimensions,
        rgb=len(samples) == 3,
        missing=missing.mask,
        huge=missing.huge,
        survey=missing.survey,
        nodata=settings.nodata,
        weights=scaled,
        axis_weights=settings.axis_weights,
    )


def _check_shape(array: np.ndarray, channel_axis: int | None, dimensions: int) -> None:
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral | None):
        raise TypeError(f"channel_axis must be a whole number or None, not {channel_axis!r}")
    axes = array.ndim
    if axes != (dimensions if channel_axis is None else dimensions + 1):
        raise ValueError(f"image is {axes}-D; {_REMEDY_BY_AXES.get(axes, 'give an array of 2 to 4 axes')}")
    if channel_axis is not None and not -axes <= int(channel_axis) < axes:
        raise ValueError(f"channel_axis={channel_axis} is not an axis of a {axes}-D image")
    if not array.size:
        raise ValueError(f"image has no pixels: its shape is {array.shape}")
