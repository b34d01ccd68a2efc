"""Samples as 8-bit grey or RGB, on one scale for a picture and all its iterates."""

from dataclasses import dataclass, replace

import numpy as np

from ..image.image import Image
from ..image.stack import Stack
from ..io.picture import Metadata
from .profiles import Profile, UnusableProfileError, profile_of

_FEW_VALUES = 1 << 20  # enough to find a quantile
MID_GREY = 128
# A profile says what is black and what is white, so a picture that has one is not stretched. But counts that fill
# little of their type cannot be seen so, and nor can floats that go far beyond 1. Both limits are parts of the span.
_LEAST_FILLED, _MOST_FILLED = 1 / 8, 2

Tint = tuple[int, int, int]  # red, green and blue, each 0 or 1
_WHITE = (1, 1, 1)
_TWO_TINTS = ((1, 0, 1), (0, 1, 0))  # magenta and green, which colour-blind people can tell apart
_TINTS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), _WHITE, (0, 1, 1), (1, 0, 1), (1, 1, 0))  # in ImageJ's order
_MOST_MIXED = 4  # channels; more of them fade to white together


@dataclass(frozen=True)
class DisplayLayer:
    """What has a stretch of its own: one channel, or the channels of one colour."""

    channels: range
    tint: Tint  # in a mix with other layers
    low: float = 0.0  # black and white, in stored units
    high: float = 255.0
    stretched: bool = False
    profile: Profile | None = None  # unless the colours are sRGB already

    @property
    def name(self) -> str:
        return "Colour" if len(self.channels) > 1 else f"Channel {self.channels.start + 1}"

    @property
    def contrast(self) -> float:
        return self.high - self.low or 1.0

    def part_of(self, plane: np.ndarray) -> np.ndarray:
        """Its own channels of (channel, row, column)."""
        return plane[self.channels.start : self.channels.stop]

    def fractions(self, plane: np.ndarray) -> np.ndarray:
        """From (channel, row, column) to its own (row, column, channel), with 0 for black. They are not clipped."""
        own = np.moveaxis(self.part_of(plane), 0, -1)
        return (own.astype(np.float64) - self.low) / self.contrast


