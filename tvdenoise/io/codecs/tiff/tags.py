"""A page's tags: which are carried over, and how they map to and from other formats' metadata."""

import contextlib
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin

from ... import limits
from ...exif import PREFIX
from ...ome import is_ome_xml
from ...picture import Metadata

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
DESCRIPTION, ORIENTATION, COLORMAP, XMP, ICC, NODATA = 270, 274, 320, 700, 34675, 42113
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, WHITE_POINT, PRIMARIES = 282, 283, 296, 318, 319
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
IPTC, GDAL_METADATA, DNG_VERSION = 33723, 42112, 50706
MICRO_MANAGER = 51123  # each plane's own metadata
SECOND_DESCRIPTION = 1 << 16  # no tag has this code. A page may have two descriptions, such as OME's and ImageJ's.
DESCRIPTIONS = (DESCRIPTION, SECOND_DESCRIPTION)
GEO = {33550, 33922, 34264, 34735}
_TEXT = {269: "Title", DESCRIPTION: "Description", 305: "Software", 315: "Author", 33432: "Copyright"}
_CAMERA = {271, 272, 306}  # make, model and date, which belong in an EXIF block

PHOTOSHOP_LAYERS = 37724
OF_OLD_PIXELS = {280, 281, 340, 341, PHOTOSHOP_LAYERS}  # their statistics, and Photoshop's second copy of them
# Those, and how the pixels were stored.
_STORAGE = {*tifffile.TIFF.TAG_FILTERED, *OF_OLD_PIXELS, 255, 288, 289, 292, 293, 347, 50674}
_STORAGE |= {*range(512, 522), *range(529, 533)}
# Makers' tags that point into the old file: Olympus, MetaMorph, FluoView, Zeiss, TVIPS, and Hamamatsu's range.
VENDORS = {33471, 33560, 33628, 33629, 33630, 33631, 34361, 34362, 34412, 37706, *range(65420, 65461)}
_NUMBER_BYTES = 40  # that Python takes for one number in a tuple


class Tag(NamedTuple):
    dtype: int
    length: int
    value: Any


@dataclass
class Page:
    """One directory of the file, or several that must be written as one block."""

    image: int
    planes: list[tuple[int, ...]]
    tags: dict[int, Tag]
    storage: dict[str, Any]  # options for tifffile
    exif: bytes | None = None
    narrow: int | None = None  # its bits a sample, if they were expanded to 8
    offset: int | None = None  # of its pixels in the old file, if they lie there plainly and in one piece
    children: list["Page"] = field(default_factory=list)  # the smaller levels of a pyramid


@dataclass
class TiffLayout:
    pages: list[Page]
    byteorder: str = "<"
    big: bool = False
    structured: bool = False  # a description gives the axes
    imagej: bool = False
    description_offset: int = 0  # of the first page's, in the old file
    axes_in_index: bool = False  # only Micro-Manager's index or tags give the axes
    in_ome_set: bool = False  # it is one of several files that name each other


def copy_tags(page: Any) -> dict[int, Tag]:
    tags: dict[int, Tag] = {}
    for tag in page.tags.values():
        code = SECOND_DESCRIPTION if tag.code == DESCRIPTION and DESCRIPTION in tags else tag.code
        if code in _STORAGE or code in VENDORS or code in tags or tag.dtype in (13, 18) or not tag.count:
            continue
        is_bytes = tag.dtype in (BYTE, ASCII, UNDEFINED)
        limits.spend(tag.valuebytecount if is_bytes else tag.count * _NUMBER_BYTES, "tags")
        page.parent.filehandle.seek(tag.valueoffset)
        value = page.parent.filehandle.read(tag.valuebytecount)
        if not is_bytes:
            kind = tifffile.TIFF.DATA_FORMATS[tag.dtype][-1]
            value = struct.unpack(f"{page.parent.byteorder}{len(value) // struct.calcsize('<' + kind)}{kind}", value)
        tags[code] = Tag(int(tag.dtype), tag.count, value)
    return tags


