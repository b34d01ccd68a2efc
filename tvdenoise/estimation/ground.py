"""How much of a picture lies under a level, judged by the means of cells so that noise does not count."""

import math

import numpy as np

from .blocks import cut

SIDE = 8  # pixels of a cell, whose mean has an eighth of the noise
MOST_LUCK = 3  # deviations of a cell's mean; chance puts the darkest cell at most this far under an even ground
_NOTICEABLE = 0.05  # of the cells; correlated noise puts some under any ground


def whole_cells(patches: np.ndarray) -> np.ndarray:
    """Those of one channel that have no missing pixel."""
    cells = cut(patches, SIDE)
    return cells[~np.isnan(cells).any(axis=(1, 2))]


def share_under(patches: np.ndarray, level: float) -> float:
    """The fraction of one channel that is plainly darker than the level, or 0 if that is not noticeable."""
    cells = whole_cells(patches)
    if not len(cells):
        return 0.0
    error = math.sqrt(np.median(cells.var(axis=(1, 2)))) / SIDE
    share = float(np.mean(cells.mean(axis=(1, 2)) + (MOST_LUCK + 1) * error < level))
    return share if share > _NOTICEABLE else 0.0
