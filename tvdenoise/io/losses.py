"""Whatever is not kept is named, and nothing stale is kept."""

import re
from dataclasses import replace

from ..image.image import Image
from . import exif
from .formats import Format
from .picture import Encoding, Metadata, Picture

_SRGB_GAMMA, _NEAR = 1 / 2.2, 0.01  # a gamma this near to sRGB's says nothing that viewers do not assume
_SRGB_CHROMATICITY = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_COMMENTS = ("Comment", "Description")
_TIFF_TEXTS = (*_COMMENTS, "Title", "Author", "Copyright")
# XMP that announces a gain map or a film after a JPEG's end.
_ATTACHMENTS = re.compile(
    rb"<(\w*Container:Directory)\b.*?</\1>|\s(hdrgm:\w+|GCamera:M(otionPhoto|icroVideo)\w*)=\"[^\"]*\"", re.DOTALL
)


def stripped(metadata: Metadata) -> Metadata:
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


def carried_over(picture: Picture, metadata: Metadata, target: Format, encoding: Encoding) -> Metadata:
    """The metadata for another format than the picture's own. What that cannot hold is named in one warning."""
    texts = {key: text for key, text in metadata.text.items() if key != "Software"}  # that was the old file's writer
    if "exif" in target.holds and "text" not in target.holds and target.name != "TIFF":
        metadata = replace(metadata, exif=exif.with_credits(metadata.exif, texts))
        texts = {key: text for key, text in texts.items() if key not in exif.CREDITS}
    kept = _TIFF_TEXTS if target.name == "TIFF" else _COMMENTS if "comment" in target.holds else ()
    lost_texts = [] if "text" in target.holds else [key for key in texts if key not in kept]

    untagged = metadata.icc is None and metadata.cicp is None  # either overrules the gamma and the chromaticity
    chromaticity = metadata.chromaticity or _SRGB_CHROMATICITY
    odd_primaries = max(abs(a - b) for a, b in zip(chromaticity, _SRGB_CHROMATICITY, strict=True)) > _NEAR
    image = picture.images[0]
    present = [
        ("animation", "frames' timing", picture.animation is not None),
        ("icc", "colour profile", metadata.icc is not None),
        ("cicp", "colour space (cICP)", metadata.cicp is not None),
        ("gamma", "gamma (gAMA)", untagged and abs((metadata.gamma or _SRGB_GAMMA) - _SRGB_GAMMA) > _NEAR),
        ("chromaticity", "chromaticity", untagged and odd_primaries),
        ("exif", "EXIF", bool(metadata.exif) and not encoding.strip),
        ("xmp", "XMP", bool(metadata.xmp)),
        ("iptc", "IPTC", bool(metadata.iptc)),
        ("dpi", "resolution", metadata.dpi is not None),
        ("voxel", "voxel size", image.voxel is not None or image.spacing is not None),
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
        encoding.warn(
            f".{encoding.extension} cannot hold the {', '.join(lost)}; keep the input's format to keep it all"
        )
    return without_attachments(metadata)


def rescaled(image: Image) -> str:
    """For a file that has no place to record it."""
    return f"the values are multiplied by {image.gain:.6g}, so they lose their units; use --dtype float32 to keep them"


def without_attachments(metadata: Metadata) -> Metadata:
    return replace(metadata, xmp=None if metadata.xmp is None else _ATTACHMENTS.sub(b"", metadata.xmp))
