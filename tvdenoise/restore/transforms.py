"""The transforms that make noise equally strong at every brightness, and their ways back.

Each transform has slope 1 at the picture's typical brightness, so λ and σ keep their scale. All is on λ's scale.
"""

import math
from dataclasses import dataclass

import numpy as np

ANSCOMBE = 3 / 8
Fraction = float | np.ndarray  # one for the picture, or one per pixel
_DARKEST_ROOT = 2 * math.sqrt(ANSCOMBE)  # what no photons at all become


def removed_fraction(lam: Fraction, sigma: float, dimensions: int) -> Fraction:
    """How much of white noise's variance TV takes out of a flat area.

    The first term is exact for a small λ: twice the mean size of a difference, for each axis. The second is fitted.
    """
    strength = dimensions * lam / sigma if sigma else 0.0
    return 1 - np.exp(-4 / math.sqrt(math.pi) * strength - 0.8 * strength**2)


def left_after_refining(left: Fraction, mixed_in: Fraction) -> Fraction:
    """The fraction of white noise's variance that is left, if TV `left` so much and the Wiener filter is `mixed_in`.

    Where the guide holds only noise, a coefficient c of variance 1 becomes c·s·c² / (s·c² + 1), with s = `left`.
    """
    places, chances = np.polynomial.hermite_e.hermegauss(12)
    table = np.linspace(0, 1, 21)[:, None]
    filtered = (places**3 * table / (places**2 * table + 1)) ** 2 @ chances / chances.sum()
    refined = np.interp(left, table[:, 0], filtered)
    return (mixed_in * np.sqrt(refined) + (1 - mixed_in) * np.sqrt(left)) ** 2


@dataclass(frozen=True)
class Root:
    """Photon counts, whose variance is gain·(y − zero): the generalised Anscombe transform."""

    gain: float
    zero: float  # the camera's offset, less its read noise's variance over the gain
    typical: float

    @property
    def level(self) -> float:
        """The noise's deviation at the typical brightness."""
        return math.sqrt(self.gain * max(self.typical - self.zero, 0))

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

    def back(self, values: np.ndarray, removed: Fraction) -> np.ndarray:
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

    def back(self, values: np.ndarray, removed: Fraction) -> np.ndarray:
        return self.typical * np.exp(values * (1 / self.typical) + removed * self.bias)


Transform = Root | Logarithm
