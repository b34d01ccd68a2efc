"""Fit a picture to a format that cannot hold it as it is, or refuse. Whatever is not kept is named, and nothing stale
is kept."""

import gzip
import io
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import FileError, SettingError
from ..image.image import Image
from ..image.storage import pieces
from . import exif
from .formats import EXTENSIONS, Format, names_ome
from .output import replacing, replacing_folder
from .picture import NEAR_SRGB, SRGB_CHROMATICITY, SRGB_GAMMA, Encoding, Metadata, Picture

_GZIP_LEVEL = 3  # higher levels gain a few per cent on pictures, and take several times as long
_DIM = 1 / 256  # of full scale: wide integers that stay under this are counts, and would look black if scaled
_OWN_DEPTHS = ("PNM", "JXL", "JPEG2000")  # formats that record any number of bits

_COMMENTS = ("Comment", "Description")
_TIFF_TEXTS = (*_COMMENTS, "Title", "Author", "Copyright")
# XMP that announces a gain map or a film after a JPEG's end.
_ATTACHMENTS = re.compile(
    rb"<(\w*Container:Directory)\b.*?</\1>|\s(hdrgm:\w+|GCamera:M(otionPhoto|icroVideo)\w*)=\"[^\"]*\"", re.DOTALL
)


def check(picture: Picture, extension: str) -> None:
    """Refuse what cannot be converted. Denoising changes none of this, so it can be known beforehand."""
    check_layout(picture, extension)
    target, image = EXTENSIONS[extension], picture.images[0]
    if target.bits is None or _stays(picture, extension):
        return
    if image.samples.dtype.kind in "if":
        for piece in pieces(image.samples):
            values = image.samples[piece]
            if not 0 <= values.min() <= values.max() <= image.span:
                what = "floats outside 0–1" if image.samples.dtype.kind == "f" else "negative values"
                raise FileError(f"has {what}, which .{extension} cannot hold; write .tif or .npy")
    if (top := _top_if_dim(image, target.bits)) is not None and top >= 2**target.bits:
        raise FileError(f"has small values in a wide type, which would turn black in .{extension}; write .tif")


def check_layout(picture: Picture, extension: str) -> None:
    """The part of `check` that does not depend on the samples' type."""
    target = EXTENSIONS[extension]
    picture = _arranged(picture, extension)
    image = picture.images[0]
    if not target.writes:
        raise FileError(f"cannot be written as {target.name}, which is only read; use --format png or jpg")
    target.check_installed()
    if target.name == "TIFF" or _stays(picture, extension):
        return
    planes = sum(each.plane_count for each in picture.images)
    if len(picture.images) > 1:
        raise FileError(f"has {planes} pages in several series, which .{extension} cannot hold; write .tif")
    if planes > 1 and "pages" not in target.holds and not (picture.animation and "animation" in target.holds):
        raise FileError(f"has {planes} pages, which .{extension} cannot hold; write .tif")
    if target.name == "NPY" or ("channels" in target.holds and "?" not in image.named_axes()):
        return
    if "channels" in target.holds:
        raise FileError(f"has more axes than the time, channels and depth that .{extension} can hold; write .tif")
    channels = image.model == "lab" or "data" in image.extras or len(image.extras) > 1
    if channels or (target.bits is None and image.samples.shape[-1] > 1):
        raise FileError(f"has channels that .{extension} cannot hold; write .tif")
    if extension == "pgm" and image.model != "grey":
        raise FileError("is in colour, which .pgm cannot hold; write .ppm or .png")
    if max(image.samples.shape[-3:-1]) > target.longest_side:
        raise FileError(f"has a side over the {target.longest_side} pixels that .{extension} allows; write .tif")


def check_type(dtype: np.dtype, extension: str) -> None:
    """Refuse a type that was asked for by name, if the format would have to change it."""
    bits = EXTENSIONS[extension].bits
    if bits is not None and (dtype.kind != "u" or 8 * dtype.itemsize > bits):
        raise SettingError("dtype", f"{dtype} is more than .{extension} can hold; write .tif, as with --format tif")


