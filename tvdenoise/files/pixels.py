"""Change a layer's depth, alpha or colour model."""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .disk import pieces
from .picture import Layer


def _mapped(
    layer: Layer, count: int, dtype: np.dtype, function: Callable[[np.ndarray], np.ndarray], top: float
) -> np.ndarray:
    """Apply a function of float64 samples a band at a time, so that no float copy of the whole is made."""
    result = np.empty((*layer.samples.shape[:-1], count), dtype)
    for piece in pieces(layer.samples):
        values = function(layer.samples[piece].astype(np.float64)).clip(0, top)
        result[piece] = values if dtype.kind == "f" else np.rint(values)
    return result


def with_alpha_applied(layer: Layer, mix: Callable[[np.ndarray, np.ndarray], np.ndarray], *, keep: bool) -> Layer:
    def apply(values: np.ndarray) -> np.ndarray:
        values[..., :-1] = mix(values[..., :-1], values[..., -1:] / layer.span)
        return values if keep else values[..., :-1]

    samples = _mapped(layer, layer.samples.shape[-1] - (not keep), layer.samples.dtype, apply, layer.span)
    return replace(layer, samples=samples, extras=("alpha",) * keep)


def at_depth(layer: Layer, bits: int, *, rescale: bool = True) -> Layer:
    """As unsigned integers of so many bits, with full scale going to full scale, or else with the same numbers."""
    dtype, top = np.dtype(np.uint8 if bits <= 8 else np.uint16), 2**bits - 1
    if layer.samples.dtype == dtype and layer.span == top:
        return layer
    factor = top / layer.span if rescale else 1.0
    samples = _mapped(layer, layer.samples.shape[-1], dtype, lambda values: values * factor, top)
    return replace(layer, samples=samples, peak=None if bits in (8, 16) else top)


def from_cmyk(layer: Layer, icc: bytes | None) -> Layer:
    """8-bit sRGB, through the profile if there is a usable one."""
    from PIL import Image, ImageCms

    samples = at_depth(layer, 8).samples[()]
    inks = Image.frombytes("CMYK", (samples.shape[-2], samples[..., 0, 0].size), samples[..., :4].tobytes())
    try:
        shown = ImageCms.profileToProfile(
            inks, io.BytesIO(icc or b""), ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
    except ImageCms.PyCMSError:
        shown = inks.convert("RGB")
    colours = np.asarray(shown).reshape(*samples.shape[:-1], 3)
    return replace(layer, samples=np.concatenate([colours, samples[..., 4:]], axis=-1), model="rgb", peak=None)
