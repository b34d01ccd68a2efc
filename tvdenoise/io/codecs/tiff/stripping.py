"""What `--strip` leaves of a TIFF's tags. Each list here names what may stay."""

import contextlib
import json
import re
import struct
from xml.etree import ElementTree

from ... import ome
from . import tags as tagging
from .tags import ASCII, BYTE, Tag, TiffLayout

_RESOLUTION = {tagging.X_RESOLUTION, tagging.Y_RESOLUTION, tagging.RESOLUTION_UNIT}
# The kind of page, which way is up, what the colours and the inks are, and which pixels are missing.
_APPEARANCE = {254, tagging.ORIENTATION, 301, tagging.WHITE_POINT, tagging.PRIMARIES, tagging.COLORMAP, 332}
_APPEARANCE |= {tagging.ICC, tagging.NODATA}
_IMAGEJ_COUNTS, _IMAGEJ_DATA = 50838, 50839
_IMAGEJ_LINES = re.compile(
    rb"^(?:ImageJ|images|channels|slices|frames|hyperstack|mode|[tyzv]?unit|spacing|finterval|fps|loop|min|max|cf|c\d)=.*$",
    re.MULTILINE,
)
_IMAGEJ_BLOCKS = (b"luts", b"rang")  # lookup tables and display ranges
_GDAL_ITEMS = re.compile(rb'<Item\b[^>]*(?:role="(?:scale|offset|unittype)"|name="LAYER_TYPE")[^>]*>[^<]*</Item>')
_OME_ELEMENTS = ("OME", "Image", "Pixels", "Channel", "TiffData", "UUID")
_OME_ATTRIBUTES = re.compile(
    r"UUID|FileName|DimensionOrder|Type|SignificantBits|Interleaved|BigEndian|Size[XYZCT]|PhysicalSize[XYZ](Unit)?"
    r"|TimeIncrement(Unit)?|SamplesPerPixel|Color|IFD|First[ZCT]|PlaneCount"
)


def stripped(tags: dict[int, Tag], layout: TiffLayout) -> dict[int, Tag]:
    square = tags.get(tagging.X_RESOLUTION) == tags.get(tagging.Y_RESOLUTION)
    codes = _APPEARANCE if square and not layout.structured else _APPEARANCE | _RESOLUTION
    kept = {code: tag for code, tag in tags.items() if code in codes}
    if items := _GDAL_ITEMS.findall(tagging.text_of(tags, tagging.GDAL_METADATA)):
        kept[tagging.GDAL_METADATA] = Tag(ASCII, 0, b"<GDALMetadata>%s</GDALMetadata>" % b"".join(items))
    descriptions = filter(None, (_axes_only(tagging.text_of(tags, code)) for code in tagging.DESCRIPTIONS))
    kept |= {code: Tag(ASCII, 0, text) for code, text in zip(tagging.DESCRIPTIONS, descriptions, strict=False)}
    if layout.imagej and _IMAGEJ_COUNTS in tags and _IMAGEJ_DATA in tags:
        kept |= _imagej_display(tags[_IMAGEJ_COUNTS].value, tags[_IMAGEJ_DATA].value)
    return kept


def _axes_only(description: bytes) -> bytes:
    """The part of a description that gives the axes. It is empty if there is no such part."""
    with contextlib.suppress(ValueError, ElementTree.ParseError):
        if ome.is_ome_xml(description):
            root = ElementTree.fromstring(description)
            _prune(root, "0")
            namespace = root.tag[1:].partition("}")[0]
            for element in root.iter():
                element.tag = element.tag.rpartition("}")[2]
            root.set("xmlns", namespace)
            return ome.DECLARATION + ElementTree.tostring(root)
        if tagging.is_imagej(description):
            return b"\n".join(_IMAGEJ_LINES.findall(description)) + b"\n"
        if tagging.is_shaped(description):
            kept = {key: value for key, value in json.loads(description).items() if key in ("shape", "axes")}
            return json.dumps(kept).encode()
    return b""


def _prune(element: ElementTree.Element, number: str) -> None:
    name, had_id = element.tag.rpartition("}")[2], "ID" in element.attrib
    element.attrib = {key: value for key, value in element.attrib.items() if _OME_ATTRIBUTES.fullmatch(key)}
    if had_id:
        element.set("ID", f"{name}:{number}")
    element[:] = [child for child in element if child.tag.rpartition("}")[2] in _OME_ELEMENTS]
    for place, child in enumerate(element):
        _prune(child, str(place) if name == "OME" else f"{number}:{place}")


def _imagej_display(counts: tuple[int, ...], data: bytes) -> dict[int, Tag]:
    """ImageJ's tag has a list of the kinds of block and their numbers, and then the blocks."""
    order = ">" if data.startswith(b"IJIJ") else "<"
    header, blocks, sizes, at = data[:4], [], iter(counts[1:]), counts[0]
    for start in range(4, counts[0] - 7, 8):
        kind, count = struct.unpack_from(f"{order}4sI", data, start)
        wanted = (kind if order == ">" else kind[::-1]) in _IMAGEJ_BLOCKS
        header += data[start : start + 8] * wanted
        for _, size in zip(range(count), sizes, strict=False):
            blocks += [data[at : at + size]] * wanted
            at += size
    if not blocks:
        return {}
    content, lengths = header + b"".join(blocks), (len(header), *map(len, blocks))
    return {_IMAGEJ_COUNTS: Tag(tagging.LONG, len(lengths), lengths), _IMAGEJ_DATA: Tag(BYTE, len(content), content)}
