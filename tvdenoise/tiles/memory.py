"""How large a tile may be, and how much disk the tiles take."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.settings import Settings
from ..solvers.driver import SINGLE_PRECISION_TOL
from ..solvers.footprint import solver_bytes, stage_bytes
from .layout import Tiling

_WINDOW_BYTES = 24  # per pixel: the samples or y, the weights, and one starting dual
_CHANNEL_BYTES = 4  # per pixel, for each channel that is read along with the one that is solved
_OVERLAP = 1.3  # the tiles' files over the plane's size, since tiles fade into each other


class TilePlan(NamedTuple):
    tiling: Tiling
    dtype: np.dtype  # of the stored image and duals
    may_widen: bool  # there is memory for a solve to go on in float64
    bytes: int  # for one tile


def _precision(settings: Settings) -> np.dtype:
    return np.dtype(np.float32 if settings.tol >= 10 * SINGLE_PRECISION_TOL else np.float64)


def plan_tiles(
    shape: tuple[int, ...], channels: int, settings: Settings, room: int, *, suits_float32: bool = False
) -> TilePlan | None:
    """None if even the smallest tiles do not fit in `room`."""
    reach = () if settings.psf is None else tuple(size // 2 for size in settings.psf.kernels.shape[-len(shape) :])
    # A volume's margins cost so much that its tiles are sized for float32, where the method will use that.
    single = suits_float32 and len(shape) == 3 and not reach and settings.method == "accelerated"
    single &= _precision(settings) == np.float32 and settings.tv == "anisotropic"

    def needed(window: tuple[int, ...]) -> int:
        own = solver_bytes(window, replace(settings, threads=None)) + _WINDOW_BYTES * math.prod(window)
        others = (_CHANNEL_BYTES + stage_bytes(settings)) * channels * math.prod(window)
        return (own // 2 if single else own) + others

    tiling = Tiling.fitting(shape, reach, lambda window: needed(window) <= room)
    return None if tiling is None else TilePlan(tiling, _precision(settings), not single, needed(tiling.window_shape))


def scratch_bytes(shape: tuple[int, ...], channels: int, settings: Settings) -> int:
    """Two rounds of an image and its duals, and the finished image of every other channel."""
    fields = 2 * (1 + len(shape)) + channels - 1
    return int(math.prod(shape) * _OVERLAP * fields * _precision(settings).itemsize)
