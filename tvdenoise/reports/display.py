"""Samples as 8-bit grey or RGB, on one scale for a picture and all its iterates."""

import numpy as np

from ..files.picture import Layer
from ..planes.stack import Stack


class Display:
    """Eight-bit data is shown as it is, and other data stretched over the input's range."""

    def __init__(self, stack: Stack, layer: Layer) -> None:
        self.dimensions = stack.dimensions
        self.model, self.inverted = layer.model, layer.inverted
        self.missing = None if stack.missing is None else self.plane(stack.missing)
        values = self.plane(stack.samples) if self.missing is None else self.plane(stack.samples)[~self.missing]
        self.low, self.high = 0.0, 255.0
        if values.dtype != np.uint8 and values.size:
            self.low, self.high = float(values.min()), float(values.max())

    def plane(self, samples: np.ndarray) -> np.ndarray:
        """The channels of the first plane, or of a volume's middle slice."""
        samples = samples[(0,) * (samples.ndim - self.dimensions - 1)]
        return samples[:, samples.shape[1] // 2] if self.dimensions == 3 else samples

    def __call__(self, samples: np.ndarray, *, filled: bool = False) -> np.ndarray:
        levels = (self.plane(samples).astype(np.float64) - self.low) / (self.high - self.low or 1.0)
        if self.missing is not None and not filled:
            levels[self.missing] = 0.5
        if self.model == "cmyk":
            levels = (1 - levels[:3]) * (1 - levels[3])
        elif self.model == "lab":
            levels = levels[:1]
        levels = levels[[0, 1, 0]] if len(levels) == 2 else levels[:3]  # two channels: magenta and green
        pixels = np.rint(255 * (1 - levels if self.inverted else levels).clip(0, 1)).astype(np.uint8)
        return pixels[0] if len(pixels) == 1 else np.moveaxis(pixels, 0, -1)
