"""Labelled grids of pictures, laid out in whole pixels so that a 1:1 crop really is one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..reports.plots import as_typed, drawing

_GUTTER, _LINE, _TITLE = 14, 18, 44  # pixels


class Cell(NamedTuple):
    label: str
    picture: np.ndarray  # 8-bit grey or RGB
    marked: bool = False


class Row(NamedTuple):
    cells: Sequence[Cell]
    heading: str = ""


def fitted(picture: np.ndarray, width: int, height: int) -> np.ndarray:
    """As large as fits: shrunk smoothly, or enlarged by a whole factor with its pixels left square."""
    rows, columns = picture.shape[:2]
    scale = min(width / columns, height / rows)
    scale = int(scale) if scale >= 1 else scale
    size = (max(round(columns * scale), 1), max(round(rows * scale), 8 * (scale < 1)))
    return np.asarray(
        Image.fromarray(picture).resize(size, Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.BOX)
    )


def _heights(row: Row) -> tuple[int, int, int]:
    """Of its heading, its labels and its pictures."""
    lines = max(cell.label.count("\n") + 1 for cell in row.cells)
    return 2 * _LINE * bool(row.heading), _LINE * lines + 4, max(len(cell.picture) for cell in row.cells)


def draw_sheet(path: Path, title: str, rows: Sequence[Row]) -> None:
    cell_width = max(190, *(cell.picture.shape[1] for row in rows for cell in row.cells))
    width = max(max(len(row.cells) for row in rows) * (cell_width + _GUTTER) + _GUTTER, 10 * len(title) + 2 * _GUTTER)
    height = _TITLE + sum(sum(_heights(row)) + _GUTTER for row in rows)
    with drawing(path, width, height) as figure:

        def write(x: int, y: int, text: str, **style: Any) -> None:
            figure.text(x / width, 1 - y / height, text, va="top", **as_typed(), **style)

        write(_GUTTER, _GUTTER, title, size=12)
        top = _TITLE
        for row in rows:
            heading, label, picture = _heights(row)
            write(_GUTTER, top + 8, row.heading, size=11, weight="bold")
            for column, cell in enumerate(row.cells):
                left = _GUTTER + column * (cell_width + _GUTTER)
                style = {"color": "firebrick", "weight": "bold"} if cell.marked else {}
                write(left, top + heading, cell.label, size=10, **style)
                framed = np.pad(np.atleast_3d(cell.picture), ((1, 1), (1, 1), (0, 0)), constant_values=160)
                bottom = height - (top + heading + label + len(cell.picture)) - 1
                figure.figimage(np.broadcast_to(framed, (*framed.shape[:2], 3)), left - 1, bottom, origin="upper")
            top += heading + label + picture + _GUTTER
