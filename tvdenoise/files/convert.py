"""Fit a picture to a format that cannot hold it as it is: convert and warn, or refuse."""

import gzip
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ..base.kinds import SettingError
from . import exif, losses
from .disk import pieces
from .formats import EXTENSIONS, Format
from .picture import Encoding, FileError, Layer, Metadata, Picture
from .pixels import at_depth, from_cmyk, with_alpha_applied

_GZIP_LEVEL = 3  # higher levels gain a few per cent on pictures, and take several times as long
_DIM = 1 / 256  # of full scale: wide integers that stay under this are counts, and would look black if scaled
_OWN_DEPTHS = ("PNM", "JXL", "JPEG2000")  # formats that record any number of bits


def check(picture: Picture, extension: str) -> None:
    """Refuse what cannot be converted. Denoising changes none of this, so it can be known beforehand."""
    check_layout(picture, extension)
    target, layer = EXTENSIONS[extension], picture.layers[0]
    if target.bits is None or _stays(picture, target):
        return
    if layer.samples.dtype.kind in "if":
        for piece in pieces(layer.samples):
            values = layer.samples[piece]
            if not 0 <= values.min() <= values.max() <= layer.span:
                what = "floats outside 0–1" if layer.samples.dtype.kind == "f" else "negative values"
                raise FileError(f"has {what}, which .{extension} cannot hold; write .tif or .npy")
    if (top := _top_if_dim(layer, target.bits)) is not None and top >= 2**target.bits:
        raise FileError(f"has small values in a wide type, which would turn black in .{extension}; write .tif")


def check_layout(picture: Picture, extension: str) -> None:
    """The part of `check` that does not depend on the samples' type."""
    target = EXTENSIONS[extension]
    picture = _with_colours_last(picture, target)
    layer = picture.layers[0]
    if not target.writes:
        raise FileError(f"cannot be written as {target.name}, which is only read; use --format png or jpg")
    target.check_installed()
    if target.name == "TIFF" or _stays(picture, target):
        return
    planes = sum(each.plane_count for each in picture.layers)
    if len(picture.layers) > 1:
        raise FileError(f"has {planes} pages in several series, which .{extension} cannot hold; write .tif")
    if planes > 1 and "pages" not in target.holds and not (picture.animation and "animation" in target.holds):
        raise FileError(f"has {planes} pages, which .{extension} cannot hold; write .tif")
    if target.name == "NPY" or ("channels" in target.holds and "?" not in layer.named_axes()):
        return
    if "channels" in target.holds:
        raise FileError(f"has more axes than the time, channels and depth that .{extension} can hold; write .tif")
    channels = layer.model == "lab" or "data" in layer.extras or len(layer.extras) > 1
    if channels or (target.bits is None and layer.samples.shape[-1] > 1):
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
    return target.name == "TIFF" or (target.streams and as_it_is)


def write(picture: Picture, file: BinaryIO, extension: str, encoding: Encoding) -> None:
    """Convert as far as the format demands, and write. Call `check` first."""
    target, encoding = EXTENSIONS[extension], replace(encoding, extension=extension)
    picture = fitted(picture, encoding)
    if extension.endswith(".gz"):
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as zipped:
            target.codec.write(picture, zipped, encoding)
    else:
        target.codec.write(picture, file, encoding)


def _stays(picture: Picture, target: Format) -> bool:
    """Whether it goes back into its own format. PGM and PPM are one format, but do not hold the same."""
    return target.name == picture.format and target.name != "PNM"


def _with_colours_last(picture: Picture, target: Format) -> Picture:
    """Red, green and blue planes as samples, for a format that shows colour."""
    layer = picture.layers[0]
    if (
        layer.axes != "S"
        or (target.bits is None and target.name != "TIFF")
        or not isinstance(layer.samples, np.ndarray)
    ):
        return picture
    coloured = replace(layer, samples=layer.samples.swapaxes(0, -1)[0], axes="", model="rgb")
    return replace(picture, layers=[coloured, *picture.layers[1:]])


def fitted(picture: Picture, encoding: Encoding) -> Picture:
    """As the format of `encoding.extension` can hold it. What is lost on the way is named."""
    target = EXTENSIONS[encoding.extension]
    picture = _with_colours_last(picture, target)
    metadata = losses.stripped(picture.metadata) if encoding.strip else picture.metadata
    if picture.dropped:
        encoding.warn(f"the {', '.join(picture.dropped)} cannot be carried over; keep the original for that")
    if _stays(picture, target):
        return replace(picture, metadata=metadata)
    if picture.layers[0].physical and picture.layers[0].gain != 1:
        encoding.warn(losses.rescaled(picture.layers[0]))
    metadata = losses.carried_over(picture, metadata, target, encoding)
    if target.name == "TIFF":
        layers = [_at_whole_depth(layer, encoding) for layer in picture.layers]
        return replace(picture, layers=layers, metadata=metadata, native=None)
    layer = picture.layers[0]
    if not streams(picture, encoding.extension):
        layer = replace(layer, samples=layer.samples[()])
    if layer.bottom_up and target.bits is not None:
        layer = replace(layer, samples=np.flip(layer.samples[()], axis=-3), bottom_up=False)
    # Many viewers ignore the tag in formats other than JPEG and TIFF.
    if metadata.orientation != 1 and target.name != "JPEG":
        layer = replace(layer, samples=exif.turned(layer.samples[()], metadata.orientation))
        metadata = exif.upright(metadata)
    if layer.inverted:
        samples = layer.samples[()].copy()
        samples[..., 0] = layer.span - samples[..., 0]
        layer = replace(layer, samples=samples, inverted=False)
    if target.bits is not None:
        bits = 8 if picture.animation and target.name == "AVIF" else target.bits
        layer = _fit_depth(_fit_alpha(layer, target, encoding), target, bits, encoding)
        layer, metadata = _fit_colours(layer, metadata, target, encoding)
    return replace(picture, layers=[layer], metadata=metadata, native=None)


