"""Set aside constant padding that no file marks as missing: round a radar scene, or outside a scan's circle or mask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...entries import Entry
from ...estimation import thresholds
from ...estimation.blocks import CELL, cut
from ...estimation.sampler import Sampler
from ...image.missing import equal_to
from ...image.stack import Stack, one_pixel_of
from ...settings import Settings
from ..stage import Region, Stage
from ..treatment import Treatment


@dataclass(frozen=True)
class PaddingSetAside(Stage):
    value: float  # as it is stored

    entry = "padding"

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.lam is None

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "PaddingSetAside | None":
        if sampler.source.nodata is not None:
            return None
        first, *others = (each.values[0] for each in sampler.channels())
        value = _padding_of(first)
        if value is None or not all(_is_padding(each, value) for each in others):
            return None
        span = one_pixel_of(sampler.source).span
        stored = value if span == 1 else float(round(value * span))
        sampler.adopt(nodata=stored)
        return cls(stored)

    def record(self) -> float:
        return self.value

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "PaddingSetAside | None":
        return None if entry.is_null else cls(entry.signed_number())

    def in_words(self) -> str:
        return f"padding of the value {self.value:g} was left out"

    def forward(self, pixels: Stack, region: Region) -> Stack:
        return pixels.without(equal_to(pixels.samples, self.value))


def _padding_of(patches: np.ndarray) -> float | None:
    """In one channel. It is 0, or lies beyond the data at either end."""
    candidates = dict.fromkeys([0.0, float(np.fmin.reduce(patches, None)), float(np.fmax.reduce(patches, None))])
    return next((value for value in candidates if _is_padding(patches, value)), None)


def _is_padding(patches: np.ndarray, value: float) -> bool:
    """Whether the value fills whole regions, and what lies beside them varies and stands clear of it."""
    padded = patches == value
    if np.count_nonzero(padded) < CELL**2 or min(padded.shape[-2:]) < CELL:
        return False
    cells = cut(padded, CELL)
    is_free = ~cells.any(axis=(1, 2))
    filled, free = int(cells.all(axis=(1, 2)).sum()), int(is_free.sum())
    # In print and in faint counts, most cells lie on a border between the value and the rest.
    solidity = min(filled, free) / max(len(cells) - filled - free, 1)
    if solidity <= thresholds.PADDING_EVIDENCE:
        return False
    if np.count_nonzero(np.ptp(cut(patches, CELL)[is_free], axis=(1, 2))) <= free / 2:  # a drawing, in flat colours
        return False
    neighbours = [np.s_[..., :-2, 1:-1], np.s_[..., 2:, 1:-1], np.s_[..., 1:-1, :-2], np.s_[..., 1:-1, 2:]]
    beside, inner = np.logical_or.reduce([padded[each] for each in neighbours]), np.s_[..., 1:-1, 1:-1]
    distances = np.where(padded, np.nan, np.abs(patches - value))
    rim = distances[inner][~padded[inner] & beside]
    if np.isnan(rim).all():
        return False
    # Where a picture merely fades into the value, the pixels beside it are the nearest to it, such as single photons.
    nearer_than_rim = np.count_nonzero(distances < np.nanmedian(rim)) / np.count_nonzero(~np.isnan(distances))
    return bool(solidity * nearer_than_rim > thresholds.PADDING_EVIDENCE)
