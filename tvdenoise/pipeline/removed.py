"""After an automatic run, look at what was removed. Nothing here relies on the network.

Noise holds no light, and does not gather where the picture has its edges and points.
"""

import math

import numpy as np

from ..estimation.blocks import CELL, cut
from ..estimation.chance import BEYOND_CHANCE
from ..image.patches import FEW_PIXELS, patches_at, take_patches
from ..image.phases import AllPhases
from ..image.stack import Source, one_pixel_of
from .result import Advice
from .stages.stabilise import Stabilise
from .treatment import Treatment

_NOTICEABLE_LIGHT = 0.05  # of all the light; less is within the error of most photometry
# By Stein's identity, a result's squared error is at least what was removed, less the noise's variance.
# So if twice that variance was removed, the result is further from the truth than the input was.
_HARMFUL = 2


class Removed:
    """Make it before the pixels are replaced."""

    def __init__(self, source: Source, treatment: Treatment) -> None:
        self.treatment = treatment
        seen = self._by_phase(source)
        self.before = [take_patches(seen, group, FEW_PIXELS // len(group)) for group in treatment.groups]
        for patches in self.before:
            treatment.mark_padding(patches)

    def _by_phase(self, source: Source) -> Source:
        return source if self.treatment.period is None else AllPhases(source, self.treatment.period)

    def advice(self, restored: Source) -> list[Advice]:
        changes, has_structure = [], False
        for group, before in zip(self.treatment.groups, self.before, strict=True):
            after = patches_at(self._by_phase(restored), group, before.corners)
            changes.append(change_of_light(before.values, after.values))
            has_structure |= holds_structure(before.values, after.values, self._growth(group, after.values))
        advice = [self._about_light(max(changes, key=abs), restored)] if any(changes) else []
        if has_structure:
            cause = "what was removed lies along the picture's own edges and points, and may be detail"
            advice.append(Advice(f"{cause}; compare with the input, and try --strength 0.3"))
        return advice

    def _growth(self, group: list[int], result: np.ndarray) -> np.ndarray:
        """At each pixel, a number to which the noise's variance is proportional."""
        for stage in self.treatment.stages:
            if isinstance(stage, Stabilise):
                own = [stage.transforms[channel] for channel in group]
                return np.array([each.relative_variance(values) for each, values in zip(own, result, strict=True)])
        return np.ones(result.shape)

    def _about_light(self, change: float, restored: Source) -> Advice:
        cause = f"the result has {abs(change):.0%} {'more' if change > 0 else 'less'} light than the input"
        if self.treatment.specks == "remove":
            return Advice(f"{cause}; if the specks were signal, try --specks keep")
        is_rounded = one_pixel_of(restored).span > 1
        if is_rounded and self.treatment.noise != "speckle":  # then nothing but rounding moves light
            return Advice(
                f"{cause}; try --dtype float32 in a .tif", for_library=f"{cause}; solve does not round it away"
            )
        return Advice(f"{cause}; try --noise gaussian")


def change_of_light(before: np.ndarray, after: np.ndarray) -> float:
    """As a fraction of the light above the darkest pixel, or 0 if it is small. Both are (channel, patch, *space)."""
    present = ~np.isnan(before + after)
    if not present.any():
        return 0.0
    changes = np.where(present, after - before, 0).sum(axis=(0, *range(2, before.ndim)))
    light = float(np.sum(before[present] - before[present].min()))
    # Light also flows between the patches and what lies round them, by chance in either direction.
    by_chance = BEYOND_CHANCE * float(changes.std()) * math.sqrt(len(changes))
    change = float(changes.sum())
    return change / light if light and abs(change) > max(_NOTICEABLE_LIGHT * light, by_chance) else 0.0


def holds_structure(before: np.ndarray, after: np.ndarray, growth: np.ndarray) -> bool:
    """Where the result is flat, all the noise has gone. So the flatter half of each patch shows how much there was."""
    if min(before.shape[-2:]) < CELL:
        return False
    removed, left = (_cells(each).var(axis=-1).sum(axis=0) for each in (before - after, after))
    expected = _cells(growth).mean(axis=-1).sum(axis=0)
    present = ~np.isnan(removed)
    left[~present] = np.inf
    middle = np.take_along_axis(np.sort(left), present.sum(axis=1, keepdims=True) // 2, axis=1)
    flatter = present & (left <= middle)
    of_flatter = np.sum(expected, axis=1, where=flatter)
    telling = of_flatter > 0
    factors = np.sum(removed, axis=1, where=flatter)[telling] / of_flatter[telling]
    noise = factors @ np.sum(expected, axis=1, where=present)[telling]
    return bool(np.sum(removed[telling], where=present[telling]) > _HARMFUL * noise)


def _cells(patches: np.ndarray) -> np.ndarray:
    """(channel, patch, cell, pixel)"""
    return cut(patches, CELL).reshape(*patches.shape[:2], -1, CELL**2)