def streams(picture: Picture, extension: str) -> bool:
    """Whether the picture can be written in this format without being in memory as a whole."""
    target = EXTENSIONS[extension]
    as_it_is = picture.metadata.orientation == 1 and not picture.images[0].inverted
    return target.name == "TIFF" or (target.streams and as_it_is)


def write(picture: Picture, path: Path, extension: str, encoding: Encoding) -> None:
    """Convert as far as the format demands, and write. Call `check` first."""
    target, patch = EXTENSIONS[extension], patches(picture, extension, strip=encoding.strip)
    encoding = replace(encoding, extension=extension, name=path.name, patch=patch)
    picture = _fitted(picture, encoding)
    if target.is_folder:
        with replacing_folder(path) as folder:
            target.codec.write(picture, folder, encoding)
    elif extension.endswith(".gz"):
        with replacing(path) as file, gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as zipped:
            target.codec.write(picture, zipped, encoding)
    else:
        with replacing(path) as file:
            target.codec.write(picture, file, encoding)


def keeps_format(picture: Picture, extension: str) -> bool:
    """Whether the extension asks for the picture's own format, and not for OME's metadata on top of that."""
    return EXTENSIONS[extension].name == picture.format and (picture.is_ome or not names_ome(extension))


def patches(picture: Picture, extension: str, *, strip: bool) -> bool:
    """Whether the new file is to be a copy of the old one, with the new pixels in the places of the old."""
    is_possible = picture.needs_original and not (strip or picture.retyped) and keeps_format(picture, extension)
    return bool(picture.tied_to_offsets) and is_possible


def _stays(picture: Picture, extension: str) -> bool:
    """Whether the writer gets all that the reader kept. PGM and PPM are one format, but do not hold the same."""
    if keeps_format(picture, extension):
        return picture.format != "PNM"
    if EXTENSIONS[extension].name == picture.format == "TIFF":  # it only gains OME-XML, if its pages can stay
        return all(_as_named(image, picture.given_axes).stored_order is None for image in picture.images)
    return False


def _as_named(image: Image, given_axes: str | None) -> Image:
    """With the axes that the user names, in a codec's order."""
    return image if given_axes is None else image.with_axes(given_axes).in_codec_order()


def _arranged(picture: Picture, extension: str) -> Picture:
    """With its axes in the order in which the writer of that extension wants them."""
    target = EXTENSIONS[extension]
    if keeps_format(picture, extension) or target.name == "NPY":
        images = [image.as_stored() for image in picture.images]
    elif "axes" in target.holds:
        images = [_as_named(image, picture.given_axes) for image in picture.images]
    else:
        images = picture.images
    shows_colour = target.bits is not None or target.name == "TIFF"
    if shows_colour and not _stays(picture, extension):
        images = [_with_colours_last(image) for image in images]
    return replace(picture, images=images)


def _with_colours_last(image: Image) -> Image:
    """Red, green and blue planes as samples."""
    if image.plane_axes != "S" or image.samples.shape[-1] > 1:
        return image
    return replace(image, axes="SYXQ").in_codec_order()


