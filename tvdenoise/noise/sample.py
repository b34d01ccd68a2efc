"""The patches in which a group of channels is measured, in the basis of the solve and on a scale of their own."""

from dataclasses import dataclass

import numpy as np

from ..planes.basis import OPPONENT_BASIS
from ..planes.patches import Patches


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # (channel, patch, *space), float32, in the opponent basis if the channels are three
    weights: np.ndarray | None  # (patch, *space)
    zero: float  # the brightness, on λ's scale, that 0 stands for in the first channel
    unit: float  # on λ's scale; the stored channels span 1
    darkest: np.ndarray  # (patch, *space): where a stored channel has the lowest value of all, and may be clipped
    brightest: np.ndarray
    corners: np.ndarray  # (patch, axis)

    @classmethod
    def of(cls, patches: Patches) -> "Sample":
        low, high = float(np.fmin.reduce(patches.values, None)), float(np.fmax.reduce(patches.values, None))
        unit = high - low if high > low else 1.0
        darkest, brightest = ((patches.values == end).any(axis=0) for end in (low, high))
        values = np.subtract(patches.values, low)
        values = np.multiply(values, 1 / unit, out=values).astype(np.float32)
        if len(values) == 3:
            values = np.tensordot(OPPONENT_BASIS.astype(np.float32), values, 1)
            low *= OPPONENT_BASIS[0].sum()
        return cls(values, patches.weights, low, unit, darkest, brightest, patches.corners)
