"""What the plug-in needs to know of a napari layer. It is read on the main thread, and can then go to any other."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .axes import Axes
from .calls import Call

_PREVIEW_SIDE, _VOLUME_PREVIEW_SIDE = 2048, 512  # of a larger plane, the part round the view's centre is previewed
_WINDOW_STEP = 128  # that part moves in steps of this many pixels, so that a small pan needs no new preview
_SLAB = 8  # slices on each side that are solved with the one on screen; further ones change nothing visible
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d")
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def full_size(layer: Any) -> Any:
    """The layer's array, which may be lazy."""
    return layer.data[0] if layer.multiscale else layer.data


def sizes_of(layer: Any) -> tuple[int, ...]:
    """Along its dimensions, and so without the colours."""
    return tuple(full_size(layer).shape[: layer.ndim])


def _voxel_size(layer: Any, axes: Axes) -> list[float]:
    """Along Z, Y and X. Lengths in different units, such as µm and nm, are all given in that of X."""
    unit_of_x, sizes = layer.units[axes.letters.index("X")], []
    for axis in map(axes.letters.index, "ZYX"):
        size = abs(float(layer.scale[axis])) * layer.units[axis]
        sizes.append(float(size.m_as(unit_of_x) if size.is_compatible_with(unit_of_x) else size.magnitude))
    return sizes


def call_for(layer: Any, axes: Axes, *, lam: tuple[float, ...] | str, volume: bool, noise: str) -> Call:
    if volume and axes.depth is None:
        raise ValueError("it has no axis of depth or time; name one as Z or T, or choose 2-D")
    weights = None
    if volume and axes.depth == axes.letters.find("Z"):  # named even if equal, or the command would take the file's
        sizes = _voxel_size(layer, axes)
        weights = tuple(float(f"{sizes[-1] / size:.6g}") for size in sizes)
    return Call(axes.for_library, lam, volume=volume, axis_weights=weights, noise=None if noise == "auto" else noise)


def python_for(layer: Any, call: Call) -> str:
    """It can be pasted into napari's console."""
    array = f"viewer.layers[{layer.name!r}].data" + ("[0]" if layer.multiscale else "")
    return f"import tvdenoise\nresult = {call.as_python(array)}"


def look_of(layer: Any) -> dict[str, Any]:
    """The keywords that give another layer the same colours."""
    return {"rgb": layer.rgb, **{name: getattr(layer, name) for name in _LOOK}}


def placement_of(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in _PLACEMENT}


def shows_planes(viewer: Any, axes: Axes) -> bool:
    """Whether the slice on screen is one of the planes that are denoised. A 2-D preview lies on the last two axes."""
    dims = viewer.dims
    return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1] and set(axes.letters[-2:]) == {"Y", "X"}


def camera_of(viewer: Any) -> Any:
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera  # napari moved it in 0.9


@dataclass(frozen=True)
class Place:
    """The part of a layer that is previewed: a window of one plane, with its other channels and the slices round it."""

    axes: Axes
    corner: tuple[int, ...]  # the window's first row and column, and the index on screen along every other axis
    volume: bool

    @classmethod
    def on_screen(cls, viewer: Any, layer: Any, axes: Axes, *, volume: bool) -> "Place":
        world = list(viewer.dims.point)
        for axis, position in zip(viewer.dims.displayed[-2:], camera_of(viewer).center[-2:], strict=True):
            world[axis] = position
        side, corner = _VOLUME_PREVIEW_SIDE if volume else _PREVIEW_SIDE, []
        for letter, size, centre in zip(axes.letters, axes.sizes, layer.world_to_data(world), strict=True):
            if letter in "YX":
                corner.append(max(min(round((centre - side / 2) / _WINDOW_STEP) * _WINDOW_STEP, size - side), 0))
            else:
                corner.append(min(max(round(centre), 0), size - 1))
        return cls(axes, tuple(corner), volume)

    def _box(self) -> tuple[slice, ...]:
        side, box = _VOLUME_PREVIEW_SIDE if self.volume else _PREVIEW_SIDE, []
        for axis, (letter, first) in enumerate(zip(self.axes.letters, self.corner, strict=True)):
            if letter in "YX":
                box.append(slice(first, first + side))
            elif axis == self.axes.channel:
                box.append(slice(0, None))
            elif self.volume and axis == self.axes.depth:
                box.append(slice(max(first - _SLAB, 0), first + _SLAB + 1))
            else:
                box.append(slice(first, first + 1))
        return tuple(box)

    def read(self, array: Any) -> np.ndarray:
        """Only this is loaded of a lazy array. It keeps all the axes."""
        return np.asarray(array[self._box()])

    def plane_on_screen(self, values: np.ndarray) -> np.ndarray:
        """Of an array like the one that `read` gives."""
        places = zip(self.axes.letters, self.corner, self._box(), strict=True)
        return values[tuple(slice(None) if letter in "YX" else at - part.start for letter, at, part in places)]

    def affine(self, layer: Any) -> np.ndarray:
        """From the preview's pixels to the world, whatever the layer's own transforms are."""
        *plane, top, left = self.corner
        corner, below, beside = (
            np.array(layer.data_to_world((*plane, top + down, left + across))[-2:])
            for down, across in ((0, 0), (1, 0), (0, 1))
        )
        return np.vstack([np.column_stack([below - corner, beside - corner, corner]), [0, 0, 1]])


def levels_like(layer: Any, result: np.ndarray) -> list[np.ndarray]:
    """Smaller levels for the result of a multiscale layer, as views that take no memory."""
    steps = [[max(math.floor(factor + 0.5), 1) for factor in level] for level in layer.downsample_factors]
    return [result[tuple(slice(None, None, step) for step in level)] for level in steps]
