"""The level of white noise, from small cells. It serves where the fitted estimator does not: in a picture too small
for its blocks, and in one whose blur is known to have left the highest frequencies to the noise."""

import math

import numpy as np

from .blocks import CELL, CELL_ORDERS, cut, transformed

_FEWEST_CELLS = 4  # with fewer, noise cannot be told from the picture
_CALM_SHARE = 0.4  # of the cells: few enough to be flat in most pictures
_COARSE, _MIDDLE, _FINE = (CELL_ORDERS == 1) | (CELL_ORDERS == 2), CELL_ORDERS == 3, CELL_ORDERS >= 4


def white_sigma(patches: np.ndarray) -> float:
    """For one channel. The calmest cells are picked by their coarse frequencies and measured in their fine ones.

    For white noise the two are independent, so the picking does not lower the measurement.
    """
    cells = cut(patches, CELL)
    cells = cells[~np.isnan(cells).any(axis=(1, 2))]
    varied = np.ptp(cells, axis=(1, 2)) > 0
    if np.count_nonzero(varied) < max(_FEWEST_CELLS, len(cells) / 3):  # a drawing on blank ground
        return 0.0
    power = transformed(cells[varied]) ** 2
    count = max(round(_CALM_SHARE * len(power)), _FEWEST_CELLS)
    calm = power[np.argsort(power[:, _COARSE].sum(axis=1), kind="stable")[:count]]
    middle, fine = float(calm[:, _MIDDLE].mean()), float(calm[:, _FINE].mean())
    # What the middle band has over the fine one, beyond one standard error, is the picture's. Some of that is still
    # left in the fine band.
    pictures_part = max(middle - fine * (1 + math.sqrt(1 / count)), 0)
    return math.sqrt(max(fine - pictures_part, 0))
