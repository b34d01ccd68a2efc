"""Which parts of a large picture to show at full size."""

import itertools
import math
from typing import NamedTuple

import numpy as np

Window = tuple[slice, slice]  # rows and columns

_PLACES = 12  # that are tried along each side
_KINDS = 3  # detail, smooth and dark


class NamedWindow(NamedTuple):
    name: str
    window: Window


def _sides(shape: tuple[int, ...], pixels: int) -> tuple[int, int]:
    """As near to a square of that many pixels as the picture allows."""
    rows = min(shape[0], max(math.isqrt(pixels), pixels // shape[1], 1))
    return rows, min(shape[1], max(pixels // rows, 1))


def central(shape: tuple[int, ...], pixels: int) -> Window:
    """The middle of a picture, with at most so many pixels."""
    rows, columns = _sides(shape, pixels)
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)


def _overlap(one: Window, other: Window) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def telling_windows(thumbnail: np.ndarray, shape: tuple[int, ...], pixels: int) -> list[NamedWindow]:
    """With so many pixels together: where smoothing does most harm, where grain shows most, and where it is strongest.

    `thumbnail` is the picture's brightness, shrunk so that little noise is left. Missing pixels are NaN.
    """
    rows, columns = _sides(shape, pixels // _KINDS)
    tops = np.unique(np.linspace(0, shape[0] - rows, _PLACES).astype(int)).tolist()
    lefts = np.unique(np.linspace(0, shape[1] - columns, _PLACES).astype(int)).tolist()
    windows, details, brightnesses = [], [], []
    for top, left in itertools.product(tops, lefts):
        window = slice(top, top + rows), slice(left, left + columns)
        sides = zip(window, thumbnail.shape, shape, strict=True)
        part = thumbnail[tuple(slice(at.start * few // many, -(-at.stop * few // many)) for at, few, many in sides)]
        is_blank = np.isnan(part).mean() > 0.5 or np.nanmin(part) == np.nanmax(part)
        if not is_blank:
            windows.append(window)
            details.append(sum(float(np.nansum(np.abs(np.diff(part, axis=axis)))) for axis in (0, 1)) / part.size)
            brightnesses.append(float(np.nanmean(part)))
    rankings = [
        ("Detail", np.argsort(details)[::-1]),
        ("Smooth area", np.argsort(details)),
        ("Dark area", np.argsort(brightnesses)),
    ]
    chosen: list[NamedWindow] = []
    for name, ranking in rankings:
        free = [windows[k] for k in ranking if not any(_overlap(windows[k], taken.window) for taken in chosen)]
        if free:
            chosen.append(NamedWindow(name, free[0]))
    return chosen or [NamedWindow("Middle", central(shape, pixels))]
