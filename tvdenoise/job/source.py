"""A file's layer as the solvers need it: planes of channels, with alpha set aside and missing pixels marked."""

from typing import Any

import numpy as np

from ..base.settings import Settings
from ..files.picture import Layer
from ..planes.stack import Box, Index, Stack, check_map_size, find_missing
from .weights import WeightMap


def depth_axis(axes: str, volume: bool) -> int | None:
    """Z if there is one, otherwise time, otherwise the last axis that is not channels."""
    found = [axes.find("Z"), axes.find("T"), len(axes.rstrip("C")) - 1]
    return next((axis for axis in found if axis >= 0), None) if volume else None


class LayerSource:
    def __init__(self, layer: Layer, settings: Settings, weights: WeightMap | None = None) -> None:
        self.layer, self.weights = layer, weights
        shape, lead = layer.samples.shape, len(layer.axes)
        self._depth = [axis for axis in [depth_axis(layer.axes, settings.volume)] if axis is not None]
        stacked = "C" in layer.axes and shape[-1] == 1
        self._channel = layer.axes.index("C") if stacked else lead + 2
        self._planes = [axis for axis in range(lead) if axis != self._channel and axis not in self._depth]
        self._order = (*self._planes, self._channel, *self._depth, lead, lead + 1, *[lead + 2] * stacked)
        extras = dict(enumerate(layer.extras, shape[-1] - len(layer.extras)))
        self._solved = [k for k in range(shape[self._channel]) if extras.get(k, "data") == "data"]

        self.planes = tuple(shape[axis] for axis in self._planes)
        self.channels = len(self._solved)
        self.shape = (*(shape[axis] for axis in self._depth), *shape[-3:-1])
        self.rgb = layer.model == "rgb"
        self.axis_weights = settings.axis_weights and settings.axis_weights[-len(self.shape) :]
        if self.axis_weights is None and layer.voxel and self._depth and layer.axes[self._depth[0]] != "T":
            self.axis_weights = tuple(layer.voxel[-1] / size for size in layer.voxel)
        if weights is not None:
            check_map_size(weights.shape, self.shape)

    def _key(self, plane: Index | None, box: Box) -> Box:
        key = [slice(None)] * len(self.layer.axes)
        for axis, part in zip(self._depth, box, strict=False):
            key[axis] = part
        for axis, index in zip(self._planes, plane or (), strict=False):
            key[axis] = slice(index, index + 1)
        return (*key, *box[-2:])

    def _arranged(self, block: np.ndarray, plane: Index | None) -> np.ndarray:
        """A view with a stack's axes, but all the samples."""
        view = block.transpose(self._order)
        view = view[..., 0] if self._channel != block.ndim - 1 else view
        return view if plane is None else view[(0,) * len(plane)]

    def _channels(self, which: list[int]) -> tuple[Any, ...]:
        unbroken = which == list(range(which[0], which[-1] + 1))
        return (..., slice(which[0], which[-1] + 1) if unbroken else which, *[slice(None)] * len(self.shape))

    def block(self, plane: Index | None, box: Box) -> np.ndarray:
        """A part of the layer as it is stored, with all its axes."""
        return self.layer.samples[self._key(plane, box)]

    def crop(self, plane: Index | None, box: Box) -> Stack:
        """A part of one plane, or of all if `plane` is None. Its samples may be the layer's own."""
        layer, block = self.layer, self._arranged(self.block(plane, box), plane)
        samples, marked = block[self._channels(self._solved)], None
        if "premultiplied" in layer.extras:
            samples = samples.copy()  # `store` compares the result with what was there
        if layer.nodata is not None:
            with np.errstate(over="ignore"):
                marked = samples == layer.nodata
        if layer.alpha is not None:
            clear = block[self._channels([layer.alpha])] == 0
            marked = clear if marked is None else marked | clear
        weights = None if self.weights is None else self.weights[box]
        return Stack(
            samples, layer.span, len(self.shape), self.rgb, find_missing(samples, marked), weights, self.axis_weights
        )

    def store(self, plane: Index | None, box: Box, part: Stack) -> None:
        """Write a crop back."""
        layer, key, samples = self.layer, self._key(plane, box), part.samples
        if layer.nodata is not None:  # a result must not land on the value that means "missing"
            with np.errstate(over="ignore"):
                hit = (samples == layer.nodata) & (True if part.missing is None else ~part.missing)
            samples[hit] = np.nextafter(samples[hit], np.inf) if samples.dtype.kind == "f" else samples[hit] + 1
        block = layer.samples[key]
        arranged, solved = self._arranged(block, plane), self._channels(self._solved)
        if layer.alpha is not None and "premultiplied" in layer.extras:  # colour over its alpha would glow
            samples = np.minimum(samples, np.maximum(arranged[self._channels([layer.alpha])], arranged[solved]))
        if not np.may_share_memory(block, samples):
            arranged[solved] = samples
        if not isinstance(layer.samples, np.ndarray):
            layer.samples[key] = block
