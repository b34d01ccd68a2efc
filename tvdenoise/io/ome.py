"""OME-XML, which describes the images of an OME-TIFF file, or of a collection in OME-Zarr."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from .. import __version__
from ..errors import FileError
from ..image.image import METRES, ChannelLabel, Image, spacing_of
from .picture import Calibration

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>'
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}
_TYPES |= {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_USUAL_UNIT, _NO_UNIT = "µm", "reference frame"
_OPAQUE = 0xFF  # a colour is red, green, blue and alpha, in a signed integer
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

PlaneIndex = tuple[int, ...]


def is_ome_xml(text: bytes) -> bool:
    return text.rstrip(b"\0").rstrip().endswith(b"OME>")


def holds_type(dtype: np.dtype) -> bool:
    return dtype.name in _TYPES


def calibrations_in(xml: str) -> list[Calibration]:
    """One for each image."""
    return [_calibration(pixels) for pixels in ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")]


def _calibration(pixels: ElementTree.Element) -> Calibration:
    sizes = tuple(float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX")
    units = tuple(pixels.get(f"PhysicalSize{axis}Unit", _USUAL_UNIT) for axis in "ZYX")
    spacing = spacing_of(sizes, units)
    channels = []
    for channel in pixels.findall("{*}Channel"):
        colour = channel.get("Color", "")
        rgb = int(colour) >> 8 & 0xFFFFFF if colour.removeprefix("-").isdecimal() else None
        channels.append(ChannelLabel(channel.get("Name", ""), rgb))
    return Calibration.of(sizes if len(set(units)) == 1 else spacing, spacing, channels)


class OwnPages(NamedTuple):
    """Those of one image that lie in this file of a set."""

    image: int
    axes: str
    pages: dict[PlaneIndex, int]  # the page's number, by the plane's index in the whole image


def own_pages_in(xml: str, file_name: str, page_count: int) -> Iterator[OwnPages]:
    """The file is known by its UUID, or by its name if it has none."""
    root = ElementTree.fromstring(xml)

    def is_own(reference: ElementTree.Element | None) -> bool:
        if reference is None:
            return True
        if "UUID" in root.attrib:
            return (reference.text or "").strip() == root.get("UUID")
        return reference.get("FileName") == file_name

    for number, pixels in enumerate(root.findall("{*}Image/{*}Pixels")):
        axes = pixels.attrib["DimensionOrder"][:1:-1]  # the slowest first, and without X and Y
        sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in axes]
        pages = {}
        for data in pixels.findall("{*}TiffData"):
            if not is_own(data.find("{*}UUID")):
                continue
            first = int(np.ravel_multi_index([int(data.get(f"First{axis}", 0)) for axis in axes], sizes))
            page = int(data.get("IFD", 0))
            count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else page_count))
            for k in range(min(count, math.prod(sizes) - first, page_count - page)):
                pages[tuple(map(int, np.unravel_index(first + k, sizes)))] = page + k
        if pages:
            yield OwnPages(number, axes, pages)


def with_pixel_type(xml: bytes, dtype: np.dtype) -> bytes:
    if not holds_type(dtype):
        raise FileError(f"has OME-XML, which cannot hold {dtype}; use --dtype float32")
    xml = re.sub(rb"""(\sType=["'])(u?int\d+|float|double|bit)\b""", rb"\g<1>" + _TYPES[dtype.name].encode(), xml)
    return re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", xml)


class PagedImage(NamedTuple):
    image: Image
    pages: dict[PlaneIndex, int]  # the number of each plane's page in the file
    is_interleaved: bool  # a pixel's samples lie side by side


def describe(images: Sequence[PagedImage], description: str) -> bytes:
    """OME has no axes of planes but Z, C and T. Each index along any other, such as a position, is an image."""
    root = ElementTree.Element("OME", xmlns=_NAMESPACE, Creator=f"tvdenoise {__version__}")
    for paged in images:
        names = paged.image.named_axes(colour_apart=True)
        parts: dict[PlaneIndex, dict[PlaneIndex, int]] = {}
        for plane, page in sorted(paged.pages.items()):
            others = tuple(index for index, name in zip(plane, names, strict=True) if name == "?")
            parts.setdefault(others, {})[plane] = page
        for pages in parts.values():
            element = ElementTree.SubElement(root, "Image", ID=f"Image:{len(root)}")
            if description:
                ElementTree.SubElement(element, "Description").text = _NOT_IN_XML.sub("", description)
            element.append(_pixels(paged._replace(pages=pages), names, number=len(root) - 1))
    return DECLARATION + ElementTree.tostring(root)


def _pixels(paged: PagedImage, names: list[str], number: int) -> ElementTree.Element:
    image = paged.image
    *planes, rows, columns, samples = image.samples.shape
    places = {name: names.index(name) for name in reversed(names) if name in ("Z", "C", "T")}  # the fastest first
    sizes = {name: planes[places[name]] if name in places else 1 for name in "ZCT"}
    pixels = ElementTree.Element(
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder="XY" + "".join(places) + "".join(name for name in "ZCT" if name not in places),
        Type=_TYPES[image.samples.dtype.name],
        SizeX=str(columns),
        SizeY=str(rows),
        SizeZ=str(sizes["Z"]),
        SizeC=str(sizes["C"] * samples),
        SizeT=str(sizes["T"]),
        Interleaved="true" if samples > 1 and paged.is_interleaved else "false",
    )
    pixels.attrib |= _physical_sizes(image)
    labels = image.named_channels()
    for k, label in enumerate(labels if len(labels) == sizes["C"] else [ChannelLabel()] * sizes["C"]):
        channel = ElementTree.SubElement(pixels, "Channel", ID=f"Channel:{number}:{k}", SamplesPerPixel=str(samples))
        if label.name:
            channel.set("Name", _NOT_IN_XML.sub("", label.name))
        if label.colour is not None:
            channel.set("Color", str(int.from_bytes((label.colour << 8 | _OPAQUE).to_bytes(4), signed=True)))
    for plane, page in paged.pages.items():
        firsts = {f"First{name}": str(plane[place]) for name, place in places.items()}
        ElementTree.SubElement(pixels, "TiffData", firsts, IFD=str(page), PlaneCount="1")
    return pixels


def _physical_sizes(image: Image) -> dict[str, str]:
    if image.spacing is not None:
        sizes, unit = [metres and metres / METRES[_USUAL_UNIT] for metres in image.spacing], _USUAL_UNIT
    else:
        sizes, unit = list(image.voxel or (None,) * 3), _NO_UNIT
    attributes: dict[str, str] = {}
    for axis, size in zip("ZYX", sizes, strict=True):
        if size:
            attributes |= {f"PhysicalSize{axis}": f"{size:.9g}", f"PhysicalSize{axis}Unit": unit}
    return attributes
