"""Fit a picture to a format that cannot hold it as it is: convert and warn, or refuse."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ..base.kinds import SettingError
from . import exif
from .disk import pieces
from .formats import EXTENSIONS, Format
from .picture import Encoding, FileError, Layer, Metadata, Picture

Warn = Callable[[str], None]


def check(picture: Picture, extension: str) -> None:
    """Refuse what cannot be converted. Denoising changes none of this, so it can be known beforehand."""
    check_layout(picture, extension)
    layer = picture.layers[0]
    if EXTENSIONS[extension].bits is None or layer.samples.dtype.kind not in "if":
        return
    for piece in pieces(layer.samples):
        values = layer.samples[piece]
        if not 0 <= values.min() <= values.max() <= layer.span:
            what = "floats outside 0–1" if layer.samples.dtype.kind == "f" else "negative values"
            raise FileError(f"has {what}, which .{extension} cannot hold; write .tif or .npy")


def check_layout(picture: Picture, extension: str) -> None:
    """The part of `check` that does not depend on the samples' type."""
    target, layer = EXTENSIONS[extension], picture.layers[0]
    if target.name == "TIFF":
        return
    planes = sum(each.plane_count for each in picture.layers)
    if len(picture.layers) > 1:
        raise FileError(f"has {planes} pages in several series, which .{extension} cannot hold; write .tif")
    if planes > 1 and "pages" not in target.holds and not (picture.animation and "animation" in target.holds):
        raise FileError(f"has {planes} pages, which .{extension} cannot hold; write .tif")
    if target.bits is None:
        return
    if layer.model == "lab" or "data" in layer.extras or len(layer.extras) > 1:
        raise FileError(f"has channels that .{extension} cannot hold; write .tif")
    if extension == "pgm" and layer.model != "grey":
        raise FileError("is in colour, which .pgm cannot hold; write .ppm or .png")
    if max(layer.samples.shape[-3:-1]) > target.longest_side:
        raise FileError(f"has a side over the {target.longest_side} pixels that .{extension} allows; write .tif")


def check_type(dtype: np.dtype, extension: str) -> None:
    """Refuse a type that was asked for by name, if the format would have to change it."""
    bits = EXTENSIONS[extension].bits
    if bits is not None and (dtype.kind != "u" or 8 * dtype.itemsize > bits):
        raise SettingError("dtype", f"{dtype} is more than .{extension} can hold; write .tif, as with --format tif")


def streams(picture: Picture, extension: str) -> bool:
    """Whether the picture can be written in this format without being in memory as a whole."""
    target = EXTENSIONS[extension]
    as_it_is = picture.metadata.orientation == 1 and not picture.layers[0].inverted
    return target.name == "TIFF" or (target.name == "NPY" and as_it_is)


def write(picture: Picture, file: BinaryIO, extension: str, encoding: Encoding) -> None:
    """Convert as far as the format demands, and write. Call `check` first."""
    EXTENSIONS[extension].codec.write(_fit(picture, extension, encoding), file, encoding)


def _fit(picture: Picture, extension: str, encoding: Encoding) -> Picture:
    target, warn = EXTENSIONS[extension], encoding.warn
    metadata = _stripped(picture.metadata) if encoding.strip else picture.metadata
    if target.name == picture.format and target.name != "PNM":
        return replace(picture, metadata=metadata)
    layer = picture.layers[0]
    if target.name != "TIFF":
        if not streams(picture, extension):
            layer = replace(layer, samples=layer.samples[()])
        # Many viewers ignore the tag in formats other than JPEG and TIFF.
        if metadata.orientation != 1 and target.name != "JPEG":
            layer = replace(layer, samples=exif.turned(layer.samples[()], metadata.orientation))
            metadata = exif.upright(metadata)
        layer, metadata = _fit_layer(layer, metadata, target, extension, warn)
    elif layer.peak and (layer.peak < 256 or layer.peak & (layer.peak + 1)):  # TIFF has depths, not maximum values
        layer = at_depth(layer, 16)
    if picture.animation and "animation" not in target.holds:
        warn(f".{extension} does not keep the frames' timing")
    if metadata.icc and "icc" not in target.holds:
        warn(f".{extension} cannot hold the colour profile; write .png or .tif to keep it")
    if picture.format == "TIFF" and picture.native and (lost := picture.native.only_in_tiff()):
        warn(f".{extension} cannot hold the {lost}; write .tif to keep it")
    return replace(picture, layers=[layer], metadata=metadata, native=None)


