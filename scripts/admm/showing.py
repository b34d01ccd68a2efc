"""The command line and the figure of a script. Only this needs matplotlib, and only when a figure is drawn."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="OUTDIR", help="where the figure goes")
    return parser


@contextlib.contextmanager
def figure(path: Path, rows: int, columns: int, size: tuple[float, float] = (4.2, 3.4)) -> Iterator[Any]:
    """Axes to draw on, each of `size` inches. The figure is saved at the end."""
    from matplotlib.figure import Figure

    canvas = Figure((size[0] * columns, size[1] * rows), 90, layout="constrained")
    yield canvas.subplots(rows, columns)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        canvas.savefig(path)
    except OSError as error:
        sys.exit(f"{path}: {error.strerror}; choose another OUTDIR")
    print(f"wrote {path}")


def show_matrix(axes: Any, matrix: Any, title: str, limit: float) -> None:
    axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set(title=title, xticks=[], yticks=[])
