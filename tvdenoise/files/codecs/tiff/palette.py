"""What a TIFF's palette stands for: colours, classes, or only a way to display intensities."""

import math
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from .series import Series


def colours_of(page: Any) -> np.ndarray:
    """A page's palette, a row an index: 8-bit if that loses nothing."""
    colours = page.colormap.T
    if colours.max() < 256:  # some old writers did not scale it
        return colours.astype(np.uint8)
    return (colours >> 8).astype(np.uint8) if np.all((colours % 257 == 0) | (colours % 256 == 0)) else colours


def expanded_type(series: Series, imagej: bool) -> np.dtype | None:
    """The type to expand a palette to, or None if there is none, or if it only displays intensities.

    A display palette changes gradually from each index to the next. It is believed in a stack, from ImageJ, or if grey.
    """
    key = series.pages[0].keyframe
    if key.photometric != PHOTOMETRIC.PALETTE:
        return None
    colours = key.colormap.T / max(key.colormap.max(), 1)
    same = all(np.array_equal(page.keyframe.colormap, key.colormap) for page in series.pages)
    used = colours[: np.flatnonzero(colours.any(axis=1)).max(initial=1) + 1]
    gradual = key.bitspersample >= 8 and np.abs(np.diff(used, axis=0)).max(axis=1).mean() < 0.05
    if same and gradual and (imagej or math.prod(series.planes) > 1 or not np.ptp(colours, axis=1).any()):
        return None
    return np.result_type(*{colours_of(page.keyframe).dtype for page in series.pages})