class Display:
    """An 8-bit photograph is shown as it is. Other data is stretched over the input's range, each channel by itself."""

    def __init__(self, stack: Stack, image: Image, metadata: Metadata, clipped: float = 0.0) -> None:
        """The stretch leaves out the fraction `clipped` of the pixels at each end, so that a few cannot spoil it."""
        self.dimensions, self.inverted = stack.dimensions, image.inverted
        self.has_unusable_profile = False
        has_model = image.axes[-1] == "S"  # otherwise the user has said that the samples are separate channels
        self.is_lab = has_model and image.model == "lab"
        if has_model and image.model == "cmyk":
            colour_channels = 4
        elif stack.rgb or self.is_lab:
            colour_channels = 3
        else:
            colour_channels = 1 if stack.channels == 1 else 0  # one grey channel is a picture, and several are data
        self.layers: list[DisplayLayer] = []
        if colour_channels:
            shown = range(1 if self.is_lab else colour_channels)
            self.layers.append(self._as_declared(DisplayLayer(shown, _WHITE), stack, metadata, clipped))
        others = range(colour_channels, stack.channels)
        # How many layers a still picture shows: the colour without any data beside it, or else the first channels.
        self.mixed_layers = len(self.layers) or min(len(others), _MOST_MIXED)
        tints = _TWO_TINTS if len(others) == 2 else _TINTS
        for number, channel in enumerate(others):
            layer = DisplayLayer(range(channel, channel + 1), tints[number % len(tints)])
            self.layers.append(self._stretched(layer, stack, clipped))

    def _as_declared(self, layer: DisplayLayer, stack: Stack, metadata: Metadata, clipped: float) -> DisplayLayer:
        """The picture's colour or its one grey channel, as other viewers show it. It is stretched if it must be."""
        profile = None
        try:
            profile = None if self.is_lab else profile_of(metadata, len(layer.channels))
        except UnusableProfileError:
            self.has_unusable_profile = True
        if profile is not None and not profile.is_srgb():
            layer = replace(layer, profile=profile)
        if stack.samples.dtype == np.uint8:
            return replace(layer, high=stack.span)
        stretched = self._stretched(layer, stack, clipped)
        is_visible = stretched.contrast > _LEAST_FILLED * stack.span and stretched.high < _MOST_FILLED * stack.span
        return replace(layer, high=stack.span) if profile is not None and is_visible else stretched

    def _stretched(self, layer: DisplayLayer, stack: Stack, clipped: float) -> DisplayLayer:
        values = layer.part_of(self.plane(stack.samples))
        if stack.missing is not None:
            values = values[~layer.part_of(self.plane(stack.missing))]
        if not values.size:
            return layer
        low, high = float(values.min()), float(values.max())
        if clipped:
            some = values.flat[:: values.size // _FEW_VALUES | 1].astype(np.float64)
            darkest, brightest = np.quantile(some, [clipped, 1 - clipped]).tolist()
            if darkest < brightest:
                low, high = darkest, brightest
        return replace(layer, low=low, high=high, stretched=True)

    @property
    def contrast(self) -> float:
        """From black to white in the brightest layer, in stored units."""
        return max(layer.contrast for layer in self.layers)

    def plane(self, samples: np.ndarray) -> np.ndarray:
        """The channels of the first plane, or of a volume's middle slice."""
        samples = samples[(0,) * (samples.ndim - self.dimensions - 1)]
        return samples[:, samples.shape[1] // 2] if self.dimensions == 3 else samples

    def _light(self, fractions: np.ndarray) -> np.ndarray:
        """Grey or RGB, without a profile. Four samples are inks."""
        if fractions.shape[-1] == 4:
            return (1 - fractions[..., :3]) * (1 - fractions[..., 3:])
        return 1 - fractions if self.inverted else fractions

    def _absent(self, layer: DisplayLayer, missing: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce(layer.part_of(self.plane(missing)))

    def picture(self, layer: DisplayLayer, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """(row, column, 1 or 3) in 8 bits. `missing` pixels are mid-grey."""
        fractions = layer.fractions(self.plane(samples))
        absent = None if missing is None else self._absent(layer, missing)
        if absent is not None:
            fractions[absent] = 0  # they may be NaN
        if layer.profile is None:
            pixels = np.rint(255 * self._light(fractions).clip(0, 1)).astype(np.uint8)
        else:
            fractions = 1 - fractions if self.inverted else fractions
            dtype = np.uint8 if layer.contrast == 255 else np.uint16
            pixels = layer.profile.to_srgb(np.rint(np.iinfo(dtype).max * fractions.clip(0, 1)).astype(dtype))
        if absent is not None:
            pixels[absent] = MID_GREY
        return pixels

    def difference(
        self, layer: DisplayLayer, first: np.ndarray, second: np.ndarray, missing: np.ndarray | None
    ) -> np.ndarray:
        """Laid out as `picture` is, and in its levels. But it is of the real values, neither clipped nor rounded."""
        with np.errstate(invalid="ignore", over="ignore"):  # at missing pixels
            one, other = (self._light(layer.fractions(self.plane(samples))) for samples in (first, second))
            levels = (255 * (one - other)).astype(np.float32)
        if missing is not None:
            levels[self._absent(layer, missing)] = 0
        return levels

    def __call__(self, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """One still picture: (row, column), or with a last axis of RGB.

        Layers are mixed as by projectors on one screen, each taking its part of what is still dark. So none is clipped.
        """
        if self.mixed_layers == 1:
            pixels = self.picture(self.layers[0], samples, missing)
            return pixels[..., 0] if pixels.shape[-1] == 1 else pixels
        dark = np.ones(3, np.float32)
        for layer in self.layers[: self.mixed_layers]:
            dark = dark * (1 - self.picture(layer, samples, missing) * (np.array(layer.tint, np.float32) / 255))
        return np.rint(255 * (1 - dark)).astype(np.uint8)
