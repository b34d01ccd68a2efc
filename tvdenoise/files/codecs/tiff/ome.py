"""Which planes of a multi-file OME set lie in one of its files."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np


class SetPart(NamedTuple):
    ifds: list[int]  # the numbers of the pages, in the order of the planes
    planes: tuple[int, ...]
    axes: str


def parts_of_a_set(xml: str) -> Iterator[tuple[int, SetPart]]:
    """For each image, by its number, of which the file holds a whole grid of planes."""
    root = ElementTree.fromstring(xml)
    for number, pixels in enumerate(root.findall("{*}Image/{*}Pixels")):
        axes = pixels.attrib["DimensionOrder"][:1:-1]  # the slowest first, and without X and Y
        sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in axes]
        ifds: dict[int, int] = {}  # by the plane's place in the whole image
        for data in pixels.findall("{*}TiffData"):
            if data.findtext("{*}UUID", root.get("UUID", "")).strip() == root.get("UUID"):
                first = int(np.ravel_multi_index([int(data.get(f"First{axis}", 0)) for axis in axes], sizes))
                for k in range(min(int(data.get("PlaneCount", 1)), math.prod(sizes))):
                    ifds[first + k] = int(data.get("IFD", 0)) + k
        places = sorted(ifds)
        if not places:
            continue
        own = [len(set(indices.tolist())) for indices in np.unravel_index(places, sizes)]
        if math.prod(own) == len(places):
            letters = "".join(axis for axis, size in zip(axes, own, strict=True) if size > 1)
            yield number, SetPart([ifds[place] for place in places], tuple(size for size in own if size > 1), letters)
