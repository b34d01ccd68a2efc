"""Patches as square blocks, the blocks' cosine transforms, and the level of white noise that those show."""

import math
from functools import cache

import numpy as np

from . import thresholds

BLOCK = 16  # long enough to hold the correlation of a camera's noise, and short enough to be flat in places
CELL = 4  # for the gaps between letters or twigs, where no block is flat
CELL_ORDERS = np.mgrid[:CELL, :CELL].sum(axis=0).ravel()  # of each coefficient of a cell: its two frequencies, added
# A cell's slopes and edges, a band between, and its finest frequencies, which hold little but noise.
COARSE, MIDDLE, FINE = (CELL_ORDERS == 1) | (CELL_ORDERS == 2), CELL_ORDERS == 3, CELL_ORDERS >= 4
ROUNDING = 8 * float(np.finfo(np.float32).eps)  # of the picture's range: what float32 leaves in a block's transform
_FEWEST_CELLS = 4  # with fewer, noise cannot be told from the picture


@cache
def cosines(side: int) -> np.ndarray:
    """The orthonormal type-II cosine transform, a row for each frequency."""
    frequency, place = np.mgrid[:side, :side]
    basis = np.cos(np.pi * frequency * (place + 0.5) / side) * math.sqrt(2 / side)
    basis[0] /= math.sqrt(2)
    return basis.astype(np.float32)


def transformed(blocks: np.ndarray) -> np.ndarray:
    """Each block's coefficients in one row, the mean's first."""
    count, side, _ = blocks.shape
    basis = cosines(side)
    if side == CELL:  # one product is quicker than many tiny ones
        return blocks.reshape(count, -1) @ np.kron(basis, basis).T
    return (basis @ (blocks.reshape(-1, side) @ basis.T).reshape(blocks.shape)).reshape(count, -1)


def cut(planes: np.ndarray, side: int) -> np.ndarray:
    """Planes (..., row, column) as whole squares. A strip too thin for a cell is folded into rows first."""
    planes = planes.reshape(-1, *planes.shape[-2:])
    if min(planes.shape[1:]) < CELL:
        line = (planes if planes.shape[1] < CELL else planes.swapaxes(1, 2)).ravel()
        return line[: line.size // side**2 * side**2].reshape(-1, side, side)
    count, rows, columns = len(planes), planes.shape[1] // side, planes.shape[2] // side
    whole = planes[:, : rows * side, : columns * side]
    return whole.reshape(count, rows, side, columns, side).swapaxes(2, 3).reshape(-1, side, side)


def whole_cells(planes: np.ndarray, side: int) -> np.ndarray:
    """Those squares of `cut` that have no missing pixel."""
    cells = cut(planes, side)
    absent = np.isnan(cells)
    return cells[~absent.any(axis=(1, 2))] if absent.any() else cells


def inpainted(squares: np.ndarray) -> np.ndarray:
    """With each NaN replaced by the mean of its neighbours, or else by the mean of its square."""
    absent = np.isnan(squares)
    if not absent.any():
        return squares
    known = np.pad(np.where(absent, 0, squares), ((0, 0), (1, 1), (1, 1)))
    present = np.pad(~absent, ((0, 0), (1, 1), (1, 1))).astype(np.float32)

    def around(values: np.ndarray) -> np.ndarray:
        return values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]

    neighbours = around(present)
    means = known.sum(axis=(1, 2), keepdims=True) / np.maximum(present.sum(axis=(1, 2), keepdims=True), 1)
    guesses = np.where(neighbours > 0, around(known) / np.maximum(neighbours, 1), means)
    return np.where(absent, guesses, squares)


def white_sigma(patches: np.ndarray) -> float:
    """For one channel. The calmest cells are picked by their coarse frequencies and measured in their fine ones.

    For white noise the two are independent, so the picking does not lower the measurement. This serves where the
    fitted network does not: in a picture too small for its blocks, and in one whose blur is known to have left the
    highest frequencies to the noise.
    """
    cells = whole_cells(patches, CELL)
    varied = np.ptp(cells, axis=(1, 2)) > 0
    if np.count_nonzero(varied) < max(_FEWEST_CELLS, len(cells) / 3):  # a drawing on blank ground
        return 0.0
    power = transformed(cells[varied]) ** 2
    count = max(round(thresholds.CALM_SHARE * len(power)), _FEWEST_CELLS)
    calm = power[np.argsort(power[:, COARSE].sum(axis=1), kind="stable")[:count]]
    middle, fine = float(calm[:, MIDDLE].mean()), float(calm[:, FINE].mean())
    # What the middle band has over the fine one, beyond one standard error, is the picture's. Some of that is still
    # left in the fine band.
    pictures_part = max(middle - fine * (1 + math.sqrt(1 / count)), 0)
    return math.sqrt(max(fine - pictures_part, 0))
