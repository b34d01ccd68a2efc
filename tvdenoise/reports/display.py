"""Samples as 8-bit grey or RGB, on one scale for a picture and all its iterates."""

import numpy as np

from ..image.image import Image
from ..image.stack import Stack

_FEW_VALUES = 1 << 20  # enough to find a quantile


class Display:
    """Eight-bit data is shown as it is, and other data is stretched over the input's range."""

    def __init__(self, stack: Stack, image: Image, clipped: float = 0.0) -> None:
        """The stretch leaves out the fraction `clipped` of the pixels at each end, so that a few cannot spoil it."""
        self.dimensions = stack.dimensions
        self.model, self.inverted = image.model, image.inverted
        values = self.plane(stack.samples)
        if stack.missing is not None:
            values = values[~self.plane(stack.missing)]
        self.low, self.high = 0.0, 255.0
        self.stretched = values.dtype != np.uint8 and values.size > 0
        if self.stretched:
            self.low, self.high = float(values.min()), float(values.max())
        if self.stretched and clipped:
            some = values.flat[:: values.size // _FEW_VALUES | 1].astype(np.float64)
            low, high = np.quantile(some, [clipped, 1 - clipped]).tolist()
            if low < high:
                self.low, self.high = low, high

    @property
    def contrast(self) -> float:
        """From black to white, in stored units."""
        return self.high - self.low or 1.0

    def plane(self, samples: np.ndarray) -> np.ndarray:
        """The channels of the first plane, or of a volume's middle slice."""
        samples = samples[(0,) * (samples.ndim - self.dimensions - 1)]
        return samples[:, samples.shape[1] // 2] if self.dimensions == 3 else samples

    def __call__(self, samples: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        """`missing` pixels are mid-grey."""
        levels = (self.plane(samples).astype(np.float64) - self.low) / self.contrast
        if missing is not None:
            levels[self.plane(missing)] = 0.5
        if self.model == "cmyk":
            levels = (1 - levels[:3]) * (1 - levels[3])
        elif self.model == "lab":
            levels = levels[:1]
        levels = levels[[0, 1, 0]] if len(levels) == 2 else levels[:3]  # two channels: magenta and green
        pixels = np.rint(255 * (1 - levels if self.inverted else levels).clip(0, 1)).astype(np.uint8)
        return pixels[0] if len(pixels) == 1 else np.moveaxis(pixels, 0, -1)
