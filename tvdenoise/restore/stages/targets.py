"""Set aside lone, very bright pixels, such as a radar scene's point targets, so that they keep their strength."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base.settings import Settings
from ...noise.choose import MEASURED_PIXELS
from ...planes.stack import Stack
from .. import clusters
from ..sampler import PatchSampler
from ..stage import Region, Stage, as_floats

_BULK = (0.01, 0.99)  # the quantiles between which the picture proper lies
_ABOVE = 2.0  # times that range, by which a target stands above its surroundings
_DEVIATIONS = 13  # of its surroundings, likewise; one-look speckle does that once in a million pixels
_REACH = 5  # pixels, of those surroundings
_EVERY = 7  # pixels, for the quantiles


@dataclass(frozen=True)
class TargetsSetAside(Stage):
    heights: tuple[float, ...]  # the least for each stored channel, on λ's scale
    seen: bool  # in the patches

    margin = clusters.MARGIN + _REACH

    def forward(self, pixels: Stack, region: Region) -> Stack:
        values = as_floats(pixels)
        found = np.zeros(values.shape, bool)
        for index in np.ndindex(values.shape[:-2]):
            found[index] = _find(values[index], self.heights[index[0]] * pixels.span)
        return pixels.without(found)

    def named_in(self, settings: Settings) -> Settings:
        return replace(settings, specks="protect")

    @property
    def notes(self) -> tuple[str, ...]:
        kept = "has lone bright pixels, which were kept as they are; if they are faults, add --specks remove"
        return (kept,) if self.seen else ()


def _find(plane: np.ndarray, least: float) -> np.ndarray:
    found = clusters.find(plane, least, over_spread=1.0)
    if found.any():
        ground = np.pad(np.where(found, np.nan, plane), _REACH, "reflect")
        around = np.lib.stride_tricks.sliding_window_view(ground, (2 * _REACH + 1,) * 2)[found]
        found[found] = plane[found] > np.nanmean(around, axis=(1, 2)) + _DEVIATIONS * np.nanstd(around, axis=(1, 2))
    return found


def measure(sampler: PatchSampler) -> TargetsSetAside | None:
    named = sampler.settings.specks == "protect"
    if not named and not (sampler.automatic and sampler.settings.specks == "auto" and sampler.settings.psf is None):
        return None
    heights, seen = [], False
    for each in sampler.channels():
        plane = each.values[0].reshape(-1, each.values.shape[-1])
        some = plane.ravel()[::_EVERY]
        some = np.sort(some[~np.isnan(some)])
        low, high = (float(some[int(quantile * len(some))]) for quantile in _BULK) if some.size else (0.0, 0.0)
        heights.append(_ABOVE * (high - low) or np.inf)
        if not named and np.fmax.reduce(plane, None) > low + heights[-1]:
            seen |= bool(_find(plane, heights[-1]).any())
    # The patches of a large picture may miss every target, and a logarithm would take most of a target's strength.
    is_large = math.prod((*sampler.source.planes, *sampler.source.shape)) > MEASURED_PIXELS
    if named or seen or (is_large and sampler.kind_of_noise() == "speckle"):
        return TargetsSetAside(tuple(heights), seen)
    return None
