"""Patches as square blocks that can show noise, and the blocks' cosine transforms."""

import math
from functools import cache

import numpy as np

BLOCK = 16  # long enough to hold the correlation of a camera's noise, and short enough to be flat in places
CELL = 4  # for the gaps between letters or twigs, where no block is flat
CELL_ORDERS = np.mgrid[:CELL, :CELL].sum(axis=0).ravel()  # of each coefficient of a cell: its two frequencies, added

_MOST_ABSENT = 0.3  # share of a block's pixels; with more, too much of it would be made up
_LONE_PIXELS = 4  # in a block; photon counts have them, and edges and strokes do not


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


def filled(blocks: np.ndarray) -> tuple[np.ndarray, float]:
    """The blocks with each NaN replaced by the mean of its neighbours, and the share of pixels that are real."""
    absent = np.isnan(blocks)
    if not absent.any():
        return blocks, 1.0
    known = np.pad(np.where(absent, 0, blocks), ((0, 0), (1, 1), (1, 1)))
    present = np.pad(~absent, ((0, 0), (1, 1), (1, 1))).astype(np.float32)

    def around(values: np.ndarray) -> np.ndarray:
        return values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]

    neighbours = around(present)
    means = known.sum(axis=(1, 2), keepdims=True) / np.maximum(present.sum(axis=(1, 2), keepdims=True), 1)
    guesses = np.where(neighbours > 0, around(known) / np.maximum(neighbours, 1), means)
    return np.where(absent, guesses, blocks), 1 - float(absent.mean())


def telling(blocks: np.ndarray) -> np.ndarray:
    """Which blocks can show noise: those not mostly missing, and not on a frame, a mask or a blown-out area.

    If most of the picture borders on such blank ground, it is a drawing on that ground, and none can.
    """
    whole_enough = np.isnan(blocks).sum(axis=(1, 2)) <= _MOST_ABSENT * blocks.shape[1] ** 2
    blank = _blank_cells(blocks)
    if not blank.any():
        return whole_enough
    touched = np.count_nonzero(blank, axis=1) > 0
    if blocks.shape[1] == BLOCK:
        touched[touched] = _lone_pixels(blocks[touched]) < _LONE_PIXELS
    bordering = touched & ~blank.all(axis=1)
    if bordering.sum() > (~touched).sum():
        return np.zeros(len(blocks), bool)
    return whole_enough & ~touched


def _blank_cells(blocks: np.ndarray) -> np.ndarray:
    """For each block and cell, whether it is constant at black, at white, or at the commonest constant value.

    Constant cells at other values are no mask. They show that there is little noise, and must be heard.
    """
    count, across = len(blocks), blocks.shape[1] // CELL
    cells = blocks.reshape(count, across, CELL, across, CELL)
    corners = cells[:, :, 0, :, 0]
    constant = corners == cells[:, :, 1, :, 1]  # most cells fail already on the diagonal
    constant &= (corners == cells[:, :, 2, :, 2]) & (corners == cells[:, :, 3, :, 3])
    block, row, column = np.nonzero(constant)
    constant[block, row, column] = (cells[block, row, :, column, :] == corners[constant][:, None, None]).all(
        axis=(1, 2)
    )
    if not constant.any():
        return constant.reshape(count, -1)
    values, counts = np.unique(corners[constant], return_counts=True)
    grounds = [values[counts.argmax()], np.fmin.reduce(blocks, None), np.fmax.reduce(blocks, None)]
    at_ground = (corners == grounds[0]) | (corners == grounds[1]) | (corners == grounds[2])
    return (constant & at_ground).reshape(count, -1)


def _lone_pixels(blocks: np.ndarray) -> np.ndarray:
    """For each block, how many pixels are above all eight of their neighbours, or below them all."""
    inner = blocks.shape[1] - 2
    around = np.array([blocks[:, i : inner + i, j : inner + j] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)])
    centres = blocks[:, 1:-1, 1:-1]
    return ((centres > around.max(axis=0)) | (centres < around.min(axis=0))).sum(axis=(1, 2))


def local_means(patches: np.ndarray) -> np.ndarray:
    """For each pixel, the mean of the half-block that it lies in, which holds little of its own noise."""
    known = ~np.isnan(patches)
    totals, counts = np.where(known, patches, 0), known.astype(np.float32)
    for axis in (-2, -1):
        cells = np.arange(patches.shape[axis]) // (BLOCK // 2)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        totals, counts = (np.add.reduceat(each, starts, axis).take(cells, axis) for each in (totals, counts))
    return totals / np.maximum(counts, 1)
