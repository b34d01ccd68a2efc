"""Let λ follow noise whose strength changes from frame to frame, or from place to place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...entries import Entry
from ...estimation.choose import Measurement
from ...estimation.sampler import Sampler
from ...estimation.zones import Frames, Levels, Zone, band_across, even_levels, is_uneven, levels_by_place, rough_levels
from ...image.stack import as_floats
from ...settings import Settings
from ...solvers.problem import Problem
from ..stage import COPY_BYTES, Region, Stage, WholePlane
from ..treatment import Treatment


class ChannelMap(NamedTuple):
    """Each zone has a grid of nodes from corner to corner, or one node. All are relative to the whole picture.

    A frame's own rough level tells its zone, so the map holds for frames that were never measured too.
    """

    group: list[int]  # the stored channels whose mean rough level counts
    limits: tuple[float, ...]  # rising; the rough levels between the zones
    sigmas: tuple[np.ndarray, ...]  # for each zone
    lams: tuple[np.ndarray, ...]

    @classmethod
    def recall(cls, entry: Entry, group: list[int]) -> "ChannelMap":
        limits = tuple(each.number(zero=True) for each in entry["limits"].each())
        if list(limits) != sorted(limits):
            raise entry["limits"].wrong("must rise")

        def grids(name: str) -> tuple[np.ndarray, ...]:
            return tuple(each.array(2).astype(np.float32) for each in entry[name].each(len(limits) + 1))

        return cls(group, limits, grids("sigma"), grids("lam"))


@dataclass(frozen=True, eq=False)
class VaryingNoise(Stage):
    maps: tuple[ChannelMap, ...]  # one for each channel of the basis
    zones: tuple[np.ndarray, ...] | None = None  # likewise: that of one plane, or of each slice of one volume

    entry = "zones"
    sample_bytes = COPY_BYTES
    sampled = False

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        """A transform for photons or speckle evens out the places, but may still leave the frames unequal."""
        if settings.noise == "varying":
            return True
        is_even = settings.noise == "gaussian" or (settings.noise == "auto" and settings.lam is not None)
        return not is_even and settings.psf is None

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "VaryingNoise | None":
        groups, noise = sampler.groups, sampler.settings.noise
        if sampler.is_pool and noise != "varying":  # pictures are measured together in order to get the same λ
            return None
        frames = Frames(sampler)
        zones_of_groups = [frames.zones(group) for group in groups]
        is_suspect = noise == "varying" or any(zones_of_groups)
        if noise == "auto" and not is_suspect:
            is_suspect = any(is_uneven(sampler.measurement(group), sampler.source.shape) for group in groups)
        if not is_suspect:
            return None

        maps: list[ChannelMap] = []
        for group, found in zip(groups, zones_of_groups, strict=True):
            zones = found or [frames.one_zone(group)]
            is_transformed = noise in ("poisson", "speckle")
            levels = [even_levels(zone) if is_transformed else levels_by_place(zone, sampler) for zone in zones]
            own, overall = _relative(zones, levels, frames, group)
            if found or levels[0].lams[0].size > 1:
                sampler.revise(group, overall)
            maps += own
        if all(len(each.lams) == 1 and each.lams[0].size == 1 for each in maps):
            return None
        if noise == "auto":
            sampler.adopt(noise="varying")
        return cls(tuple(maps))

    def record(self) -> object:
        return [{"limits": each.limits, "sigma": each.sigmas, "lam": each.lams} for each in self.maps]

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "VaryingNoise | None":
        if entry.is_null:
            return None
        records = enumerate(entry.each(len(recipe.lams)))
        return cls(tuple(ChannelMap.recall(each, recipe.group_of(channel)) for channel, each in records))

    def in_words(self) -> str:
        ways = []
        if any(each.limits for each in self.maps):
            ways.append("from frame to frame")
        if any(grid.size > 1 for each in self.maps for grid in each.lams):
            ways.append("from place to place")
        return f"λ was scaled to follow the noise {' and '.join(ways)}".rstrip()

    def for_plane(self, plane: WholePlane) -> "VaryingNoise":
        if self.zones is not None:  # the first phase of a mosaic has settled them
            return self
        depth = plane.shape[:-2]
        levels = np.zeros((len(self.maps), *depth))
        if any(each.limits for each in self.maps):
            band = plane.as_sampled((*(slice(0, size) for size in depth), *band_across(plane.shape)))
            levels = rough_levels(as_floats(band), band.span)
        zones = (np.searchsorted(each.limits, levels[each.group].mean(axis=0)) for each in self.maps)
        return replace(self, zones=tuple(map(np.asarray, zones)))

    def noise_map(self, channel: int, region: Region) -> np.ndarray:
        """The noise's deviation over the overall one. It broadcasts to the region."""
        assert self.zones is not None
        return _over_region(self.maps[channel].sigmas, self.zones[channel], region)

    def adjust(self, problem: Problem, channel: int, region: Region) -> Problem:
        assert self.zones is not None
        zone_of, lams = self.zones[channel], self.maps[channel].lams
        if zone_of.ndim == 0 and lams[zone_of].size == 1:  # a problem without weights is quicker to solve
            return replace(problem, lam=problem.lam * lams[zone_of].item())
        following = _over_region(lams, zone_of, region)
        return replace(problem, weights=following if problem.weights is None else problem.weights * following)


def _relative(
    zones: list[Zone], levels: list[Levels], frames: Frames, group: list[int]
) -> tuple[list[ChannelMap], Measurement]:
    """Each channel's map, and what it is relative to: the root mean square over all frames and places."""
    limits, in_order = frames.limits_between(zones, group)

    def overall(grids: list[np.ndarray]) -> float:
        squares = [np.mean(grid**2) for grid in grids]
        return float(np.sqrt(np.average(squares, weights=[len(zone.frames) for zone in zones])))

    def ratios(grids: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        relative = [grid / overall(grids) if overall(grids) else grid + 1 for grid in grids]
        return tuple(relative[zone].astype(np.float32) for zone in in_order)

    noisiest = max((each.noisiest for each in levels), key=lambda measurement: measurement.sigma)
    maps, noises, lams = [], [], []
    for channel, noise in enumerate(noisiest.noises):
        own_sigmas, own_lams = [each.sigmas[channel] for each in levels], [each.lams[channel] for each in levels]
        maps.append(ChannelMap(group, limits, ratios(own_sigmas), ratios(own_lams)))
        noises.append(noise.at_level(overall(own_sigmas)))
        lams.append(overall(own_lams))
    return maps, Measurement(noises, lams, noisiest.uncertain)


def _over_region(grids: tuple[np.ndarray, ...], zone_of: np.ndarray, region: Region) -> np.ndarray:
    """`zone_of` has one number for a plane, and one for each slice of a volume."""

    def interpolated(grid: np.ndarray) -> np.ndarray:
        sides = zip(region.box[-2:], region.plane_shape[-2:], grid.shape, strict=True)
        down, across = (_interpolation(part, size, nodes) for part, size, nodes in sides)
        return down @ grid @ across.T

    if zone_of.ndim == 0 or len(grids) == 1:
        return interpolated(grids[zone_of.flat[0]])
    return np.array([interpolated(grids[zone]) for zone in zone_of[region.box[0]]])


def _interpolation(part: slice, size: int, nodes: int) -> np.ndarray:
    """(pixel, node): the weights of linear interpolation."""
    places = (np.arange(part.start, part.stop) + 0.5) / size * (nodes - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(nodes)), 0).astype(np.float32)