def _fitted(picture: Picture, encoding: Encoding) -> Picture:
    """As the format of `encoding.extension` can hold it. What is lost on the way is named."""
    target, stays = EXTENSIONS[encoding.extension], _stays(picture, encoding.extension)
    picture = _arranged(picture, encoding.extension)
    metadata = _stripped(picture.metadata) if encoding.strip else picture.metadata
    if dropped := picture.dropped + ([] if encoding.patch else picture.tied_to_offsets):
        encoding.warn(f"the {', '.join(dropped)} cannot be carried over; keep the original for that")
    if encoding.strip:
        picture = replace(picture, images=[_without_channel_names(image) for image in picture.images])
    if stays:
        return replace(picture, metadata=metadata)
    if picture.images[0].physical and picture.images[0].gain != 1:
        encoding.warn(lost_units(picture.images[0]))
    metadata = _carried_over(picture, metadata, target, encoding)
    if target.name == "TIFF":
        images = [_at_whole_depth(image, encoding) for image in picture.images]
        return replace(picture, images=images, metadata=metadata, native=None)
    image = picture.images[0]
    if not streams(picture, encoding.extension):
        image = replace(image, samples=image.samples[()])
    if image.bottom_up and target.bits is not None:
        image = replace(image, samples=np.flip(image.samples[()], axis=-3), bottom_up=False)
    # Many viewers ignore the tag in formats other than JPEG and TIFF.
    if metadata.orientation != 1 and target.name != "JPEG":
        image = replace(image, samples=exif.oriented(image.samples[()], metadata.orientation))
        metadata = exif.upright(metadata)
    if image.inverted:
        samples = image.samples[()].copy()
        samples[..., 0] = image.span - samples[..., 0]
        image = replace(image, samples=samples, inverted=False)
    if target.bits is not None:
        bits = 8 if picture.animation and target.name == "AVIF" else target.bits
        image = _fit_depth(_fit_alpha(image, target, encoding), target, bits, encoding)
        image, metadata = _fit_colours(image, metadata, target, encoding)
    return replace(picture, images=[image], metadata=metadata, native=None)


def _at_whole_depth(image: Image, encoding: Encoding) -> Image:
    """TIFF has depths of 8 bits or more, and not maximum values."""
    if image.peak is None or (image.peak > 255 and image.peak == 2 ** image.peak.bit_length() - 1):
        return image
    return _at_depth(image, 8 if image.peak <= 255 else 16, encoding)


def _fit_alpha(image: Image, target: Format, encoding: Encoding) -> Image:
    if "premultiplied" in image.extras:
        image = with_alpha_applied(image, lambda colour, alpha: colour / np.maximum(alpha, 1e-9), keep=True)
    if not image.extras or "alpha" in target.holds:
        return image
    if image.samples[()][..., -1].min() < image.span:
        laid = "has no transparency, so the picture is laid on white"
        encoding.warn(f".{encoding.extension} {laid}; write .png to keep it")
    white = 0 if image.model == "cmyk" else image.span
    return with_alpha_applied(image, lambda colour, alpha: colour * alpha + white * (1 - alpha), keep=False)


def _top_if_dim(image: Image, bits: int) -> float | None:
    """The greatest value, for integers wider than `bits` that would look black."""
    if image.samples.dtype.kind not in "iu" or int(image.span).bit_length() <= bits:
        return None
    top = max(float(image.samples[piece].max()) for piece in pieces(image.samples))
    return top if 0 < top < _DIM * image.span else None


def _fit_depth(image: Image, target: Format, most: int, encoding: Encoding) -> Image:
    floating, depth = image.samples.dtype.kind == "f", int(image.span).bit_length()
    whole_bits = image.span == 2**depth - 1 and depth >= 8
    if not floating and image.peak and depth <= most:
        if target.name == "PNM" or (whole_bits and target.name in _OWN_DEPTHS):
            return image
        if whole_bits and target.name == "AVIF" and depth in (10, 12):
            return image
    if _top_if_dim(image, most) is not None:
        kept = f"its {depth}-bit values are so small that they are kept as they are in {most} bits, and not scaled"
        encoding.warn(f"{kept}; write .tif to keep the type")
        return at_depth(image, most, rescale=False)
    return _at_depth(image, 8 if depth <= 8 and not floating else most, encoding)


