"""The transforms that make noise equally strong at every brightness, and their ways back.

Each transform has slope 1 at the picture's typical brightness, so λ and σ keep their scale. All is on λ's scale.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..entries import Entry
from ..errors import SettingError
from ..image.patches import Patches
from ..image.stack import PerPixel
from . import thresholds
from .growth import GrowthCurve, curves_of, speckle_in

_FARTHEST_ZERO = 100  # times the picture's range; with its zero further off, the root is as good as a line
_DEEPEST = 1e-5  # of the typical brightness; one-look speckle falls below this once in 100,000 pixels

ANSCOMBE = 3 / 8
_DARKEST_ROOT = 2 * math.sqrt(ANSCOMBE)  # what no photons at all become


def removed_fraction(lam: PerPixel, sigma: float, dimensions: int) -> PerPixel:
    """How much of white noise's variance TV takes out of a flat area.

    The first term is exact for a small λ: twice the mean size of a difference, for each axis. The second is fitted.
    """
    strength = dimensions * lam / sigma if sigma else 0.0
    return 1 - np.exp(-4 / math.sqrt(math.pi) * strength - thresholds.REMOVAL_CURVE * strength**2)


@dataclass(frozen=True)
class Root:
    """Photon counts, whose variance is gain·(y − zero): the generalised Anscombe transform."""

    gain: float
    zero: float  # the camera's offset, less its read noise's variance over the gain
    typical: float

    @classmethod
    def recall(cls, entry: Entry) -> "Root":
        """From its fields, as a recipe's file holds them."""
        return cls(entry["gain"].number(), entry["zero"].signed_number(), entry["typical"].signed_number())

    @property
    def level(self) -> float:
        """The noise's deviation at the typical brightness."""
        return math.sqrt(self.gain * max(self.typical - self.zero, 0))

    @property
    def sigma(self) -> float:
        """Of the noise, once it is transformed."""
        return math.sqrt(self.gain * max(self.typical - self.zero, 0) + ANSCOMBE * self.gain**2)

    @property
    def least(self) -> float:
        """The lowest value that the root can hold."""
        return self.zero - ANSCOMBE * self.gain

    def relative_variance(self, brightness: np.ndarray) -> np.ndarray:
        """Of the noise before the transform, up to a factor."""
        return np.maximum(brightness - self.zero, 0)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """In place. Read noise can take a value below the least, and it is then raised to that."""
        values -= self.least
        np.maximum(values, 0, out=values)
        values *= 4 * self.sigma**2 / self.gain
        return np.sqrt(values, out=values)

    def back(self, values: np.ndarray, removed: PerPixel) -> np.ndarray:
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

    @classmethod
    def recall(cls, entry: Entry) -> "Logarithm":
        """From its fields, as a recipe's file holds them."""
        typical, least = entry["typical"].number(), entry["least"].number()
        return cls(typical, least, entry["bias"].signed_number(), entry["sigma"].number(zero=True))

    def relative_variance(self, brightness: np.ndarray) -> np.ndarray:
        """Of the noise before the transform, up to a factor."""
        return (brightness / self.typical) ** 2

    def forward(self, values: np.ndarray) -> np.ndarray:
        """In place."""
        np.maximum(values, self.least, out=values)
        values *= 1 / self.typical
        np.log(values, out=values)
        values *= self.typical
        return values

    def back(self, values: np.ndarray, removed: PerPixel) -> np.ndarray:
        return self.typical * np.exp(values * (1 / self.typical) + removed * self.bias)


Transform = Root | Logarithm


def fitted_transforms(
    kind: str, channels: Sequence[Patches], curves: Sequence[GrowthCurve | None] | None = None
) -> tuple[tuple[Transform, ...], tuple[str, ...]]:
    """One for each stored channel, and what the user should know about them. `curves` spare measuring them again."""
    values = [patches.values[0] for patches in channels]
    fits = map(_root, values, curves or curves_of(channels)) if kind == "poisson" else map(_logarithm, values)
    transforms, notes = zip(*fits, strict=True)
    return transforms, tuple(dict.fromkeys(note for note in notes if note))


def _root(patches: np.ndarray, curve: GrowthCurve | None) -> tuple[Transform, str]:
    present = patches[~np.isnan(patches)]
    if not present.size or not np.ptp(present):
        return Root(1.0, float(present.min(initial=0)), float(present.max(initial=0))), ""
    typical, reach = float(present.mean()), _FARTHEST_ZERO * float(np.ptp(present))
    gain, zero = (0.0, 0.0) if curve is None else curve.line()
    if curve is not None and gain > 0 and typical - reach < zero < typical:
        zero = min(zero, float(curve.means[0]))
        return Root(gain, zero, typical), ""
    variance = float(present.var() if curve is None else curve.variances.mean())
    note = "the noise does not grow with brightness as that of photons does, so --noise poisson changed little"
    return Root(variance / reach, typical - reach, typical), note


def _logarithm(patches: np.ndarray) -> tuple[Transform, str]:
    positive = patches[patches > 0]
    if not positive.size:
        if (patches < 0).any():
            raise SettingError(
                "noise", "speckle needs positive values; give intensities or amplitudes, and not decibels"
            )
        return Logarithm(1.0, _DEEPEST, 0.0, 0.0), ""
    typical = float(positive.mean())
    least, note = _DEEPEST * typical, ""
    if (patches <= 0).any():  # a zero was something smaller than any value that is there
        least = max(float(positive.min()) / 2, least)
        note = "zero or negative values were taken as very dark speckle; if they are missing, say so with --nodata"
    bias, deviation = speckle_in(np.maximum(patches, least))
    return Logarithm(typical, least, bias, deviation * typical), note
