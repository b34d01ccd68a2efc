"""Let λ follow noise whose strength changes across the picture, as it does after flat-fielding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...estimate.choose import LocalLevels
from ...estimate.sampler import Sampler
from ...image.stack import within
from ...settings import Settings
from ...solvers.problem import Problem
from ..stage import COPY_BYTES, Region, Stage

_LAM_POWER = 1.3  # the best λ for a photograph grows about as this power of the noise's deviation
_NODES = 24  # of the map, along each axis
_SMOOTHING = 0.7  # the deviation of the Gaussian that averages the blocks' levels, over the distance between blocks
_FINEST = 0.05  # that deviation at least, as a fraction of the picture's side
_WIDEST_RATIO = 4.0  # of the map to the overall level, either way
# Where texture hides a block's noise, the network leans towards the overall level. On simulated photographs, the true
# map's logarithm varies about this much more than the smoothed levels do.
_STRETCH = 1.8
# The variation is beyond doubt if brightness does not explain it, and the smooth map then still differs by this ratio
# between its quietest and its noisiest tenth, and accounts for this fraction of the blocks' variance.
# Even noise gives a ratio under 1.2.
_LEAST_RATIO, _LEAST_EXPLAINED = 1.3, 0.8


@dataclass(frozen=True, eq=False)
class VaryingNoise(Stage):
    nodes: np.ndarray  # the noise's deviation over the overall one, on a grid from corner to corner

    sample_bytes = COPY_BYTES
    sampled = False

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        may_guess = settings.lam is None and settings.noise == "auto" and settings.psf is None
        return settings.noise == "varying" or may_guess

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "VaryingNoise | None":
        named, choice = sampler.settings.noise == "varying", sampler.choice(sampler.groups[0])
        if choice.local is None:
            return cls(np.ones((_NODES, _NODES), np.float32)) if named else None
        places = choice.local.places / sampler.source.shape[-2:]
        if not named and (choice.uncertain or not _is_beyond_doubt(choice.local, places)):
            return None
        sampler.adopt(noise="varying")
        nodes = np.exp(_STRETCH * _smoothed(choice.local.log_levels, places))
        nodes /= math.sqrt(np.mean(_at(nodes, places) ** 2))
        return cls(nodes.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO).astype(np.float32))

    def noise_map(self, region: Region) -> np.ndarray:
        """(row, column): the noise's deviation there, over the overall one."""
        sides = zip(region.with_margins[-2:], region.plane_shape[-2:], strict=True)
        down, across = (_interpolation(part, size) for part, size in sides)
        return (down @ self.nodes @ across.T)[within(region.box, region.with_margins)[-2:]]

    def adjust(self, problem: Problem, region: Region) -> Problem:
        following = self.noise_map(region) ** _LAM_POWER
        return replace(problem, weights=following if problem.weights is None else problem.weights * following)


def _interpolation(part: slice, size: int) -> np.ndarray:
    """(pixel, node): the weights of linear interpolation."""
    places = (np.arange(part.start, part.stop) + 0.5) / size * (_NODES - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(_NODES)), 0).astype(np.float32)


def _smoothed(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """On the nodes. `places` run from 0 to 1 along both axes."""
    width = max(_SMOOTHING / math.sqrt(len(values)), _FINEST)
    down, across = (np.exp(-0.5 * ((np.linspace(0, 1, _NODES)[:, None] - each) / width) ** 2) for each in places.T)
    far_from_any = 1e-12  # there the map is the mean
    return ((down * values) @ across.T + far_from_any * values.mean()) / (down @ across.T + far_from_any)


def _at(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    return nodes[tuple(np.rint(places.T * (_NODES - 1)).astype(int))]


def _is_beyond_doubt(local: LocalLevels, places: np.ndarray) -> bool:
    if 4 * local.log_levels.std() < math.log(_LEAST_RATIO):
        return False
    powers = np.vander(local.brightness - local.brightness.mean(), 4)
    unexplained = local.log_levels - powers @ np.linalg.lstsq(powers, local.log_levels)[0]
    smooth = _at(_smoothed(unexplained, places), places)
    ordered = np.sort(smooth)
    quiet, loud = ordered[len(ordered) // 10], ordered[-len(ordered) // 10]
    explained = 1 - np.var(unexplained - smooth) / (np.var(unexplained) + 1e-12)
    return bool(loud - quiet > math.log(_LEAST_RATIO) and explained > _LEAST_EXPLAINED)
