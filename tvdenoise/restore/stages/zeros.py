"""Set aside the exact zeros round a radar scene, or outside a scan's mask, which no file marks as missing."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.settings import Settings
from ...noise.blocks import CELL, cut
from ...noise.white import white_sigma
from ...planes.stack import Stack
from ..sampler import PatchSampler
from ..stage import Region, Solved, Stage

_FEWEST_CELLS = 8  # that are wholly zero
# Faint photon counts and crushed shadows scatter lone zeros among the data, which a mask does not.
_MOST_LONE = 0.02  # per pixel that lies beside a zero


@dataclass(frozen=True)
class ZerosSetAside(Stage):
    def forward(self, pixels: Stack, region: Region) -> Stack:
        return pixels.without(pixels.samples == 0)

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        return replace(solved, marker=0.0)

    def named_in(self, settings: Settings) -> Settings:
        return replace(settings, nodata=0.0)


def measure(sampler: PatchSampler) -> ZerosSetAside | None:
    if not sampler.automatic or sampler.source.nodata is not None:
        return None
    masked = all(_is_masked(each.values[0]) for each in sampler.channels())
    return ZerosSetAside() if masked else None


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
