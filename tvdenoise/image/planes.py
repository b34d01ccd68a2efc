"""An image as the solvers need it: planes of channels, with alpha set aside and missing pixels marked."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import SettingError
from ..settings import Settings
from .image import Image, colours_by_count
from .missing import equal_to, find_missing
from .stack import Box, Index, Stack, everything
from .storage import Samples

_LARGEST_WEIGHT = 1e30  # it still fits float32


class Layout(NamedTuple):
    """What is done along each axis of an image. The axes are given by their positions."""

    shape: tuple[int, ...]
    space: tuple[int, ...]  # depth for a volume, rows, columns
    channel: int  # one past the last axis, if there is none
    planes: tuple[int, ...]  # the others, except a last axis of one sample

    @classmethod
    def of(cls, image: Image, volume: bool) -> "Layout":
        shape, letters = image.samples.shape, image.axes
        channel = letters.rfind("S")
        if "C" in letters and (channel < 0 or shape[channel] == 1):
            channel = letters.index("C")
        space: tuple[int, ...] = (letters.rindex("Y"), letters.rindex("X"))
        others = [axis for axis in range(len(shape)) if axis not in (channel, *space)]
        if len(shape) - 1 in others and shape[-1] == 1:
            others.pop()
        depth = _depth(letters, [axis for axis in others if shape[axis] > 1] or others) if volume else None
        if depth is not None:
            space = (depth, *space)
            others.remove(depth)
        return cls(shape, space, len(shape) if channel < 0 else channel, tuple(others))

    @property
    def channels(self) -> int:
        return self.shape[self.channel] if self.channel < len(self.shape) else 1

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.space)


def _depth(letters: str, candidates: list[int]) -> int | None:
    """Z if there is one, otherwise time, otherwise the last axis that is not channels or positions."""
    for wanted in "ZT":
        for axis in candidates:
            if letters[axis] == wanted:
                return axis
    return next((axis for axis in reversed(candidates) if letters[axis] not in "CR"), None)


@dataclass
class Map:
    """A grey picture of weights, or a mask. It lies on the image's rows and columns, or on more of its axes."""

    samples: Samples  # with a last axis of samples
    span: float
    inverted: bool = False
    colours: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape[:-1]

    def _colours_in(self, box: Box) -> np.ndarray:
        part = self.samples[box[-len(self.shape) :]][..., : self.colours]
        return (self.span - part).astype(part.dtype) if self.inverted else part

    def weights(self, box: Box) -> np.ndarray:
        part = self._colours_in(box)
        if self.colours > 1 and (part != part[..., :1]).any():
            raise SettingError("weights", "is in colour; give a grey map")
        weights = part[..., 0]
        if not 0 <= weights.min() <= float(weights.max()) < _LARGEST_WEIGHT:
            raise SettingError("weights", "must be finite and 0 or more; replace the negative, NaN or infinite values")
        return weights if weights.dtype.kind == "f" else weights / self.span

    def marked(self, box: Box) -> np.ndarray:
        return (self._colours_in(box) != 0).any(axis=-1)


