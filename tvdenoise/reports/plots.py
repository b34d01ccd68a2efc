"""The plot of one run, and what all matplotlib output shares. No display or global state is used."""

import contextlib
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..io.output import replacing
from ..settings import Settings
from ..solvers.records import Record
from ..text import numbers, printable, shortened

DPI = 100
_drawing = threading.Lock()  # matplotlib is not safe across threads
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


@cache
def as_typed() -> dict[str, Any]:
    """Text options under which a file name is not read as mathematics, and finds its script if any font has it."""
    installed = set(font_manager.get_font_names())
    return {
        "parse_math": False,
        "usetex": False,
        "family": ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)],
    }


@contextlib.contextmanager
def drawing(path: Path, width: int, height: int, **options: Any) -> Iterator[Figure]:
    """A figure of that many pixels, saved in the format that the path names."""
    with _drawing:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width / DPI, height / DPI), DPI, facecolor="white", **options)
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=DPI)


def _column(history: Sequence[Record], name: str) -> np.ndarray:
    return np.array([getattr(record, name) for record in history], float)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _frame(axes: Axes, up: str) -> None:
    axes.set(xlabel="iteration", ylabel=up)
    axes.set_xlim(left=0)
    axes.grid(alpha=0.25)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def plot_run(path: Path, name: str, history: Sequence[Record], lams: Sequence[float], settings: Settings) -> None:
    steps, marker = _column(history, "iteration"), "." if len(history) < 40 else None
    with drawing(path, 1320, 440, layout="constrained") as figure:
        figure.suptitle(
            f"{shortened(printable(name))}: {settings.method}, λ = {shortened(numbers(lams), 40)}", **as_typed()
        )
        objective, gap, residuals = figure.subplots(1, 3)
        objective.plot(steps, _column(history, "objective"), marker=marker)
        gap.axhline(settings.tol, color="grey", linestyle="--", label="tol")
        gap.plot(steps, _positive(_column(history, "gap")), marker=marker, label="gap")
        for kind in ("primal", "dual"):
            residuals.plot(steps, _positive(_column(history, f"{kind}_residual")), marker=marker, label=kind)
        for axes, label in (
            (objective, "objective"),
            (gap, "relative duality gap"),
            (residuals, "norm of the residual"),
        ):
            _frame(axes, label)
        for axes in (gap, residuals):
            if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
                axes.set_yscale("log")
            axes.legend()