def _at_whole_depth(layer: Layer, encoding: Encoding) -> Layer:
    """TIFF has depths of 8 bits or more, and not maximum values."""
    if layer.peak is None or (layer.peak > 255 and layer.peak == 2 ** layer.peak.bit_length() - 1):
        return layer
    return _at_depth(layer, 8 if layer.peak <= 255 else 16, encoding)


def _fit_alpha(layer: Layer, target: Format, encoding: Encoding) -> Layer:
    if "premultiplied" in layer.extras:
        layer = with_alpha_applied(layer, lambda colour, alpha: colour / np.maximum(alpha, 1e-9), keep=True)
    if not layer.extras or "alpha" in target.holds:
        return layer
    if layer.samples[()][..., -1].min() < layer.span:
        laid = "has no transparency, so the picture is laid on white"
        encoding.warn(f".{encoding.extension} {laid}; write .png to keep it")
    white = 0 if layer.model == "cmyk" else layer.span
    return with_alpha_applied(layer, lambda colour, alpha: colour * alpha + white * (1 - alpha), keep=False)


def _top_if_dim(layer: Layer, bits: int) -> float | None:
    """The greatest value, for integers wider than `bits` that would look black."""
    if layer.samples.dtype.kind not in "iu" or int(layer.span).bit_length() <= bits:
        return None
    top = max(float(layer.samples[piece].max()) for piece in pieces(layer.samples))
    return top if 0 < top < _DIM * layer.span else None


def _fit_depth(layer: Layer, target: Format, most: int, encoding: Encoding) -> Layer:
    floating, depth = layer.samples.dtype.kind == "f", int(layer.span).bit_length()
    whole_bits = layer.span == 2**depth - 1 and depth >= 8
    if not floating and layer.peak and depth <= most:
        if target.name == "PNM" or (whole_bits and target.name in _OWN_DEPTHS):
            return layer
        if whole_bits and target.name == "AVIF" and depth in (10, 12):
            return layer
    if _top_if_dim(layer, most) is not None:
        kept = f"its {depth}-bit values are so small that they are kept as they are in {most} bits, and not scaled"
        encoding.warn(f"{kept}; write .tif to keep the type")
        return at_depth(layer, most, rescale=False)
    return _at_depth(layer, 8 if depth <= 8 and not floating else most, encoding)


def _at_depth(layer: Layer, bits: int, encoding: Encoding) -> Layer:
    depth, extension = int(layer.span).bit_length(), encoding.extension
    if layer.samples.dtype.kind == "f" or depth > bits:
        was = "floating-point" if layer.samples.dtype.kind == "f" else f"{depth}-bit"
        encoding.warn(f"{was} samples are cut to {bits} bits for .{extension}; write .tif to keep them")
    elif layer.peak:
        scaled = f"values of 0 to {layer.peak} are rescaled to 0 to {2**bits - 1} for .{extension}"
        encoding.warn(f"{scaled}; write .pgm, .ppm or .npy to keep the numbers")
    return at_depth(layer, bits)


def _fit_colours(layer: Layer, metadata: Metadata, target: Format, encoding: Encoding) -> tuple[Layer, Metadata]:
    extension = encoding.extension
    if layer.model == "cmyk" and "cmyk" not in target.holds:
        converted = "cannot hold CMYK, so the colours are converted to RGB"
        encoding.warn(f".{extension} {converted}; write .tif or .jpg to keep them")
        return from_cmyk(layer, metadata.icc), replace(metadata, icc=None)
    needs_colour = target.name == "WebP" or extension == "ppm" or (target.name in ("BMP", "GIF") and layer.extras)
    if layer.model != "grey" or not needs_colour:
        return layer, metadata
    if metadata.icc and "icc" in target.holds:
        encoding.warn(f".{extension} cannot hold a grey colour profile; write .png or .tif to keep it")
    samples = layer.samples[()][..., [0, 0, 0, 1] if layer.extras else [0, 0, 0]]
    return replace(layer, samples=samples, model="rgb"), replace(metadata, icc=None)
