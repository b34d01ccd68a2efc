"""Divide a picture into zones of equal noise, so that each can be measured as a picture of its own.

A zone is some frames of a stack, or some places in a frame. Either way, a rough level sorts them into classes, and the
network then measures each class. So the rough level only has to rise with the noise, and need not equal it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..image.frames import SomeFrames
from ..image.patches import FEW_PIXELS, Patches, take_patches
from ..image.stack import Box, Index, as_floats, box_shape
from . import thresholds
from .blocks import CELL
from .chance import BEYOND_CHANCE
from .choose import Measurement
from .sampler import Sampler

_NODES = 24  # of a map, along each axis
_BAND_PIXELS = 2**12  # of each frame, for its rough level; that is then known to 2 %
_FRAMES_AT_ONCE = 256  # whose bands are in memory together
_FEWEST_PATCHES = 12  # in a class of places; with fewer, the network's answer scatters too much


class Zone(NamedTuple):
    """Some frames."""

    frames: np.ndarray  # their numbers
    patches: Patches
    measurement: Measurement


class Levels(NamedTuple):
    """(channel, row, column): on a grid of nodes from corner to corner of a frame, or on one node if they are even."""

    sigmas: np.ndarray
    lams: np.ndarray
    noisiest: Measurement  # it shows the noise's spectrum best


def classes(levels: np.ndarray, ratio: float, fewest: int = 1) -> list[np.ndarray]:
    """The numbers of the levels, from quiet to loud, in classes that span at most that `ratio` where `fewest` allows.

    Each cut leaves the least variance within its two parts (Otsu, 1979), so it does not part levels that are alike.
    """
    order = np.argsort(levels, kind="stable")
    if levels[order[-1]] <= ratio * levels[order[0]] or len(order) < 2 * fewest:
        return [order]
    logarithms = np.log(np.maximum(levels[order], np.finfo(levels.dtype).tiny))
    sizes = np.arange(fewest, len(order) - fewest + 1)
    sums = np.cumsum(logarithms - logarithms.mean())[sizes - 1]
    cut = sizes[np.argmax(sums**2 / (sizes * (len(order) - sizes)))]
    return [part[each] for part in (order[:cut], order[cut:]) for each in classes(levels[part], ratio, fewest)]


def band_across(shape: tuple[int, ...]) -> Box:
    """The rows and columns of a frame in which its rough level is measured."""
    rows, columns = shape[-2:]
    height = min(max(_BAND_PIXELS // columns, CELL), rows)
    return slice((rows - height) // 2, (rows + height) // 2), slice(0, columns)


def rough_levels(bands: np.ndarray, span: float) -> np.ndarray:
    """For each band, on λ's scale: the mean size of a − b − c + d over its 2×2 squares. NaN marks missing pixels."""
    sizes = np.abs(np.diff(np.diff(bands, axis=-2), axis=-1))
    counts = np.count_nonzero(~np.isnan(sizes), axis=(-2, -1))
    return np.nansum(sizes, axis=(-2, -1), dtype=float) / np.maximum(counts, 1) / span


class Frames:
    """Those of the picture that a sampler sees."""

    def __init__(self, sampler: Sampler) -> None:
        source, self.sampler = sampler.seen, sampler
        self.phases = () if sampler.period is None else source.planes[-1:]
        self.shape = (*source.planes[: len(source.planes) - len(self.phases)], *source.shape[:-2])
        self.indices: list[Index] = list(np.ndindex(self.shape))
        self.band = band_across(source.shape)
        # In a small frame, chance alone spreads the rough levels. Their relative error is about 1/√pixels.
        self.ratio = max(thresholds.ALIKE, math.exp(2 * BEYOND_CHANCE / math.sqrt(math.prod(box_shape(self.band)))))
        self.rough_levels = self._rough_levels() if len(self.indices) > 1 else np.ones((1, source.channels))

    def _view(self, numbers: np.ndarray) -> SomeFrames:
        return SomeFrames(self.sampler.seen, tuple(self.indices[number] for number in numbers), self.phases)

    def _rough_levels(self) -> np.ndarray:
        """(frame, channel). A mosaic's first phase speaks for all."""
        levels, first_phase = [], (0,) * len(self.phases)
        for first in range(0, len(self.indices), _FRAMES_AT_ONCE):
            view = self._view(np.arange(first, min(first + _FRAMES_AT_ONCE, len(self.indices))))
            bands = [view.crop((k, *first_phase), self.band) for k in range(len(view.chosen))]
            levels.append(rough_levels(np.array([as_floats(band) for band in bands]), bands[0].span))
        return np.concatenate(levels)

    def _zone(self, numbers: np.ndarray, group: list[int]) -> Zone:
        patches = take_patches(self._view(np.sort(numbers)), group, FEW_PIXELS)
        return Zone(numbers, patches, self.sampler.measure(patches))

    def zones(self, group: list[int]) -> list[Zone]:
        """Empty if all the frames have the same noise."""
        rough = classes(self.rough_levels[:, group].mean(axis=1), self.ratio)
        if len(rough) == 1:
            return []
        measured = [self._zone(numbers, group) for numbers in rough]
        # Detail makes a frame rough too, so classes are joined again if their noise turns out to be alike.
        alike = classes(np.array([zone.measurement.sigma for zone in measured]), thresholds.ALIKE)
        if len(alike) == 1:
            return []
        return [
            measured[members[0]]
            if len(members) == 1
            else self._zone(np.concatenate([rough[k] for k in members]), group)
            for members in alike
        ]

    def limits_between(self, zones: list[Zone], group: list[int]) -> tuple[tuple[float, ...], list[int]]:
        """The rough levels at which the frames pass from one zone to another, and the zone of each interval."""
        zone_of = np.empty(len(self.indices), int)
        for number, zone in enumerate(zones):
            zone_of[zone.frames] = number
        levels = self.rough_levels[:, group].mean(axis=1)
        order = np.argsort(levels, kind="stable")
        levels, zone_of = levels[order], zone_of[order]
        changes = np.flatnonzero(np.diff(zone_of))
        limits = (levels[changes] + levels[changes + 1]) / 2
        return tuple(limits.tolist()), [int(zone_of[0]), *zone_of[changes + 1].tolist()]

    def one_zone(self, group: list[int]) -> Zone:
        return Zone(np.arange(len(self.indices)), self.sampler.patches(group), self.sampler.measurement(group))