class Planes:
    """The lazy source of an image's pixels: it reads only what is cropped from it."""

    def __init__(self, image: Image, settings: Settings, weights: Map | None = None, mask: Map | None = None) -> None:
        self.image, self.settings, self.weights, self.mask = image, settings, weights, mask
        self.layout = layout = Layout.of(image, settings.volume)
        self.rgb, extras = _roles(image, layout)
        roles = ["data"] * (layout.channels - len(extras)) + list(extras)
        self._solved = [channel for channel, role in enumerate(roles) if role == "data"]
        self._alpha = next((channel for channel, role in enumerate(roles) if role != "data"), None)
        self._premultiplied = "premultiplied" in roles
        self.nodata = image.nodata if settings.nodata is None else settings.nodata
        self.planes = tuple(layout.shape[axis] for axis in layout.planes)
        self.channels = len(self._solved)
        self.shape = layout.plane_shape
        self.axis_weights = self._axis_weights()
        if weights is not None:
            check_map_size("weights", weights.shape, self.shape)
        if mask is not None and mask.shape != layout.shape[:-1]:
            check_map_size("mask", mask.shape, self.shape)

    @property
    def has_alpha(self) -> bool:
        return self._alpha is not None

    def _axis_weights(self) -> tuple[float, ...] | None:
        if self.settings.axis_weights is not None:
            return self.settings.axis_weights[-len(self.shape) :]
        return self.voxel_weights

    @property
    def voxel_weights(self) -> tuple[float, ...] | None:
        """The axis weights that the file's voxel size calls for."""
        voxel = self.image.voxel
        if voxel is None or len(self.shape) == 2 or self.image.axes[self.layout.space[0]] == "T":
            return None
        return tuple(voxel[-1] / size for size in voxel)

    def _key(self, plane: Index | None, box: Box) -> Box:
        key = [slice(None)] * len(self.layout.shape)
        for axis, part in zip(self.layout.space, box, strict=True):
            key[axis] = part
        for axis, index in zip(self.layout.planes, plane or (), strict=False):
            key[axis] = slice(index, index + 1)
        return tuple(key)

    def _channels(self, which: list[int]) -> tuple[Any, ...]:
        unbroken = which == list(range(which[0], which[-1] + 1))
        return (..., slice(which[0], which[-1] + 1) if unbroken else which, *[slice(None)] * len(self.shape))

    def block(self, plane: Index | None, box: Box) -> np.ndarray:
        """A part of the image as it is stored, with all its axes."""
        return self.image.samples[self._key(plane, box)]

    def _arranged(self, block: np.ndarray, plane: Index | None) -> np.ndarray:
        """A view with a stack's axes, but all the channels."""
        block = block[..., None]  # for a channel axis, if the samples have none
        wanted = (*self.layout.planes, self.layout.channel, *self.layout.space)
        unused = [axis for axis in range(block.ndim) if axis not in wanted]  # each has a length of one
        view = block.transpose(*unused, *wanted)[(0,) * len(unused)]
        return view if plane is None else view[(0,) * len(plane)]

    def like_stack(self, array: np.ndarray) -> np.ndarray:
        """Of an array that is laid out like the image's samples, the part that a stack of all the planes would hold."""
        return self._arranged(array, None)[self._channels(self._solved)]

    def all_planes(self) -> Stack:
        return self.crop(None, everything(self))

    def crop(self, plane: Index | None, box: Box) -> Stack:
        """A part of one plane, or of all if `plane` is None. Its samples may be the image's own."""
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
        span = self.image.span
        missing = find_missing(samples, marked, span, self.settings)
        return Stack(
            samples,
            span,
            dimensions=len(self.shape),
            rgb=self.rgb,
            missing=missing.mask,
            weights=None if self.weights is None else self.weights.weights(box),
            axis_weights=self.axis_weights,
            huge=missing.huge,
            survey=missing.survey,
            nodata=self.nodata,
        )

    def _hidden(self, plane: Index | None, box: Box) -> Iterator[np.ndarray]:
        """What the image's own mask and the user's hide. Each has the image's axes, or only the last of them."""
        own, given = self.image.mask, self.mask
        if own is not None and own.shape[:-1] == self.layout.shape[:-1]:
            yield self._like_samples(own[self._key(plane, box)[:-1]][..., 0] == 0, plane)
        elif own is not None:
            yield own[box[-2:]][..., 0] == 0
        if given is not None and given.shape == self.layout.shape[:-1]:
            yield self._like_samples(given.marked(self._key(plane, box)[:-1]), plane)
        elif given is not None:
            yield given.marked(box)

    def _like_samples(self, marked: np.ndarray, plane: Index | None) -> np.ndarray:
        for_each_sample = np.broadcast_to(marked[..., None], (*marked.shape, self.layout.shape[-1]))
        return self._arranged(for_each_sample, plane)[self._channels(self._solved)]

    def store(self, plane: Index | None, box: Box, samples: np.ndarray, target: Samples) -> None:
        """Write the new samples of a crop, with its old alpha, to `target`. That may be the image's own samples."""
        key, own = self._key(plane, box), self.image.samples
        is_in_place = target is own and isinstance(own, np.ndarray)
        block = own[key]
        if isinstance(own, np.ndarray) and not is_in_place:
            block = block.copy()
        arranged, solved = self._arranged(block, plane), self._channels(self._solved)
        if self._alpha is not None and self._premultiplied:  # colour over its alpha would glow
            samples = np.minimum(samples, np.maximum(arranged[self._channels([self._alpha])], arranged[solved]))
        if not np.may_share_memory(block, samples):
            arranged[solved] = samples
        if not is_in_place:
            target[key] = block


def _roles(image: Image, layout: Layout) -> tuple[bool, tuple[str, ...]]:
    """Whether the first channels are RGB, and what those after the colour model's are."""
    if image.axes[layout.channel : layout.channel + 1] != "S":
        return False, ()
    is_last = layout.channel == len(layout.shape) - 1
    model, extras = (image.model, image.extras) if is_last else colours_by_count(layout.channels)
    return model == "rgb", extras


def check_map_size(name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """A volume takes a map of its own size, or one plane for all its slices."""
    if given not in (shape, shape[-2:]):
        has, needs = ("×".join(map(str, reversed(size))) for size in (given, shape))
        raise SettingError(name, f"is {has or 'one number'} but the image is {needs}; give a map of its size")
