"""Set aside lone, very bright pixels, such as a radar scene's point targets, so that they keep their strength."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...entries import Entry
from ...estimation import thresholds
from ...estimation.sampler import Sampler
from ...image.patches import MEASURED_PIXELS
from ...image.stack import Stack, as_floats
from ...options import Value
from ...settings import Settings
from ..stage import Region, Stage, needed
from ..treatment import Treatment
from . import clusters

# One-look speckle exceeds its mean by k deviations with the probability exp(−k − 1). This is once in a million pixels.
_DEVIATIONS = math.log(1e6) - 1
_REACH = 5  # pixels round a target, which then know their own deviation to an eighth


@dataclass(frozen=True)
class TargetsSetAside(Stage):
    heights: tuple[float, ...]  # the least for each stored channel, on λ's scale

    entry = "target_heights"
    margin = clusters.MARGIN + _REACH

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        may_guess = settings.lam is None and settings.specks == "auto" and settings.psf is None
        return settings.specks == "protect" or may_guess

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "TargetsSetAside | None":
        named, heights, seen = sampler.settings.specks == "protect", [], False
        for each in sampler.channels():
            plane = each.values[0].reshape(-1, each.values.shape[-1])
            low, high = clusters.usual_range(plane)
            heights.append(thresholds.TARGET_HEIGHT * (high - low) or np.inf)
            if not named and np.fmax.reduce(plane, None) > low + heights[-1]:
                seen |= bool(_find(plane, heights[-1]).any())
        seen = seen and not _are_points_the_picture(sampler)
        # The patches of a large picture may miss every target, and a logarithm would take most of a target's strength.
        is_large = math.prod((*sampler.source.planes, *sampler.source.shape)) > MEASURED_PIXELS
        if not (named or seen or (is_large and sampler.kind_of_noise() == "speckle")):
            return None
        sampler.adopt(specks="protect")
        if seen:
            kept = "the picture has lone bright pixels, which were kept as they are"
            sampler.notes += (f"{kept}; if they are faults, add --specks remove",)
        return cls(tuple(heights))

    def record(self) -> object:
        return self.heights

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "TargetsSetAside":
        return cls(tuple(each.checked(Value()) for each in needed(entry, "specks").each(len(recipe.lams))))

    def in_words(self) -> str:
        return "lone bright pixels were left unchanged"

    def forward(self, pixels: Stack, region: Region) -> Stack:
        values = as_floats(pixels)
        found = np.zeros(values.shape, bool)
        for index in np.ndindex(values.shape[:-2]):
            found[index] = _find(values[index], self.heights[index[0]] * pixels.span)
        return pixels.without(found)


def _are_points_the_picture(sampler: Sampler) -> bool:
    """As in a field of stars. The network must see that whole: without its brightest points it looks like noise."""
    if sampler.kind_of_noise() == "speckle":
        return False
    measurement = sampler.measurement(sampler.groups[0])
    return measurement.uncertain or not measurement.sigma


def _find(plane: np.ndarray, least: float) -> np.ndarray:
    found = clusters.find(plane, least, over_spread=1.0)
    if found.any():
        ground = np.pad(np.where(found, np.nan, plane), _REACH, "reflect")
        around = np.lib.stride_tricks.sliding_window_view(ground, (2 * _REACH + 1,) * 2)[found]
        found[found] = plane[found] > np.nanmean(around, axis=(1, 2)) + _DEVIATIONS * np.nanstd(around, axis=(1, 2))
    return found
