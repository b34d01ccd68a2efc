"""The page of a comparison, on which one drags through the iterations. `pages/compare.js` shows its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..pipeline.restore import Draw
from ..solvers.records import Record
from .pages import png_address, write_page
from .sheets import coloured
from .subject import Subject, central

# Each is about 1.4 times the one before, since the first iterations change the most.
_SHOWN_ITERATIONS = frozenset(round(2 ** (power / 2)) for power in range(60))
_MOST_PIXELS = 512 * 512  # that are kept of each frame
_DECADES = 4  # that the colours of a difference span
_CURVE_POINTS = 400  # more than a screen can tell apart


@dataclass(frozen=True)
class _ShownIterate:
    iteration: int
    caption: str
    picture: str
    difference: str


@dataclass(frozen=True)
class _ShownRun:
    name: str
    method: str
    curve: list[tuple[int, float]]  # the iteration, and the objective's relative distance from the optimum
    frames: list[_ShownIterate]


@dataclass(frozen=True)
class _ComparisonPage:
    title: str
    runs: list[_ShownRun]
    scale: str
    notes: list[str]


class _Still(NamedTuple):
    iteration: int
    caption: str
    picture: np.ndarray  # as it is shown
    difference: np.ndarray  # from the solution


def largest_difference(differences: np.ndarray) -> np.ndarray:
    """From (channel, row, column): at each pixel, that of the channel that differs most."""
    finite = np.nan_to_num(differences)
    return np.take_along_axis(finite, np.abs(finite).argmax(axis=0)[None], 0)[0]


class Film:
    """Watches one run, and keeps the frames that the page will show. The first is the input."""

    def __init__(self, name: str, method: str, subject: Subject, solution: np.ndarray, also: Sequence[int]) -> None:
        self.name, self.method, self.subject, self.solution = name, method, subject, solution
        self.wanted = _SHOWN_ITERATIONS | set(also)
        self.history: list[Record] = []
        self.stills: list[_Still] = []
        self._keep(0, "the input", subject.stack.samples / subject.stack.span, subject.stack.missing)

    def _keep(self, iteration: int, caption: str, image: np.ndarray, missing: np.ndarray | None) -> None:
        display = self.subject.display
        picture = display(image * self.subject.stack.span, missing)
        difference = largest_difference(display.plane(image - self.solution)).astype(np.float32)
        box = central(difference.shape, _MOST_PIXELS)
        self.stills.append(_Still(iteration, caption, picture[box].copy(), difference[box].copy()))

    def _keep_iterate(self, record: Record, draw: Draw, state: str) -> None:
        iterate = np.empty(self.solution.shape)
        draw(iterate, raw=True)
        caption = f"{state} {record.iteration}: gap {record.gap:.1e} after {record.seconds:.3f} s"
        self._keep(record.iteration, caption, iterate, self.subject.still_missing)

    def each(self, record: Record, draw: Draw) -> None:
        self.history.append(record)
        if record.iteration in self.wanted:
            self._keep_iterate(record, draw, "iteration")

    def last(self, record: Record, draw: Draw) -> None:
        if self.stills[-1].iteration == record.iteration:
            self.stills.pop()
        self._keep_iterate(record, draw, "ended at iteration")

    def curve(self, optimum: Record) -> list[tuple[int, float]]:
        """It goes no lower than the optimum is proved."""
        spread = np.geomspace(1, len(self.history), _CURVE_POINTS).round()
        kept = {*spread.astype(int).tolist(), *(still.iteration for still in self.stills)}
        floor = max(optimum.gap, 1e-9)
        records = [record for record in self.history if record.iteration in kept]
        return [(record.iteration, max(record.objective / optimum.objective - 1, floor)) for record in records]


def _on_log_scale(difference: np.ndarray, limit: float) -> np.ndarray:
    """As 8 bits, with 128 for none. A linear scale would show nothing after the first few iterations."""
    decades = np.log10(np.maximum(np.abs(difference) / limit * 10**_DECADES, 1))
    return np.rint(128 + 127 * np.sign(difference) * np.minimum(decades / _DECADES, 1)).astype(np.uint8)


def write_comparison_page(path: Path, title: str, films: Sequence[Film], optimum: Record) -> None:
    start = films[0].stills[0]
    limit = float(np.abs(start.difference).max()) or 1.0
    palette = coloured(np.arange(256) - 128, 127)
    scale = (
        "Red is above the solution, and blue is below. The scale is logarithmic, "
        f"from white at {limit / 10**_DECADES:.1g} to the deepest colour at {limit:.1g}."
    )

    def page_for(pixels: int) -> _ComparisonPage:
        box, runs = central(start.difference.shape, pixels), []
        for film in films:
            frames = [
                _ShownIterate(
                    k, caption, png_address(picture[box]), png_address(_on_log_scale(error[box], limit), palette)
                )
                for k, caption, picture, error in film.stills
            ]
            runs.append(_ShownRun(film.name, film.method, film.curve(optimum), frames))
        notes = ["Drag along the curves to choose an iteration. Drag a picture to pan, and scroll or pinch to zoom."]
        rows, columns = start.difference[box].shape
        if rows * columns < math.prod(films[0].subject.stack.shape[-2:]):
            notes.append(f"The pictures show the middle {columns}×{rows} pixels. The curves are for the whole.")
        return _ComparisonPage(title, runs, scale, notes)

    samples = np.atleast_3d(start.picture).shape[2] + 1
    write_page(path, "compare", page_for, samples * sum(len(film.stills) for film in films))