def text_of(tags: dict[int, Tag], code: int) -> bytes:
    return tags[code].value.rstrip(b"\0") if code in tags and tags[code].dtype == ASCII else b""


def is_imagej(description: bytes) -> bool:
    return description.startswith((b"ImageJ=", b"SCIFIO="))


def is_shaped(description: bytes) -> bool:
    """Whether it is tifffile's own, which gives an array's shape."""
    return description.startswith(b"shape=") or (description.startswith(b"{") and b'"shape":' in description)


def own_description(tags: dict[int, Tag]) -> bytes:
    """The one that is plain text, and does not give the axes."""
    texts = (text_of(tags, code) for code in DESCRIPTIONS)
    return next((text for text in texts if text and not (is_ome_xml(text) or is_imagej(text) or is_shaped(text))), b"")


def without_file_names(tags: dict[int, Tag]) -> bool:
    """An OME image in one file need not name it, and that name is about to be wrong. A set must keep its names.

    It returns whether none is left. Spaces take their places, so that the description keeps its length.
    """
    text, reference = tags[DESCRIPTION].value, re.compile(rb"<((?:\w+:)?UUID)\b[^>]*>([^<]*)</\1>")
    files = {match[2].strip() for match in reference.finditer(text)}
    own = re.search(rb"""\sUUID=["']([^"']*)""", text)
    if len(files) > 1 or (own is not None and files - {own[1]}) or b"BinaryOnly" in text:
        return False
    tags[DESCRIPTION] = Tag(ASCII, 0, reference.sub(lambda match: b" " * len(match[0]), text))
    return True


def raw_value(page: Any, code: int) -> bytes | None:
    """A tag's bytes, whatever type it claims to have."""
    tag = page.tags.get(code)
    if tag is None:
        return None
    limits.check_room(tag.valuebytecount, "tags")
    page.parent.filehandle.seek(tag.valueoffset)
    return page.parent.filehandle.read(tag.valuebytecount)


def edit_text(tags: dict[int, Tag], code: int, edit: Callable[[bytes], bytes]) -> None:
    if code in tags and tags[code].dtype == ASCII:
        tags[code] = Tag(ASCII, 0, edit(tags[code].value))


def edit_descriptions(tags: dict[int, Tag], is_meant: Callable[[bytes], bool], edit: Callable[[bytes], bytes]) -> None:
    for code in DESCRIPTIONS:
        if is_meant(text_of(tags, code)):
            edit_text(tags, code, edit)


def read_exif(page: Any) -> bytes | None:
    """The page's EXIF and GPS directories and its camera's name, as a block of their own."""
    if not {EXIF, GPS, *_CAMERA} & set(page.tags.keys()):
        return None
    with contextlib.suppress(Exception):  # as in other formats, a broken block does not stop the picture
        file = page.parent.filehandle
        source, block = Image.Exif(), Image.Exif()
        source.endian, source.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
        source.load_from_fp(file, page.offset)
        block.endian = source.endian
        block.update({code: source[code] for code in _CAMERA if code in source})
        block.update({code: directory for code in (EXIF, GPS) if (directory := _directory(source, code))})
        return block.tobytes().removeprefix(PREFIX)
    return None


def _directory(block: Image.Exif, code: int) -> dict[int, Any]:
    return {key: value for key, value in block.get_ifd(code).items() if key != INTEROPERABILITY}


def write_exif(exif: bytes, writer: Any) -> list[tuple[Any, ...]]:
    """Append a block's directories to the file, and return the tags that point to them."""
    block, file, pointers = Image.Exif(), writer.filehandle, []
    block.load(exif)
    big = writer.tiff.is_bigtiff
    little = writer.tiff.byteorder == "<"
    header = (b"II+\0" if big else b"II*\0") if little else (b"MM\0+" if big else b"MM\0*")
    for code, name in ((EXIF, "ExifTag"), (GPS, "GPSTag")):  # by name, since tifffile reserves the numbers
        if entries := _directory(block, code):
            directory = TiffImagePlugin.ImageFileDirectory_v2(header + bytes(12 if big else 4), group=code)
            directory._bigtiff = big
            directory.update(entries)
            file.seek(0, 2)
            file.write(bytes(file.tell() % 2))
            pointers.append((name, 16 if big else 4, 1, file.tell(), True))
            file.write(directory.tobytes(file.tell()))
    return pointers


