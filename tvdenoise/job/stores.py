"""What a job does differently for an OME-Zarr store."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files import convert
from ..files.folders import replacing_folder
from ..files.picture import Encoding, Extent, Picture, Samples
from .place import Place
from .source import LayerSource
from .storage import Allocate


def extents_of(picture: Picture) -> list[Extent]:
    samples: list[Any] = [layer.samples for layer in picture.layers]
    return [layer.extent._replace(piece=own.unit_bytes) for layer, own in zip(picture.layers, samples, strict=True)]


def load(picture: Picture, allocate: Allocate, place: Place) -> None:
    """Copy each image out of the store, in the order of its chunks, since later steps read it by rows."""
    for layer in picture.layers:
        stored: Any = layer.samples
        layer.samples = allocate(layer.extent)
        for box in stored.blocks():
            place.progress(math.nan)
            layer.samples[box] = stored[box]


def shared_target(source: LayerSource, path: Path, *, tiled: bool) -> Samples:
    """A scratch array in which each worker's part of the result is a file of its own."""
    from ..files.ome_zarr.arrays import ZarrSamples
    from ..tiles.assemble import block_shape

    axes, samples = source.axes, source.layer.samples
    unit = [1 if axis in axes.planes else size for axis, size in enumerate(samples.shape[:-1])]
    if tiled:
        for axis, side in zip(axes.space, block_shape(source.shape, source.channels), strict=True):
            unit[axis] = side
    return ZarrSamples.scratch(path, samples.shape, samples.dtype, tuple(unit))


def write(picture: Picture, path: Path, encoding: Encoding, place: Place) -> None:
    from ..files.ome_zarr import writer

    fitted = convert.fitted(picture, replace(encoding, extension="zarr"))
    with replacing_folder(path) as folder:
        writer.write(fitted, folder, encoding, place.run or place.run_here, place.run_here)
