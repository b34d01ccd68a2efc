"""Set aside the exact zeros round a radar scene, or outside a scan's mask, which no file marks as missing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...estimate.blocks import CELL, cut, white_sigma
from ...estimate.sampler import Sampler
from ...image.stack import Stack
from ...settings import Settings
from ..stage import Region, Stage

_FEWEST_CELLS = 8  # that are wholly zero
# Faint photon counts and crushed shadows scatter lone zeros among the data, which a mask does not.
_MOST_LONE = 0.02  # per pixel that lies beside a zero


@dataclass(frozen=True)
class ZerosSetAside(Stage):
    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.lam is None

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "ZerosSetAside | None":
        if sampler.source.nodata is not None or not all(_is_masked(each.values[0]) for each in sampler.channels()):
            return None
        sampler.adopt(nodata=0.0)
        return cls()

    def forward(self, pixels: Stack, region: Region) -> Stack:
        return pixels.without(pixels.samples == 0)


def _is_masked(patches: np.ndarray) -> bool:
    """Whether the zeros form large regions, and what lies beside them is noisy and stands clear of zero."""
    zero = patches == 0
    if np.count_nonzero(zero) < _FEWEST_CELLS * CELL**2 or min(zero.shape[-2:]) < CELL:
        return False
    if np.count_nonzero(cut(zero, CELL).all(axis=(1, 2))) < _FEWEST_CELLS:
        return False
    neighbours = [np.s_[..., :-2, 1:-1], np.s_[..., 2:, 1:-1], np.s_[..., 1:-1, :-2], np.s_[..., 1:-1, 2:]]
    zeros_around, inner = sum(zero[each].astype(np.uint8) for each in neighbours), np.s_[..., 1:-1, 1:-1]
    rim = patches[inner][~zero[inner] & (zeros_around > 0)]
    lone = np.count_nonzero(zero[inner] & (zeros_around == 0))
    if not rim.size or lone > _MOST_LONE * rim.size:
        return False
    # Where a picture merely fades to black, the pixels beside the zeros are among its darkest, such as single photons.
    data = np.where(zero, np.nan, patches)
    stands_clear = np.mean(np.abs(rim) > np.nanquantile(np.abs(data), 0.1)) > 0.5
    return bool(stands_clear) and white_sigma(data) > 0