def ratios(tags: dict[int, Tag], code: int) -> list[float]:
    if code not in tags or tags[code].dtype != RATIONAL:
        return []
    return [top / bottom if bottom else 0.0 for top, bottom in np.reshape(tags[code].value, (-1, 2)).tolist()]


def to_metadata(page: Page, iptc: bytes | None) -> Metadata:
    tags = page.tags
    values = {code: tag.value for code, tag in tags.items()}
    blobs = {code: value for code, value in values.items() if isinstance(value, bytes)}
    unit = {2: 1.0, 3: 2.54}.get(values.get(RESOLUTION_UNIT, (2,))[0], 0.0)
    dpi = [value * unit for code in (X_RESOLUTION, Y_RESOLUTION) for value in ratios(tags, code)]
    chromaticity = (*ratios(tags, WHITE_POINT), *ratios(tags, PRIMARIES))
    blobs[DESCRIPTION] = own_description(tags)
    texts = {code: name for code, name in _TEXT.items() if blobs.get(code)}
    orientation = values.get(ORIENTATION, (1,))[0]
    return Metadata(
        icc=blobs.get(ICC),
        exif=page.exif,
        xmp=blobs.get(XMP),
        iptc=iptc,
        dpi=(dpi[0], dpi[1]) if len(dpi) == 2 and all(0 < value < 1e7 for value in dpi) else None,
        text={name: blobs[code].rstrip(b"\0").decode(errors="replace") for code, name in texts.items()},
        chromaticity=chromaticity if len(chromaticity) == 8 else None,
        orientation=orientation if orientation in range(1, 9) else 1,
    )


def _rational(*values: float) -> Tag:
    fractions = (Fraction(value).limit_denominator(max(1, int(1e9 / max(value, 1e4)))) for value in values)
    return Tag(RATIONAL, len(values), tuple(part for each in fractions for part in each.as_integer_ratio()))


def from_metadata(metadata: Metadata) -> dict[int, Tag]:
    texts: dict[int, Any] = {}
    if metadata.exif:
        with contextlib.suppress(Exception):
            block = Image.Exif()
            block.load(metadata.exif)
            texts = {code: block.get(code) for code in (*_CAMERA, *_TEXT)}
    named = {"Description": metadata.text.get("Comment"), **metadata.text}
    texts |= {code: named[name] for code, name in _TEXT.items() if named.get(name)}
    tags = {code: Tag(ASCII, 0, text.encode(errors="replace")) for code, text in texts.items() if isinstance(text, str)}
    for code, dtype, blob in (
        (ICC, UNDEFINED, metadata.icc),
        (XMP, BYTE, metadata.xmp),
        (IPTC, UNDEFINED, metadata.iptc),
    ):
        if blob:
            tags[code] = Tag(dtype, len(blob), blob)
    if metadata.dpi:
        tags |= {X_RESOLUTION: _rational(metadata.dpi[0]), Y_RESOLUTION: _rational(metadata.dpi[1])}
    if metadata.chromaticity:
        tags |= {WHITE_POINT: _rational(*metadata.chromaticity[:2]), PRIMARIES: _rational(*metadata.chromaticity[2:])}
    if metadata.orientation != 1:
        tags[ORIENTATION] = Tag(SHORT, 1, (metadata.orientation,))
    return tags


def flip_lab_signs(samples: np.ndarray) -> np.ndarray:
    """CIELAB stores a and b signed in an unsigned type. This moves their zero to mid-range, or back."""
    flipped = samples.copy()
    flipped[..., 1:3] ^= 1 << (8 * samples.itemsize - 1)
    return flipped
