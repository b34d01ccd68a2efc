"""Mark salt and pepper, hot and dead pixels, and cosmic rays, for the next stages to inpaint."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ...entries import Entry
from ...estimation import thresholds
from ...estimation.chance import BEYOND_CHANCE
from ...estimation.sampler import Sampler
from ...image.patches import FEW_PIXELS
from ...image.stack import Stack, as_floats
from ...jit import thread_map
from ...kernels import specks
from ...options import Value
from ...settings import Settings
from ...solvers.grid import whole_vectors
from ..stage import Region, Stage, needed, protected
from ..treatment import Treatment
from . import clusters

MARGIN = specks.MARGIN
_BAND_ROWS = 64
# From the median size of a − b − c + d over a 2×2 to the noise's deviation.
_SIGMA_PER_MEDIAN = 1.4826 / 2
_FEWEST = BEYOND_CHANCE**2  # lone pixels; so many are that many standard errors from none


@dataclass(frozen=True)
class SpeckRule:
    """For one channel, on λ's scale."""

    least: float
    black: float = -math.inf
    white: float = math.inf

    @classmethod
    def recall(cls, entry: Entry) -> "SpeckRule":
        return cls(*(entry[name].checked(Value()) for name in ("least", "black", "white")))

    @property
    def is_salt_and_pepper(self) -> bool:
        """One end alone could be points of light, or dots of ink."""
        return math.isfinite(self.black) and math.isfinite(self.white)


@dataclass(frozen=True)
class Specks(Stage):
    rules: tuple[SpeckRule, ...]  # one for each stored channel

    entry = "specks"
    margin = clusters.MARGIN

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.specks == "remove" or (settings.specks == "auto" and settings.lam is None)

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Specks | None":
        if sampler.settings.specks == "auto":
            ends = (end for patches in sampler.channels(FEW_PIXELS) for end in _scattered_ends(patches.values[0]))
            if not all(math.isfinite(end) for end in ends):
                return None
            sampler.adopt(specks="remove")
        return cls(tuple(_rule_for(patches.values[0]) for patches in sampler.channels()))

    def record(self) -> object:
        return [asdict(rule) for rule in self.rules]

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "Specks":
        return cls(tuple(map(SpeckRule.recall, needed(entry, "specks").each(len(recipe.lams)))))

    def in_words(self) -> str:
        return "lone outlying pixels were detected"

    def forward(self, pixels: Stack, region: Region) -> Stack:
        values = as_floats(pixels)
        found = np.empty(values.shape, bool)
        for index in np.ndindex(values.shape[:-2]):
            rule = self.rules[index[0]]
            found[index] = _single_specks(values[index], rule, pixels.span, region.threads)
            if not rule.is_salt_and_pepper:  # that comes a pixel at a time, so a larger speck belongs to the picture
                found[index] |= clusters.find(values[index], rule.least * pixels.span, thresholds.SPECK_OVER_SPREAD)
        return replace(pixels, damaged=found & ~protected(pixels))


def notes_on_kept_specks(sampler: Sampler) -> tuple[str, ...]:
    """For a picture whose specks were left in, because they may be signal."""
    if not sampler.automatic or sampler.settings.specks != "auto" or sampler.settings.psf is not None:
        return ()
    sigma = sampler.choice(sampler.groups[0]).noises[0].sigma
    if not _has_lone_pixels(sampler.channels(FEW_PIXELS)[0].values[0], sigma):
        return ()
    return ("the picture has lone bright or dark pixels, kept as signal; if they are faults, add --specks remove",)


def _neighbours(planes: np.ndarray, reach: int = 1) -> np.ndarray:
    """(4, plane, row, column), for the pixels that are MARGIN from the border."""
    rows, columns = planes.shape[1] - 2 * MARGIN, planes.shape[2] - 2 * MARGIN
    corners = [(MARGIN + down, MARGIN + across) for down, across in ((-reach, 0), (reach, 0), (0, -reach), (0, reach))]
    return np.array([planes[:, top : top + rows, left : left + columns] for top, left in corners])


def _as_planes(patches: np.ndarray) -> np.ndarray | None:
    planes = patches.reshape(-1, *patches.shape[-2:])
    return planes if min(planes.shape[1:]) > 2 * MARGIN and not np.isnan(planes).all() else None


def _robust_sigma(planes: np.ndarray) -> float:
    sizes = np.abs(planes[:, :-1:2, :-1:2] - planes[:, 1::2, :-1:2] - planes[:, :-1:2, 1::2] + planes[:, 1::2, 1::2])
    sizes = sizes[~np.isnan(sizes)]
    return float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]) * _SIGMA_PER_MEDIAN if sizes.size else 0.0