def _stripped(metadata: Metadata) -> Metadata:
    """Only what changes the look: the colours' meaning, which way is up, and pixels that are not square."""
    return Metadata(
        icc=metadata.icc,
        exif=exif.with_orientation(None, metadata.orientation) if metadata.orientation != 1 else None,
        dpi=metadata.dpi if metadata.dpi and metadata.dpi[0] != metadata.dpi[1] else None,
        chromaticity=metadata.chromaticity,
        orientation=metadata.orientation,
    )


def _fit_layer(layer: Layer, metadata: Metadata, target: Format, extension: str, warn: Warn) -> tuple[Layer, Metadata]:
    if layer.inverted:
        samples = layer.samples[()].copy()
        samples[..., 0] = layer.span - samples[..., 0]
        layer = replace(layer, samples=samples, inverted=False)
    if target.bits is None:
        return layer, metadata
    if "premultiplied" in layer.extras:
        layer = _with_alpha_applied(layer, lambda colour, alpha: colour / np.maximum(alpha, 1e-9), keep=True)
    if layer.extras and "alpha" not in target.holds:
        if layer.samples[()][..., -1].min() < layer.span:
            warn(f".{extension} has no transparency, so the picture is laid on white; write .png to keep it")
        white = 0 if layer.model == "cmyk" else layer.span
        layer = _with_alpha_applied(layer, lambda colour, alpha: colour * alpha + white * (1 - alpha), keep=False)
    if target.name != "PNM" or not 0 < (layer.peak or 0) <= 65535:
        layer = at_depth(
            layer,
            target.bits,
            lambda was, now: warn(f"{was} samples are cut to {now} bits for .{extension}; write .tif to keep them"),
        )
    if layer.model == "cmyk" and "cmyk" not in target.holds:
        warn(f".{extension} cannot hold CMYK, so the colours are converted to RGB; write .tif or .jpg to keep them")
        layer, metadata = from_cmyk(layer, metadata.icc), replace(metadata, icc=None)
    needs_colour = target.name == "WebP" or extension == "ppm" or (target.name in ("BMP", "GIF") and layer.extras)
    if layer.model == "grey" and needs_colour:
        layer = replace(layer, samples=layer.samples[()][..., [0, 0, 0, 1][: 3 + len(layer.extras)]], model="rgb")
        if metadata.icc:
            warn(f".{extension} cannot hold a grey colour profile; write .png or .tif to keep it")
            metadata = replace(metadata, icc=None)
    return layer, metadata


def _mapped(
    layer: Layer, count: int, dtype: np.dtype, function: Callable[[np.ndarray], np.ndarray], top: float
) -> np.ndarray:
    """Apply a function of float64 samples a band at a time, so that no float copy of the whole is made."""
    result = np.empty((*layer.samples.shape[:-1], count), dtype)
    for piece in pieces(layer.samples):
        values = function(layer.samples[piece].astype(np.float64)).clip(0, top)
        result[piece] = values if dtype.kind == "f" else np.rint(values)
    return result


def _with_alpha_applied(layer: Layer, mix: Callable[[np.ndarray, np.ndarray], np.ndarray], *, keep: bool) -> Layer:
    def apply(values: np.ndarray) -> np.ndarray:
        values[..., :-1] = mix(values[..., :-1], values[..., -1:] / layer.span)
        return values if keep else values[..., :-1]

    samples = _mapped(layer, layer.samples.shape[-1] - (not keep), layer.samples.dtype, apply, layer.span)
    return replace(layer, samples=samples, extras=("alpha",) * keep)


def at_depth(layer: Layer, most: int, on_loss: Callable[[str, int], None] = lambda was, now: None) -> Layer:
    """As full-range uint8, or uint16 if the samples need that and `most` bits allow it."""
    floating, depth = layer.samples.dtype.kind == "f", int(layer.span).bit_length()
    bits = 8 if most == 8 or (depth <= 8 and not floating) else 16
    dtype, top = np.dtype(f"u{bits // 8}"), 2**bits - 1
    if layer.samples.dtype == dtype and layer.span == top:
        return layer
    if floating or depth > bits:
        on_loss("floating-point" if floating else f"{depth}-bit", bits)
    samples = _mapped(layer, layer.samples.shape[-1], dtype, lambda values: values * (top / layer.span), top)
    return replace(layer, samples=samples, peak=None)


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