def _at_depth(image: Image, bits: int, encoding: Encoding) -> Image:
    depth, extension = int(image.span).bit_length(), encoding.extension
    if image.samples.dtype.kind == "f" or depth > bits:
        was = "floating-point" if image.samples.dtype.kind == "f" else f"{depth}-bit"
        encoding.warn(f"{was} samples are cut to {bits} bits for .{extension}; write .tif to keep them")
    elif image.peak:
        scaled = f"values of 0 to {image.peak} are rescaled to 0 to {2**bits - 1} for .{extension}"
        encoding.warn(f"{scaled}; write .pgm, .ppm or .npy to keep the numbers")
    return at_depth(image, bits)


def _fit_colours(image: Image, metadata: Metadata, target: Format, encoding: Encoding) -> tuple[Image, Metadata]:
    extension = encoding.extension
    if image.model == "cmyk" and "cmyk" not in target.holds:
        converted = "cannot hold CMYK, so the colours are converted to RGB"
        encoding.warn(f".{extension} {converted}; write .tif or .jpg to keep them")
        return from_cmyk(image, metadata.icc), replace(metadata, icc=None)
    needs_colour = target.name == "WebP" or extension == "ppm" or (target.name in ("BMP", "GIF") and image.extras)
    if image.model != "grey" or not needs_colour:
        return image, metadata
    if metadata.icc and "icc" in target.holds:
        encoding.warn(f".{extension} cannot hold a grey colour profile; write .png or .tif to keep it")
    samples = image.samples[()][..., [0, 0, 0, 1] if image.extras else [0, 0, 0]]
    return replace(image, samples=samples, model="rgb"), replace(metadata, icc=None)


def _mapped(
    image: Image, count: int, dtype: np.dtype, function: Callable[[np.ndarray], np.ndarray], top: float
) -> np.ndarray:
    """Apply a function of float64 samples a band at a time, so that no float copy of the whole is made."""
    result = np.empty((*image.samples.shape[:-1], count), dtype)
    for piece in pieces(image.samples):
        values = function(image.samples[piece].astype(np.float64)).clip(0, top)
        result[piece] = values if dtype.kind == "f" else np.rint(values)
    return result


def with_alpha_applied(image: Image, mix: Callable[[np.ndarray, np.ndarray], np.ndarray], *, keep: bool) -> Image:
    def apply(values: np.ndarray) -> np.ndarray:
        values[..., :-1] = mix(values[..., :-1], values[..., -1:] / image.span)
        return values if keep else values[..., :-1]

    samples = _mapped(image, image.samples.shape[-1] - (not keep), image.samples.dtype, apply, image.span)
    return replace(image, samples=samples, extras=("alpha",) * keep)


def at_depth(image: Image, bits: int, *, rescale: bool = True) -> Image:
    """As unsigned integers of so many bits, with full scale going to full scale, or else with the same numbers."""
    dtype, top = np.dtype(np.uint8 if bits <= 8 else np.uint16), 2**bits - 1
    if image.samples.dtype == dtype and image.span == top:
        return image
    factor = top / image.span if rescale else 1.0
    samples = _mapped(image, image.samples.shape[-1], dtype, lambda values: values * factor, top)
    return replace(image, samples=samples, peak=None if bits in (8, 16) else top)


