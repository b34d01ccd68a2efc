"""Take out an offset for each row or column, found from the typical step between each line and the next."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...entries import Entry
from ...estimation.sampler import Sampler
from ...image.stack import Stack, as_floats
from ...settings import Settings
from ..stage import COPY_BYTES, Region, Stage, WholePlane, protected
from ..treatment import Treatment

_MOST_PIXELS = 1024  # of each line are used; the picture's own structure then limits the accuracy, and not the noise
_LINES_FOR_BANDS = 256  # that are searched for the borders between amplifiers
_BORDER = 2.5  # times what it is on either side, the mismatch between the offsets is at a border
_SIGMA_PER_MEDIAN = 1.4826
_EDGE = 4.5  # deviations; a larger step that the next does not take back is an edge of the picture
_LEAST_RIDGE = 0.004  # the offsets then reach over some fifteen columns, and anything wider stays in the picture
_PARTS = 4  # of the rows, whose disagreement shows how sure a step is


@dataclass(frozen=True, eq=False)
class Stripes(Stage):
    """A sensor may be read out through several amplifiers, side by side. Each band then has offsets of its own."""

    borders: tuple[int, ...] = ()  # between the bands, along the lines
    offsets: np.ndarray | None = None  # (channel, *depth, band, line)

    lines: ClassVar[str]  # as `--destripe` names them
    axis: ClassVar[int]  # along which the lines follow each other

    sample_bytes = 2 * COPY_BYTES
    repairs = True

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return cls.lines in (settings.destripe or ())

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Stripes | None":
        return cls()

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "Stripes":
        return cls()

    def in_words(self) -> str:
        return f"the offsets of the {self.lines} were estimated in each plane and subtracted"

    def _upright(self, values: np.ndarray) -> np.ndarray:
        """With the lines as columns."""
        return values.swapaxes(self.axis, -1)

    def for_plane(self, plane: WholePlane) -> "Stripes":
        borders, along = _borders(self._middle_lines(plane)), -3 - self.axis
        every = math.ceil(plane.shape[along] / _MOST_PIXELS)
        parts = []
        for box in plane.bands():
            chosen = np.s_[..., -box[-2].start % every :: every, :] if self.axis == -1 else np.s_[..., ::every]
            parts.append(as_floats(plane.crop(box))[chosen].copy())
        lines = self._upright(np.concatenate(parts, axis=-2))
        cuts = [math.ceil(border / every) for border in borders]
        found = [[offsets(band) for band in np.split(lines[index], cuts)] for index in np.ndindex(lines.shape[:-2])]
        return replace(self, borders=borders, offsets=np.reshape(found, (*lines.shape[:-2], len(cuts) + 1, -1)))

    def _middle_lines(self, plane: WholePlane) -> np.ndarray:
        """As columns, from the first channel of the middle slice."""
        box = [slice(size // 2, size // 2 + 1) for size in plane.shape[:-2]] + [slice(0, n) for n in plane.shape[-2:]]
        first = max(plane.shape[self.axis] - _LINES_FOR_BANDS, 0) // 2
        box[self.axis] = slice(first, min(first + _LINES_FOR_BANDS, plane.shape[self.axis]))
        values = as_floats(plane.crop(tuple(box)))
        return self._upright(values[(0,) * (values.ndim - 2)])

    def forward(self, pixels: Stack, region: Region) -> Stack:
        assert self.offsets is not None
        values = pixels.samples.astype(np.result_type(pixels.samples.dtype, np.float32), order="C")
        changed = np.broadcast_to(~protected(pixels), values.shape)
        if pixels.missing is not None:
            changed = changed & ~pixels.missing
        along = region.box[-3 - self.axis]
        own = self.offsets[(slice(None), *region.box[:-2])][..., region.box[self.axis]].astype(values.dtype)
        edges = np.clip([along.start, *self.borders, along.stop], along.start, along.stop) - along.start
        for band, (start, stop) in enumerate(itertools.pairwise(edges)):
            part, where = (self._upright(each)[..., start:stop, :] for each in (values, changed))
            np.subtract(part, own[..., band : band + 1, :], out=part, where=where)
        return replace(pixels, samples=values)


class RowStripes(Stripes):
    lines, axis = "rows", -2


class ColumnStripes(Stripes):
    lines, axis = "columns", -1


def _borders(rows: np.ndarray) -> tuple[int, ...]:
    """The rows at which the offsets of most columns change at once."""
    reach = min(max(len(rows) // 32, 12), 64)  # rows, on each side of a border
    steps = np.nan_to_num(np.diff(rows.astype(float), axis=1))
    if len(rows) < 4 * reach or steps.shape[1] < 16:
        return ()
    limit = _EDGE * _SIGMA_PER_MEDIAN * np.median(np.abs(steps))
    sums = np.pad(np.cumsum(steps.clip(-limit, limit), axis=0), ((1, 0), (0, 0)))
    # The mean step of each column over the rows before a place, less that over the rows after it.
    changes = np.abs(2 * sums[reach:-reach] - sums[: -2 * reach] - sums[2 * reach :])
    typical, overall = np.median(changes, axis=1), changes.mean(axis=1)
    borders = []
    for place in range(len(changes)):
        first, last = max(place - reach, 0), min(place + reach, len(changes) - 1)
        is_peak = place == first + np.argmax(overall[first : last + 1])
        if is_peak and typical[place] > _BORDER * max(typical[first], typical[last]):
            borders.append(place + reach)
    return tuple(borders)


def _medians(steps: np.ndarray) -> np.ndarray:
    """Along the last axis, ignoring NaN, which sorts last."""
    ordered = np.sort(steps, axis=-1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    middles = (np.take_along_axis(ordered, np.maximum(place, 0), axis=-1) for place in ((counts - 1) // 2, counts // 2))
    return (next(middles) + next(middles))[..., 0] / 2


def offsets(rows: np.ndarray) -> np.ndarray:
    """For some rows of a picture, with NaN where it is missing.

    With d the typical steps, the offsets o minimise Σ w·(o[i+1] − o[i] − d[i])² + Σ o² / s², where w is how sure
    each step is and s is the offsets' own size. The last term leaves to the picture whatever is slow.
    """
    if rows.shape[1] < 3 or len(rows) < 2 * _PARTS:
        return np.zeros(rows.shape[1])
    steps = np.diff(rows[: len(rows) // _PARTS * _PARTS], axis=1).T.copy()
    typical = _medians(steps).astype(float)
    known = ~np.isnan(typical)
    if not known.any():
        return np.zeros(rows.shape[1])
    ramp = np.median(typical[known])
    size = _SIGMA_PER_MEDIAN * np.median(np.abs(typical[known] - ramp))
    typical = np.where(known, typical, ramp)
    large = np.abs(typical - ramp) > _EDGE * size
    # White offsets have steps that add up to nothing, so the mean of the ordinary steps is the picture's ramp.
    typical -= typical[~large].mean() if not large.all() else ramp
    cancels = np.abs(typical[:-1] + typical[1:]) < np.maximum(np.abs(typical[:-1]), np.abs(typical[1:])) / 2
    edges = large & ~np.append(cancels, False) & ~np.append(False, cancels)

    parts = _medians(steps.reshape(len(steps), _PARTS, -1)).astype(float)
    uncertainties = np.nan_to_num(parts.var(axis=1, ddof=1)) / _PARTS
    uncertainties = (uncertainties + uncertainties.mean()) / 2  # four parts are too few to be believed alone
    usable = known & ~edges
    variance = (np.mean(typical[usable] ** 2) - uncertainties.mean()) / 2 if usable.any() else 0.0
    if variance <= 0:
        return np.zeros(rows.shape[1])
    return _ridge_solve(np.where(usable, variance / (uncertainties + _LEAST_RIDGE * variance), 0), typical)


def _ridge_solve(weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Solve (I + DᵀWD)·o = DᵀW·steps, whose matrix has three diagonals."""
    from scipy.linalg import solveh_banded

    pulls, links = np.pad(weights * steps, 1), np.pad(weights, 1)
    return solveh_banded(np.array([-links[:-1], 1 + links[:-1] + links[1:]]), pulls[:-1] - pulls[1:])
