"""The two figures of a comparison, sized and lettered to go on a slide as they are."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..reports.plots import as_typed, drawing
from ..solvers.records import Record
from .comparison_scales import DifferenceScale, LogAxis, gap_axis, iteration_axis, seconds_axis, target_line
from .contenders import LOOKS_SOLVED, Contender, KeptIterate, about_the_first_iterates, scientific

_WIDTH, _HEIGHT = 1600, 900  # pixels, of a slide
_TYPE, _SMALL_TYPE, _TITLE_TYPE = 20, 17, 24  # points; a line of the first is a thirtieth of the slide's height
_LINE = 36  # pixels from one line of type to the next
_LETTER = 14  # pixels; the mean width of a letter of the small type, with a little to spare

_COLOURS = {"standard": "black", "specialized": "red", "accelerated": "tab:blue"}
_OTHER_COLOUR = "tab:green"
_DASHES = ("-", "--", ":", "-.")  # for further runs of one method

_COLUMNS = 3  # of iterates, and as many of differences
_EARLY_SPAN = 7  # the last of those iterates is this many times as late as the first, so that neighbours differ
_CELL_WIDTH, _CELL_HEIGHT, _GUTTER = 208, 240, 12  # pixels; seven cells fill a slide's width
_MARGIN, _BAR_HEIGHT = 20, 16  # pixels


def _set_ticks(axis: Axis, scale: LogAxis) -> None:
    axis.set_ticks([tick.value for tick in scale.ticks], [tick.label for tick in scale.ticks], size=_TYPE)
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(scale.label, size=_TYPE)


def _title_type(title: str) -> float:
    """Smaller if a long name would not fit."""
    return min(_TITLE_TYPE, _SMALL_TYPE * _WIDTH / (_LETTER * len(title)))


def _legend_of(contender: Contender) -> str:
    method, end = contender.settings.method, contender.end
    name = method if end.rho is None else f"{method}, ρ = {end.rho:.3g}"
    return f"{name}: {contender.outcome}, k = {end.iteration}"


def _draw_curves(axes: Axes, contenders: Sequence[Contender], across: LogAxis, x_of: Callable[[Record], float]) -> None:
    methods, up = [each.settings.method for each in contenders], gap_axis(contenders)
    for number, (method, contender) in enumerate(zip(methods, contenders, strict=True)):
        axes.plot(
            [x_of(record) for record in contender.curve],
            [max(record.gap, up.low) for record in contender.curve],
            color=_COLOURS.get(method, _OTHER_COLOUR),
            linestyle=_DASHES[methods[:number].count(method) % len(_DASHES)],
            linewidth=3,
            marker="o" if contender.converged else "X",
            markersize=13,
            markevery=[-1],
            clip_on=False,
            label=_legend_of(contender),
        )
    target = target_line(contenders)
    axes.axhline(target.value, color="dimgrey", linestyle="--", linewidth=1.5)
    axes.annotate(
        target.label,
        (across.low, target.value),
        xytext=(8, 6),
        textcoords="offset points",
        size=_SMALL_TYPE,
        color="dimgrey",
    )
    axes.set(xscale="log", yscale="log")
    _set_ticks(axes.xaxis, across)
    _set_ticks(axes.yaxis, up)
    axes.set(xlim=(across.low, across.high), ylim=(up.low, up.high))
    axes.grid(alpha=0.25)
    axes.label_outer()


def draw_convergence(path: Path, title: str, contenders: Sequence[Contender]) -> None:
    """The gap against iterations, and against seconds."""
    with drawing(path, _WIDTH, _HEIGHT, layout="constrained") as figure:
        figure.suptitle(title, size=_title_type(title), **as_typed())
        left, right = figure.subplots(1, 2, sharey=True)
        _draw_curves(left, contenders, iteration_axis(contenders), lambda record: record.iteration)
        _draw_curves(right, contenders, seconds_axis(contenders), lambda record: record.seconds)
        curves, _ = left.get_legend_handles_labels()
        figure.legend(handles=curves, loc="outside lower center", ncols=2, frameon=False, fontsize=_SMALL_TYPE)


def _nearest(iterations: Sequence[int], wanted: np.ndarray) -> list[int]:
    """The iteration nearest to each wanted number, without repeats. If there are too few, the last numbers win."""
    left, chosen = list(iterations), []
    for value in wanted[::-1][: len(left)]:
        chosen.append(left.pop(int(np.argmin([abs(math.log(each / value)) for each in left]))))
    return sorted(chosen)


def _iterations_to_draw(contenders: Sequence[Contender]) -> tuple[list[int], list[int]]:
    """Early ones for the pictures, until the first run looks solved; and later ones for the differences."""
    last = min(each.end.iteration for each in contenders)
    kept = [{iterate.record.iteration for iterate in each.iterates} for each in contenders]
    shared = sorted(iteration for iteration in set.intersection(*kept) if iteration)
    looks_solved = min(last, *((each.reached(LOOKS_SOLVED) or each.end).iteration for each in contenders))
    early = np.geomspace(max(looks_solved / _EARLY_SPAN, 1), looks_solved, _COLUMNS)
    late = np.geomspace(looks_solved, last, _COLUMNS + 2)[1:-1]
    return _nearest(shared, early), _nearest(shared, late)


@dataclass(frozen=True)
class _Canvas:
    """Places things on a figure by pixels from its top left corner."""

    figure: Figure
    width: int
    height: int
    cell_height: int
    is_vector: bool  # its pictures then keep all their pixels

    def write(self, x: float, y: float, text: str, size: float = _SMALL_TYPE, **style: Any) -> None:
        self.figure.text(x / self.width, 1 - y / self.height, text, size=size, va="top", **as_typed(), **style)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        box = (x / self.width, 1 - (y + height) / self.height, width / self.width, height / self.height)
        return self.figure.add_axes(box, xticks=[], yticks=[])

    def cell(self, x: float, y: float, picture: np.ndarray, caption: str) -> None:
        """`picture` is 8-bit grey or RGB, and the caption goes below it."""
        axes = self.axes(x, y, _CELL_WIDTH, self.cell_height)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=255, interpolation="none" if self.is_vector else "auto")
        self.write(x + _CELL_WIDTH / 2, y + self.cell_height + 5, caption, ha="center")


def _left_of(column: int) -> int:
    return _MARGIN + column * (_CELL_WIDTH + _GUTTER)


def _caption(iterate: KeptIterate) -> str:
    return f"k = {iterate.record.iteration}\ngap {scientific(iterate.record.gap)}"


def _draw_colour_bar(axes: Axes, scale: DifferenceScale) -> None:
    axes.imshow(scale.palette()[None], aspect="auto")
    middle = math.sqrt(scale.deepest * scale.faintest)
    values = np.array([-scale.deepest, -middle, 0, middle, scale.deepest])
    labels = [f"{value:+.1g}".replace("-", "−") if value else "0" for value in values]
    axes.set_xticks(scale.indices(values), labels, size=_SMALL_TYPE)


def draw_iterates(
    path: Path,
    title: str,
    contenders: Sequence[Contender],
    solution: np.ndarray,
    scale: DifferenceScale,
    iterations: Sequence[int] | None,
) -> None:
    """A row for each run, with its iterates and their differences from the `solution`, which is as it is shown.

    Both are drawn at the given `iterations`, or else at those that tell the most.
    """
    early, late = (iterations, iterations) if iterations else _iterations_to_draw(contenders)
    first_difference = 1 + len(early)  # the column; the very first has the input and the solution
    width = max(_left_of(first_difference + len(late)) + 2 * _MARGIN, _WIDTH)
    cell_height = min(max(round(_CELL_WIDTH * solution.shape[0] / solution.shape[1]), _LINE), _CELL_HEIGHT)
    row_height, top = cell_height + 3 * _LINE, _MARGIN + 3 * _LINE
    bottom = top + max(len(contenders), 2) * row_height
    remark = textwrap.wrap(about_the_first_iterates(contenders), (width - 2 * _MARGIN) // _LETTER)
    height = bottom + (2 + len(remark)) * _LINE + _MARGIN
    with drawing(path, width, height) as figure:
        canvas = _Canvas(figure, width, height, cell_height, is_vector=path.suffix != ".png")
        canvas.write(_MARGIN, _MARGIN, title, _title_type(title))
        pictures_left, differences_left = _left_of(1) + _GUTTER, _left_of(first_difference) + 2 * _GUTTER
        canvas.write(pictures_left, top - _LINE, "Iterates", _TYPE, weight="bold")
        canvas.write(differences_left, top - _LINE, "Iterate − solution", _TYPE, weight="bold")
        canvas.cell(_MARGIN, top + _LINE, contenders[0].iterates[0].picture, "input")
        canvas.cell(_MARGIN, top + row_height + _LINE, solution, "solution")
        for row, contender in enumerate(contenders):
            y, colour = top + row * row_height, _COLOURS.get(contender.settings.method, _OTHER_COLOUR)
            for left in (pictures_left, differences_left):
                canvas.write(left, y + 4, contender.name, _TYPE, color=colour)
            for column, iterate in enumerate(map(contender.iterate_at, early)):
                x = pictures_left + column * (_CELL_WIDTH + _GUTTER)
                canvas.cell(x, y + _LINE, iterate.picture, _caption(iterate))
            for column, iterate in enumerate(map(contender.iterate_at, late)):
                x = differences_left + column * (_CELL_WIDTH + _GUTTER)
                canvas.cell(x, y + _LINE, scale.palette()[scale.indices(iterate.difference)], _caption(iterate))
        bar_width = _COLUMNS * _CELL_WIDTH - 2 * _MARGIN
        _draw_colour_bar(canvas.axes(differences_left + 2 * _MARGIN, bottom, bar_width, _BAR_HEIGHT), scale)
        canvas.write(_MARGIN, bottom + 2 * _LINE, "\n".join(remark))