def from_cmyk(image: Image, icc: bytes | None) -> Image:
    """8-bit sRGB, through the profile if there is a usable one."""
    from PIL import Image as pillow_image
    from PIL import ImageCms

    samples = at_depth(image, 8).samples[()]
    inks = pillow_image.frombytes("CMYK", (samples.shape[-2], samples[..., 0, 0].size), samples[..., :4].tobytes())
    try:
        shown = ImageCms.profileToProfile(
            inks, io.BytesIO(icc or b""), ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
    except ImageCms.PyCMSError:
        shown = inks.convert("RGB")
    colours = np.asarray(shown).reshape(*samples.shape[:-1], 3)
    return replace(image, samples=np.concatenate([colours, samples[..., 4:]], axis=-1), model="rgb", peak=None)


def _stripped(metadata: Metadata) -> Metadata:
    """Only what changes the look: the colours' meaning, which way is up, and pixels that are not square."""
    return Metadata(
        icc=metadata.icc,
        exif=exif.with_orientation(None, metadata.orientation) if metadata.orientation != 1 else None,
        dpi=metadata.dpi if metadata.dpi and metadata.dpi[0] != metadata.dpi[1] else None,
        chromaticity=metadata.chromaticity,
        gamma=metadata.gamma,
        cicp=metadata.cicp,
        orientation=metadata.orientation,
    )


def _without_channel_names(image: Image) -> Image:
    return replace(image, channels=tuple(channel._replace(name="") for channel in image.channels))


def _carried_over(picture: Picture, metadata: Metadata, target: Format, encoding: Encoding) -> Metadata:
    """The metadata for another format than the picture's own. What that cannot hold is named in one warning."""
    texts = {key: text for key, text in metadata.text.items() if key != "Software"}  # that was the old file's writer
    if "exif" in target.holds and "text" not in target.holds and target.name != "TIFF":
        metadata = replace(metadata, exif=exif.with_credits(metadata.exif, texts))
        texts = {key: text for key, text in texts.items() if key not in exif.CREDITS}
    kept = _TIFF_TEXTS if target.name == "TIFF" else _COMMENTS if "comment" in target.holds else ()
    lost_texts = [] if "text" in target.holds else [key for key in texts if key not in kept]

    untagged = metadata.icc is None and metadata.cicp is None  # either overrules the gamma and the chromaticity
    chromaticity = metadata.chromaticity or SRGB_CHROMATICITY
    odd_primaries = max(abs(a - b) for a, b in zip(chromaticity, SRGB_CHROMATICITY, strict=True)) > NEAR_SRGB
    image = picture.images[0]
    present = [
        ("animation", "frames' timing", picture.animation is not None),
        ("icc", "colour profile", metadata.icc is not None),
        ("cicp", "colour space (cICP)", metadata.cicp is not None),
        ("gamma", "gamma (gAMA)", untagged and abs((metadata.gamma or SRGB_GAMMA) - SRGB_GAMMA) > NEAR_SRGB),
        ("chromaticity", "chromaticity", untagged and odd_primaries),
        ("exif", "EXIF", bool(metadata.exif) and not encoding.strip),
        ("xmp", "XMP", bool(metadata.xmp)),
        ("iptc", "IPTC", bool(metadata.iptc)),
        ("dpi", "resolution", metadata.dpi is not None),
        ("voxel", "voxel size", image.voxel is not None or image.spacing is not None),
        ("channel names", "channel names", any(channel.name for channel in image.channels)),
        ("mosaic", "colour pattern", image.mosaic),
        ("nodata", "no-data value", image.nodata is not None),
    ]
    lost = [name for ability, name, there in present if there and ability not in target.holds]
    if lost_texts:
        lost.append(f"text ({', '.join(lost_texts)})")
    if image.bottom_up and target.bits is None:  # formats for arrays keep the rows' numbers, and the others are flipped
        lost.append("row order (bottom row first)")
    lost += picture.only_native
    if lost:
        remedy = "keep the input's format to keep it all"
        if target.name == "TIFF" and (in_ome := [name for name in ("voxel size", "channel names") if name in lost]):
            remedy += f", or write .ome.tif to keep the {' and '.join(in_ome)}"
        encoding.warn(f".{encoding.extension} cannot hold the {', '.join(lost)}; {remedy}")
    return _without_attachments(metadata)


def lost_units(image: Image) -> str:
    """For a file that has no place to record it."""
    return f"the values are multiplied by {image.gain:.6g}, so they lose their units; use --dtype float32 to keep them"


def _without_attachments(metadata: Metadata) -> Metadata:
    return replace(metadata, xmp=None if metadata.xmp is None else _ATTACHMENTS.sub(b"", metadata.xmp))