def _sigmas_and_lams(measurement: Measurement) -> list[list[float]]:
    noises = measurement.noises
    return [[noise.sigma for noise in noises], measurement.lams or [noise.usual_lam for noise in noises]]


def even_levels(zone: Zone) -> Levels:
    sigmas, lams = np.array(_sigmas_and_lams(zone.measurement))[..., None, None]
    return Levels(sigmas, lams, zone.measurement)


def levels_by_place(zone: Zone, sampler: Sampler) -> Levels:
    """The network's levels for single blocks understate a large difference, so they serve only as the rough ones."""
    whole, shape = zone.measurement, sampler.source.shape[-2:]
    if whole.local is None:
        return even_levels(zone)
    blocks = whole.local.places / shape
    patches = (zone.patches.corners[:, -2:] + np.divide(zone.patches.values.shape[-2:], 2)) / shape
    rough = np.exp(_smoothed(whole.local.log_levels, blocks))
    places = classes(_at(rough, patches), math.sqrt(thresholds.ALIKE), fewest=_FEWEST_PATCHES)
    measured = [sampler.measure(zone.patches.some(np.sort(members))) for members in places]
    sigmas = [each.sigma for each in measured]
    if max(sigmas) <= thresholds.ALIKE * min(sigmas):
        return even_levels(zone)

    typical = [_at(rough, patches[members]).mean() for members in places]
    noisiest = measured[int(np.argmax(sigmas))]
    if whole.uncertain or not whole.lams or not whole.sigma or not all(sigmas):
        # Some of the picture may be clean, so each class keeps its own answer.
        table = np.array([_sigmas_and_lams(each) for each in measured])  # (class, σ or λ, channel)
        maps = [[np.interp(rough, typical, channel) for channel in table[:, kind].T] for kind in range(2)]
        return Levels(np.array(maps[0]), np.array(maps[1]), noisiest)

    # A class can mistake its texture for noise, so the classes only show how much the rough levels understate.
    stretch = max(np.polyfit(np.log(typical), np.log(sigmas), 1)[0], 0.0)
    node_sigmas = rough**stretch
    # As BayesShrink's threshold does (Chang, Yu and Vetterli, 2000), λ falls where less of the detail is noise.
    node_lams = node_sigmas * _smoothed(whole.local.noise_shares, blocks)
    # The whole picture's σ is their root mean square. Its λ suits a louder place, since error grows with variance.
    variances = _at(node_sigmas, patches) ** 2
    overall_sigmas, overall_lams = np.array(_sigmas_and_lams(whole))[..., None, None]
    return Levels(
        overall_sigmas * node_sigmas / math.sqrt(variances.mean()),
        overall_lams * node_lams / np.average(_at(node_lams, patches), weights=variances),
        noisiest,
    )


def is_uneven(measurement: Measurement, shape: tuple[int, ...]) -> bool:
    """Whether the noise changes smoothly from place to place, beyond doubt and beyond what brightness explains."""
    local = measurement.local
    if local is None or measurement.uncertain or not measurement.sigma:
        return False
    powers = np.vander(local.brightness - local.brightness.mean(), 4)
    unexplained = local.log_levels - powers @ np.linalg.lstsq(powers, local.log_levels)[0]
    places = local.places / shape[-2:]
    scatter = unexplained - _at(_smoothed(unexplained, places), places)
    return bool(scatter.std() < thresholds.UNEVEN_SCATTER * unexplained.std())


def _smoothed(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """On the nodes, by a Gaussian as wide as the nodes or the `places` are apart. Those run from 0 to 1."""
    width = max(1 / (_NODES - 1), 1 / math.sqrt(2 * len(values)))
    down, across = (np.exp(-0.5 * ((np.linspace(0, 1, _NODES)[:, None] - each) / width) ** 2) for each in places.T)
    far_from_any = np.finfo(float).eps  # there the map is the mean
    return ((down * values) @ across.T + far_from_any * values.mean()) / (down @ across.T + far_from_any)


def _at(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    return nodes[tuple(np.rint(places.T * (_NODES - 1)).astype(int))]
