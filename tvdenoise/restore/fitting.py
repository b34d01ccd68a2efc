"""Choose the transform for a picture's noise, and measure its numbers."""

from collections.abc import Sequence

import numpy as np

from ..base.kinds import SettingError
from ..noise.growth import Curve, speckle_in
from ..planes.patches import Patches
from .stabilise import Logarithm, Root, Transform

_FARTHEST_ZERO = 100  # times the picture's range; with its zero further off, the root is as good as a line
_DEEPEST = 1e-5  # of the typical brightness; one-look speckle falls below this once in 100,000 pixels
_FEW = 0.02  # share of the pixels that may be zero in speckle that is recognised unasked


def kind_of_noise(channels: Sequence[Patches]) -> str:
    """What all the channels that show any noise agree on, and otherwise "gaussian"."""
    kinds = set()
    for patches in channels:
        curve = Curve.of(patches.values[0])
        if curve is None:
            continue
        kind = curve.kind()
        if kind == "gaussian" or (kind == "speckle" and np.mean(patches.values <= 0) > _FEW):
            return "gaussian"
        kinds.add(kind)
    return kinds.pop() if len(kinds) == 1 else "gaussian"


def fitted_transforms(kind: str, channels: Sequence[Patches]) -> tuple[tuple[Transform, ...], tuple[str, ...]]:
    """One for each stored channel, and what the user should know about them."""
    fit = _root if kind == "poisson" else _logarithm
    transforms, notes = zip(*(fit(patches.values[0]) for patches in channels), strict=True)
    return transforms, tuple(dict.fromkeys(note for note in notes if note))


def _root(patches: np.ndarray) -> tuple[Transform, str]:
    present = patches[~np.isnan(patches)]
    if not present.size or not np.ptp(present):
        return Root(1.0, float(present.min(initial=0)), float(present.max(initial=0))), ""
    typical, reach = float(present.mean()), _FARTHEST_ZERO * float(np.ptp(present))
    curve = Curve.of(patches)
    gain, zero = (0.0, 0.0) if curve is None else curve.line()
    if curve is not None and gain > 0 and typical - reach < zero < typical:
        zero = min(zero, float(curve.means[0]))
        return Root(gain, zero, typical), ""
    variance = float(present.var() if curve is None else curve.variances.mean())
    note = "has no noise that grows with brightness as that of photons does, so --noise poisson changed little"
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
        note = "has zero or negative values, taken as very dark speckle; if they are missing, say so with --nodata"
    bias, deviation = speckle_in(np.maximum(patches, least))
    return Logarithm(typical, least, bias, deviation * typical), note
