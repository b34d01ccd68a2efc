"""Where the tiles lie, and how they are blended into one image."""

import itertools
from typing import NamedTuple

import numpy as np

from ..planes.stack import Box

SMALLEST_SIDE = 128


class Span(NamedTuple):
    """A tile along one axis. It owns start..stop, fades out over `fade` either side of each end, and is solved
    with twice that margin, so that what it contributes is well clear of its own border."""

    start: int
    stop: int
    fade: int
    size: int  # of the image

    def grown(self, margin: int) -> slice:
        return slice(max(self.start - margin, 0), min(self.stop + margin, self.size))

    def shares(self) -> np.ndarray:
        """Over `grown(fade)`. Those of neighbouring tiles add up to exactly 1, as `fade` is a power of two."""
        kept = self.grown(self.fade)
        centres = np.arange(kept.start, kept.stop) + 0.5
        rising = (centres - self.start + self.fade) / (2 * self.fade) if self.start > 0 else 1.0
        falling = (self.stop + self.fade - centres) / (2 * self.fade) if self.stop < self.size else 1.0
        return np.minimum(np.minimum(rising, falling), np.ones(len(centres)))


class Tile(NamedTuple):
    rows: Span
    columns: Span

    def grown(self, margin: int) -> Box:
        return self.rows.grown(margin), self.columns.grown(margin)

    @property
    def kept(self) -> Box:
        return self.grown(self.rows.fade)

    @property
    def window(self) -> Box:
        return self.grown(2 * self.rows.fade)


def lay_out(shape: tuple[int, ...], side: int, *, shifted: bool) -> list[Tile]:
    """Tiles whose windows are at most `side` long. Shifted, their seams run through the middles of the others."""
    fade = min(1 << (side // 16).bit_length() - 1, 64)

    def spans(size: int) -> list[Span]:
        count = 1 if size <= side else -(-size // (side - 4 * fade))
        steps = np.arange(count) + 0.5 if shifted and count > 1 else np.arange(1, count)
        cuts = [0, *(int(step * size / count) for step in steps), size]
        return [Span(start, stop, fade, size) for start, stop in itertools.pairwise(cuts)]

    return [Tile(*pair) for pair in itertools.product(*map(spans, shape))]


def overlap(first: Box, second: Box) -> Box | None:
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return box if all(part.start < part.stop for part in box) else None