def _scattered_ends(patches: np.ndarray) -> Iterator[float]:
    """The value of salt in one channel's patches, and then that of pepper. Each is infinite if there is none.

    Salt comes first, since it is quickly ruled out. Faint counts have many zeros that could be pepper.
    """
    planes = _as_planes(patches)
    if planes is None:
        yield from (math.inf, -math.inf)
        return
    low, high = float(np.fmin.reduce(planes, None)), float(np.fmax.reduce(planes, None))
    yield high if _is_scattered(planes, high, low) else math.inf
    yield low if _is_scattered(planes, low, high) else -math.inf


def _is_scattered(planes: np.ndarray, end: float, other_end: float) -> bool:
    """Whether many lone pixels have exactly this value, wherever their surroundings lie."""
    if end == other_end or np.count_nonzero(planes == end) < _FEWEST:
        return False
    distances = ((planes - end) / (other_end - end)).astype(np.float32)  # 0 at this end, and 1 at the other
    own, around = distances[:, MARGIN:-MARGIN, MARGIN:-MARGIN], _neighbours(distances)
    between = (around > 0) & (around < 1)
    surroundings = np.where(between, around, 0).sum(axis=0) / np.maximum(between.sum(axis=0), 1)
    far = surroundings > thresholds.SPECK_FAR
    lone = far & (own == 0)
    count = int(np.count_nonzero(lone))
    share = count / max(int(np.count_nonzero(far)), 1)
    if share > 1 / 2:  # the value is the picture's ground, as 0 is for sparse photon counts
        return False
    # Strong noise that was clipped has nearly as many pixels near the end. Faint counts have them on the next level.
    near = (own > 0) & (own <= max(thresholds.SPECK_NEAR, distances[distances > 0].min()))
    continuum = np.count_nonzero(near & (surroundings - own > thresholds.SPECK_FAR))
    if count < max(_FEWEST, thresholds.OVER_CONTINUUM * continuum):
        return False
    if np.nanmedian(_neighbours(distances, 2)[:, lone] - around[:, lone]) > thresholds.SPECK_WINGS / 2:
        return False  # saturated stars
    return bool(np.mean(around[:, lone] == 0) < share + thresholds.CLUMPING)  # strokes and blots touch their own kind


def _has_lone_pixels(patches: np.ndarray, sigma: float) -> bool:
    """Whether one channel's patches have what look like hot or dead pixels. They may as well be signal."""
    planes = _as_planes(patches)
    if planes is None:
        return False
    own, around = planes[:, MARGIN:-MARGIN, MARGIN:-MARGIN], _neighbours(planes)
    highest, lowest = around.max(axis=0), around.min(axis=0)
    spread = float(np.fmax.reduce(planes, None) - np.fmin.reduce(planes, None))
    least = max(2 * BEYOND_CHANCE * sigma, thresholds.SPECK_FAR * spread)  # neither it nor its neighbours are noise
    heights = np.maximum(own - highest, lowest - own)
    return int(np.count_nonzero((heights > least) & (thresholds.SPECK_WINGS * heights > highest - lowest))) >= _FEWEST


def _rule_for(patches: np.ndarray) -> SpeckRule:
    planes = _as_planes(patches)
    if planes is None:
        return SpeckRule(math.inf)
    white, black = _scattered_ends(patches)
    usual = np.where((planes == black) | (planes == white), np.nan, planes)
    if np.isnan(usual).all():
        return SpeckRule(math.inf)
    if not ((planes > np.nanmin(planes)) & (planes < np.nanmax(planes))).any():  # a picture of two levels
        return SpeckRule(math.inf, black, white)
    low, high = clusters.usual_range(usual)
    least = max(BEYOND_CHANCE * _robust_sigma(usual), thresholds.SPECK_HEIGHT * (high - low))
    return SpeckRule(least, black, white)


def _single_specks(plane: np.ndarray, rule: SpeckRule, span: float, threads: int) -> np.ndarray:
    """The specks of a 2-D array of floats in stored units, with NaN for missing pixels."""
    rows, columns = plane.shape
    found = np.empty((rows, whole_vectors(columns)), np.uint8)
    # Scaling to stored units rounds, so the ends are widened by a hair.
    black, white = (
        end * span + side * abs(end * span) * 1e-7 if math.isfinite(end) else end
        for end, side in ((rule.black, 1), (rule.white, -1))
    )
    limits = specks.SpeckLimits(rule.least * span, thresholds.SPECK_OVER_SPREAD, thresholds.SPECK_WINGS, black, white)

    def find_in_band(first: int) -> None:
        stop = min(first + _BAND_ROWS, rows)
        above, below = min(first, MARGIN), min(rows - stop, MARGIN)
        margins = ((MARGIN - above, MARGIN - below), (MARGIN, MARGIN + found.shape[1] - columns))
        specks.find_specks(np.pad(plane[first - above : stop + below], margins, "symmetric"), limits, found[first:stop])

    thread_map(find_in_band, range(0, rows, _BAND_ROWS), threads)
    return found[:, :columns].view(bool)
