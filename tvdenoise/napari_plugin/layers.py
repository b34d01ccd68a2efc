"""What the plug-in needs to know of a napari layer. It is read on the main thread, and can then go to any other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .calls import Call

_PREVIEW_SIDE, _VOLUME_PREVIEW_SIDE = 2048, 512  # of a larger plane, the part round the view's centre is previewed
_WINDOW_STEP = 128  # that part moves in steps of this many pixels, so that a small pan needs no new preview
_SLAB = 8  # slices on each side that are solved with the one on screen; further ones change nothing visible
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d")
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def full_size(layer: Any) -> Any:
    """The layer's array, which may be lazy."""
    return layer.data[0] if layer.multiscale else layer.data


def colours_of(pixels: np.ndarray, rgb: bool) -> np.ndarray:
    """Without alpha."""
    return pixels[..., :3] if rgb else pixels


def call_for(layer: Any, *, volume: bool, noise: str) -> Call:
    if volume and layer.ndim < 3:
        raise ValueError("it is a single plane; choose 2-D")
    weights = None
    if volume:  # as the command does with a file's voxel size
        sizes = np.abs(layer.scale[-3:])
        weights = None if len(set(sizes)) == 1 else tuple(float(f"{sizes[-1] / size:.6g}") for size in sizes)
    named = None if noise == "auto" else noise
    return Call(channel_axis=-1 if layer.rgb else None, volume=volume, axis_weights=weights, noise=named)


def python_for(layer: Any, call: Call) -> str:
    """It can be pasted into napari's console."""
    array = f"viewer.layers[{layer.name!r}].data" + ("[0]" if layer.multiscale else "")
    colours = "[..., :3]" if layer.rgb and full_size(layer).shape[-1] > 3 else ""
    plane_axes = layer.ndim - (3 if call.volume else 2)
    if not plane_axes:
        return f"import tvdenoise\nresult = {call.as_python(array + colours)}"
    return (
        f"import numpy, tvdenoise\nimage = {array}{colours}\nresult = numpy.empty(image.shape, image.dtype)\n"
        f"for plane in numpy.ndindex(image.shape[:{plane_axes}]):\n    result[plane] = {call.as_python('image[plane]')}"
    )


def look_of(layer: Any) -> dict[str, Any]:
    """The keywords that give another layer the same colours."""
    return {"rgb": layer.rgb, **{name: getattr(layer, name) for name in _LOOK}}


def placement_of(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in _PLACEMENT}


def shows_planes(viewer: Any) -> bool:
    """Whether the slice on screen is one of the planes that are denoised."""
    dims = viewer.dims
    return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]


def camera_of(viewer: Any) -> Any:
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera  # napari moved it in 0.9


@dataclass(frozen=True)
class Place:
    """The part of a layer that is previewed."""

    plane: tuple[int, ...]  # of the axes before the rows
    top: int
    left: int
    side: int
    volume: bool

    @classmethod
    def on_screen(cls, viewer: Any, layer: Any, *, volume: bool) -> "Place":
        world = list(viewer.dims.point)
        for axis, position in zip(viewer.dims.displayed[-2:], camera_of(viewer).center[-2:], strict=True):
            world[axis] = position
        *indices, row, column = layer.world_to_data(world)
        *sizes, rows, columns = full_size(layer).shape[: layer.ndim]
        plane = tuple(min(max(round(index), 0), size - 1) for index, size in zip(indices, sizes, strict=True))
        side = _VOLUME_PREVIEW_SIDE if volume else _PREVIEW_SIDE

        def start(centre: float, size: int) -> int:
            return max(min(round((centre - side / 2) / _WINDOW_STEP) * _WINDOW_STEP, size - side), 0)

        return cls(plane, start(row, rows), start(column, columns), side, volume)

    @property
    def slice_in_slab(self) -> int:
        return min(self.plane[-1], _SLAB)

    def read(self, array: Any) -> np.ndarray:
        """Only this is loaded of a lazy array: a plane, or for a volume the slab round it."""
        before: tuple[int | slice, ...] = self.plane
        if self.volume:
            before = (*self.plane[:-1], slice(self.plane[-1] - self.slice_in_slab, self.plane[-1] + _SLAB + 1))
        window = slice(self.top, self.top + self.side), slice(self.left, self.left + self.side)
        return np.asarray(array[(*before, *window)])

    def affine(self, layer: Any) -> np.ndarray:
        """From the preview's pixels to the world, whatever the layer's own transforms are."""
        corner, below, beside = (
            np.array(layer.data_to_world((*self.plane, self.top + down, self.left + across))[-2:])
            for down, across in ((0, 0), (1, 0), (0, 1))
        )
        return np.vstack([np.column_stack([below - corner, beside - corner, corner]), [0, 0, 1]])


def levels_like(layer: Any, result: np.ndarray) -> list[np.ndarray]:
    """Smaller levels for the result of a multiscale layer, as views that take no memory."""
    steps = [[max(math.floor(factor + 0.5), 1) for factor in level] for level in layer.downsample_factors]
    return [result[tuple(slice(None, None, step) for step in level)] for level in steps]
