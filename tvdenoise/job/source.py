"""A file's layer as the solvers need it: planes of channels, with alpha set aside and missing pixels marked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..files.picture import Layer, Samples
from ..planes.missing import equal_to, find_missing, step_off
from ..planes.stack import Box, Index, Stack, check_map_size
from .axes import Axes
from .maps import Maps
from .request import Options


class LayerSource:
    def __init__(self, layer: Layer, options: Options, maps: Maps = Maps()) -> None:  # noqa: B008
        self.layer, self.maps, self.settings = layer, maps, options.settings
        self.target: Samples | None = None  # where results are stored, if not in the layer itself
        self.target_is_shared = False  # several processes may store in it at once
        self.axes = axes = Axes.of(layer.extent, options.axes, self.settings.volume)
        self.rgb, extras = _roles(layer, axes)
        roles = ["data"] * (axes.channels - len(extras)) + list(extras)
        self._solved = [channel for channel, role in enumerate(roles) if role == "data"]
        self._alpha = next((channel for channel, role in enumerate(roles) if role != "data"), None)
        self._premultiplied = "premultiplied" in roles
        self.nodata = layer.nodata if self.settings.nodata is None else self.settings.nodata

        self.planes = tuple(axes.shape[axis] for axis in axes.planes)
        self.channels = len(self._solved)
        self.shape = axes.plane_shape
        self.axis_weights = self._axis_weights()
        if maps.weights is not None:
            check_map_size("weights", maps.weights.shape, self.shape)
        if maps.mask is not None and maps.mask.shape != axes.shape[:-1]:
            check_map_size("mask", maps.mask.shape, self.shape)

    @property
    def has_alpha(self) -> bool:
        return self._alpha is not None

    def _axis_weights(self) -> tuple[float, ...] | None:
        if self.settings.axis_weights is not None:
            return self.settings.axis_weights[-len(self.shape) :]
        voxel = self.layer.voxel
        if voxel is None or len(self.shape) == 2 or self.axes.letters[self.axes.space[0]] == "T":
            return None
        return tuple(voxel[-1] / size for size in voxel)

    def _key(self, plane: Index | None, box: Box) -> Box:
        key = [slice(None)] * len(self.axes.shape)
        for axis, part in zip(self.axes.space, box, strict=True):
            key[axis] = part
        for axis, index in zip(self.axes.planes, plane or (), strict=False):
            key[axis] = slice(index, index + 1)
        return tuple(key)

    def _arranged(self, block: np.ndarray, plane: Index | None) -> np.ndarray:
        """A view with a stack's axes, but all the channels."""
        axes = self.axes
        block = block[..., None]  # for a channel axis, if the samples have none
        wanted = (*axes.planes, axes.channel, *axes.space)
        unused = [axis for axis in range(block.ndim) if axis not in wanted]  # each has a length of one
        view = block.transpose(*unused, *wanted)[(0,) * len(unused)]
        return view if plane is None else view[(0,) * len(plane)]

    def _channels(self, which: list[int]) -> tuple[Any, ...]:
        unbroken = which == list(range(which[0], which[-1] + 1))
        return (..., slice(which[0], which[-1] + 1) if unbroken else which, *[slice(None)] * len(self.shape))

    def block(self, plane: Index | None, box: Box) -> np.ndarray:
        """A part of the layer as it is stored, with all its axes."""
        return self.layer.samples[self._key(plane, box)]

    def crop(self, plane: Index | None, box: Box) -> Stack:
        """A part of one plane, or of all if `plane` is None. Its samples may be the layer's own."""
        block = self._arranged(self.block(plane, box), plane)
        samples = block[self._channels(self._solved)]
        if self._premultiplied:
            samples = samples.copy()  # `store` compares the result with what was there
        marked = None if self.nodata is None else equal_to(samples, self.nodata)
        if self._alpha is not None:
            clear = block[self._channels([self._alpha])] == 0
            marked = clear if marked is None else marked | clear
        for hidden in self._hidden(plane, box):
            marked = hidden if marked is None else marked | hidden
        missing = find_missing(samples, marked, self.layer.span, self.settings)
        weights = None if self.maps.weights is None else self.maps.weights.weights(box)
        return Stack(
            samples,
            self.layer.span,
            len(self.shape),
            self.rgb,
            missing.mask,
            weights,
            self.axis_weights,
            missing.huge,
            nodata=self.nodata,
        )

    def _hidden(self, plane: Index | None, box: Box) -> Iterator[np.ndarray]:
        """What the file's own mask and `--mask` hide. Each has the layer's axes, or only the last of them."""
        own, given, key = self.layer.mask, self.maps.mask, self._key(plane, box)[:-1]
        if own is not None and own.shape[:-1] == self.axes.shape[:-1]:
            yield self._like_samples(own[key][..., 0] == 0, plane)
        elif own is not None and not self.axes.from_option:
            yield own[box[-2:]][..., 0] == 0
        if given is not None and given.shape == self.axes.shape[:-1]:
            yield self._like_samples(given.marked(key), plane)
        elif given is not None:
            yield given.marked(box)

    def _like_samples(self, marked: np.ndarray, plane: Index | None) -> np.ndarray:
        for_each_sample = np.broadcast_to(marked[..., None], (*marked.shape, self.axes.shape[-1]))
        return self._arranged(for_each_sample, plane)[self._channels(self._solved)]

    def store(self, plane: Index | None, box: Box, part: Stack) -> None:
        """Write a crop back."""
        layer, key, samples = self.layer, self._key(plane, box), part.samples
        if self.nodata is not None:
            step_off(samples, self.nodata, part.missing)
        block = layer.samples[key]
        if self.target is not None and isinstance(layer.samples, np.ndarray):
            block = block.copy()
        arranged, solved = self._arranged(block, plane), self._channels(self._solved)
        if self._alpha is not None and self._premultiplied:  # colour over its alpha would glow
            samples = np.minimum(samples, np.maximum(arranged[self._channels([self._alpha])], arranged[solved]))
        if not np.may_share_memory(block, samples):
            arranged[solved] = samples
        if self.target is not None:
            self.target[key] = block
        elif not isinstance(layer.samples, np.ndarray):
            layer.samples[key] = block


def _roles(layer: Layer, axes: Axes) -> tuple[bool, tuple[str, ...]]:
    """Whether the first channels are RGB, and what those after the colour model's are."""
    if axes.letters[axes.channel : axes.channel + 1] != "S":
        return False, ()
    as_in_the_file = axes.channel == len(axes.shape) - 1 and layer.model != "grey"
    if as_in_the_file or not (axes.from_option or layer.axes == "S"):
        return layer.model == "rgb", layer.extras
    return axes.channels >= 3, ("alpha",) if axes.channels in (2, 4) else ()
