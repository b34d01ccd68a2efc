"""The stage that makes noise equally strong at every brightness, and its way back.

Each transform has slope 1 at the picture's typical brightness, so λ and σ keep their scale. All is on λ's scale.
"""

import math
from dataclasses import dataclass

import numpy as np

ANSCOMBE = 3 / 8
_DARKEST_ROOT = 2 * math.sqrt(ANSCOMBE)  # what no photons at all become


def removed_fraction(lam: float, sigma: float, dimensions: int) -> float:
    """How much of white noise's variance TV takes out of a flat area.

    The first term is exact for a small λ: twice the mean size of a difference, for each axis. The second is fitted.
    """
    strength = dimensions * lam / sigma if sigma else 0.0
    return 1 - math.exp(-4 / math.sqrt(math.pi) * strength - 0.8 * strength**2)


@dataclass(frozen=True)
class Root:
    """Photon counts, whose variance is gain·(y − zero): the generalised Anscombe transform."""

    gain: float
    zero: float  # the camera's offset, less its read noise's variance over the gain
    typical: float

    @property
    def sigma(self) -> float:
        """Of the noise, once it is transformed."""
        return math.sqrt(self.gain * max(self.typical - self.zero, 0) + ANSCOMBE * self.gain**2)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """In place. Read noise can take a value below what the root can hold, and it is then raised to that."""
        values -= self.zero - ANSCOMBE * self.gain
        np.maximum(values, 0, out=values)
        values *= 4 * self.sigma**2 / self.gain
        return np.sqrt(values, out=values)

    def back(self, values: np.ndarray, removed: float) -> np.ndarray:
        """The plain inverse is too dark by the noise that was `removed`. Mäkitalo and Foi's (2013) is unbiased."""
        root = np.maximum(values * (1 / self.sigma), 0)
        inverse = 1 / np.maximum(root, _DARKEST_ROOT)
        lacking = 1 / 4 + inverse * (math.sqrt(1.5) / 4 + inverse * (-11 / 8 + inverse * (5 / 8 * math.sqrt(1.5))))
        counts = root * root / 4 - ANSCOMBE + removed * lacking
        return counts * self.gain + self.zero


@dataclass(frozen=True)
class Logarithm:
    """Speckle, which multiplies."""

    typical: float
    least: float  # zero and negative values are raised to this
    bias: float  # the logarithm of the noise's mean, less the mean of its logarithm
    sigma: float  # of the noise, once it is transformed

    def forward(self, values: np.ndarray) -> np.ndarray:
        """In place."""
        np.maximum(values, self.least, out=values)
        values *= 1 / self.typical
        np.log(values, out=values)
        values *= self.typical
        return values

    def back(self, values: np.ndarray, removed: float) -> np.ndarray:
        return self.typical * np.exp(values * (1 / self.typical) + removed * self.bias)


Transform = Root | Logarithm
