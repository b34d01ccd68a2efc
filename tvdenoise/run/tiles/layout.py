"""How large the tiles of a plane or a volume may be, where they lie, and how they are blended into one image."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...image.stack import Box
from ...pipeline.stage import Stage, stage_bytes
from ...pipeline.treatment import model_for
from ...settings import Settings
from ...solvers.method import SINGLE_PRECISION_TOL

_MOST_PIXELS = 4096**2  # of a window; larger ones save little overlap, and share out less evenly among workers
_SMALLEST_SIDE = {2: 48, 3: 16}  # of a tile's own part, by the number of axes
# Tiles fade into each other over this fraction of their side, within these limits. TV reaches less far in a volume,
# and a margin costs more there.
_FADE_FRACTION, _LEAST_FADE, _MOST_FADE = {2: 1 / 12, 3: 1 / 32}, 4, 64

_WINDOW_BYTES = 24  # per pixel: the samples or y, the weights, and one starting dual
_CHANNEL_BYTES = 4  # per pixel, for each channel that is read along with the one that is solved
_OVERLAP = 1.3  # the tiles' files over the plane's size, since tiles fade into each other


class Span(NamedTuple):
    """A tile along one axis. It owns start..stop, and fades out over `fade` on either side of each end."""

    start: int
    stop: int
    fade: int
    size: int  # of the image

    def grown(self, margin: int) -> slice:
        return slice(max(self.start - margin, 0), min(self.stop + margin, self.size))

    def weights(self) -> np.ndarray:
        """Over `grown(fade)`. Those of neighbouring tiles add up to exactly 1, as `fade` is a power of two."""
        kept = self.grown(self.fade)
        centres = np.arange(kept.start, kept.stop) + 0.5
        rising = (centres - self.start + self.fade) / (2 * self.fade) if self.start > 0 else 1.0
        falling = (self.stop + self.fade - centres) / (2 * self.fade) if self.stop < self.size else 1.0
        return np.minimum(np.minimum(rising, falling), np.ones(len(centres)))


class Tile(NamedTuple):
    spans: tuple[Span, ...]
    margins: tuple[int, ...]

    def grown(self, margin: int) -> Box:
        return tuple(span.grown(margin) for span in self.spans)

    @property
    def kept(self) -> Box:
        """What it contributes to the image."""
        return self.grown(self.spans[0].fade)

    @property
    def window(self) -> Box:
        """What is solved: more than is kept, so that the kept part is well clear of the window's own border."""
        return tuple(span.grown(margin) for span, margin in zip(self.spans, self.margins, strict=True))


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]
    counts: tuple[int, ...]  # of tiles along each axis
    reach: tuple[int, ...]  # of a blur along each axis
    shifted: bool = False  # the seams run through the middles of the unshifted tiles

    @classmethod
    def fitting(
        cls, shape: tuple[int, ...], reach: tuple[int, ...], fits: Callable[[tuple[int, ...]], bool]
    ) -> "Tiling | None":
        """With the fewest tiles whose windows fit, found by cutting the longest side again and again."""
        tiling = cls(shape, (1,) * len(shape), reach)
        while math.prod(tiling.window_shape) > _MOST_PIXELS or not fits(tiling.window_shape):
            cuttable = [
                axis
                for axis, (size, count) in enumerate(zip(shape, tiling.counts, strict=True))
                if size // (count + 1) >= _SMALLEST_SIDE[len(shape)]
            ]
            if not cuttable:
                return None
            longest = max(cuttable, key=lambda axis: shape[axis] / tiling.counts[axis])
            counts = tuple(count + (axis == longest) for axis, count in enumerate(tiling.counts))
            tiling = cls(shape, counts, tiling.reach)
        return tiling

    @property
    def fade(self) -> int:
        sides = [size // count for size, count in zip(self.shape, self.counts, strict=True) if count > 1]
        wanted = int(min(sides, default=0) * _FADE_FRACTION[len(self.shape)])
        return min(1 << max(wanted, _LEAST_FADE).bit_length() - 1, _MOST_FADE)

    @property
    def margins(self) -> tuple[int, ...]:
        """Under a blur, the pixels near a window's border are uncertain for twice its reach."""
        return tuple(2 * self.fade + 2 * reach for reach in self.reach)

    @property
    def window_shape(self) -> tuple[int, ...]:
        """At most."""
        sides = zip(self.shape, self.counts, self.margins, strict=True)
        return tuple(min(math.ceil(size / count) + 2 * margin, size) for size, count, margin in sides)

    def _spans(self, axis: int) -> list[Span]:
        size, count, fade = self.shape[axis], self.counts[axis], self.fade
        steps = np.arange(count) + 0.5 if self.shifted and count > 1 else np.arange(1, count)
        cuts = [0, *(int(step * size / count) for step in steps), size]
        return [Span(start, stop, fade, size) for start, stop in itertools.pairwise(cuts)]

    def tiles(self, box: Box | None = None) -> list[Tile]:
        """All of them, or those that contribute to a box."""
        spans = [self._spans(axis) for axis in range(len(self.shape))]
        for axis, part in enumerate(box or ()):
            spans[axis] = [each for each in spans[axis] if overlap((each.grown(each.fade),), (part,))]
        return [Tile(each, self.margins) for each in itertools.product(*spans)]


def overlap(first: Box, second: Box) -> Box | None:
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return box if all(part.start < part.stop for part in box) else None


class TilePlan(NamedTuple):
    tiling: Tiling
    dtype: np.dtype  # of the stored image and duals
    may_widen: bool  # there is memory for a solve to go on in float64
    bytes: int  # for one tile


def _precision(settings: Settings) -> np.dtype:
    return np.dtype(np.float32 if settings.tol >= 10 * SINGLE_PRECISION_TOL else np.float64)


def plan_tiles(
    shape: tuple[int, ...],
    channels: int,
    settings: Settings,
    stages: Sequence[Stage | type[Stage]],
    room: int,
    *,
    suits_float32: bool = False,
) -> TilePlan | None:
    """None if even the smallest tiles do not fit in `room`."""
    model = model_for(settings)
    method, one_thread = model.method(settings, len(shape)), replace(settings, threads=None)
    # A volume's margins cost so much that its tiles are sized for float32, where the method will use that.
    single = suits_float32 and len(shape) == 3 and _precision(settings) == np.float32
    single &= method.single_precision_tol <= SINGLE_PRECISION_TOL

    def needed(window: tuple[int, ...]) -> int:
        own = method.bytes_needed(window, one_thread) + _WINDOW_BYTES * math.prod(window)
        others = (_CHANNEL_BYTES + stage_bytes(stages)) * channels * math.prod(window)
        return (own // 2 if single else own) + others

    tiling = Tiling.fitting(shape, model.reach(settings, len(shape)), lambda window: needed(window) <= room)
    return None if tiling is None else TilePlan(tiling, _precision(settings), not single, needed(tiling.window_shape))


def scratch_bytes(shape: tuple[int, ...], channels: int, settings: Settings) -> int:
    """Two rounds of an image and its duals, and the finished image of every other channel."""
    fields = 2 * (1 + len(shape)) + channels - 1
    return int(math.prod(shape) * _OVERLAP * fields * _precision(settings).itemsize)
