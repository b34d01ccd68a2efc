"""The page of a comparison, on which one drags through the iterations. `pages/compare.js` shows its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .comparison_scales import DifferenceScale, LogAxis, Tick, gap_axis, iteration_axis, target_line
from .contenders import Contender, KeptIterate, about_the_first_iterates, explanation, scientific, table, verdict
from .pages import indexed_png_address, png_address, write_page
from .subject import Window, central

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
    curve: list[tuple[int, float]]  # the iteration and its gap
    frames: list[_ShownIterate]


@dataclass(frozen=True)
class _ComparisonPage:
    title: str
    verdict: str
    table: list[list[str]]
    explanation: list[str]
    runs: list[_ShownRun]
    iterations: LogAxis
    gaps: LogAxis
    target: Tick
    scale: str
    notes: list[str]


def _caption(contender: Contender, iterate: KeptIterate) -> str:
    record = iterate.record
    if not record.iteration:
        return "the input"
    place = f"iteration {record.iteration}"
    if record is contender.end:
        place = f"converged at {place}" if contender.converged else f"stopped at the limit, {place}"
    return f"{place}: gap {scientific(record.gap)} after {record.seconds:.3f} s"


def _thinned_curve(contender: Contender) -> list[tuple[int, float]]:
    spread = np.geomspace(1, contender.end.iteration, _CURVE_POINTS).round()
    kept = {*spread.astype(int).tolist(), *(iterate.record.iteration for iterate in contender.iterates)}
    return [(record.iteration, record.gap) for record in contender.curve if record.iteration in kept]


def _shown_run(contender: Contender, scale: DifferenceScale, box: Window) -> _ShownRun:
    frames = [
        _ShownIterate(
            iterate.record.iteration,
            _caption(contender, iterate),
            png_address(iterate.picture[box]),
            indexed_png_address(scale.indices(iterate.difference[box]), scale.palette()),
        )
        for iterate in contender.iterates
    ]
    return _ShownRun(contender.name, contender.settings.method, _thinned_curve(contender), frames)


def write_comparison_page(
    path: Path, title: str, contenders: Sequence[Contender], scale: DifferenceScale, shape: tuple[int, ...]
) -> None:
    """`shape` is the rows and columns that were solved, of which the iterates may hold only the middle."""
    start = contenders[0].iterates[0]
    about_the_scale = (
        "Red is above the solution, and blue is below. The scale is logarithmic, "
        f"from white at {scale.faintest:.1g} to the deepest colour at {scale.deepest:.1g}."
    )

    def page_for(pixels: int) -> _ComparisonPage:
        box = central(start.difference.shape, pixels)
        notes = [
            about_the_first_iterates(contenders),
            "Drag along the curves to choose an iteration. Drag a picture to pan, and scroll or pinch to zoom.",
        ]
        rows, columns = start.difference[box].shape
        if (rows, columns) != shape:
            notes.append(f"The pictures show the middle {columns}×{rows} pixels. The curves are for the whole.")
        return _ComparisonPage(
            title=title,
            verdict=verdict(contenders),
            table=table(contenders),
            explanation=explanation(contenders),
            runs=[_shown_run(each, scale, box) for each in contenders],
            iterations=iteration_axis(contenders),
            gaps=gap_axis(contenders),
            target=target_line(contenders),
            scale=about_the_scale,
            notes=[note for note in notes if note],
        )

    samples = np.atleast_3d(start.picture).shape[2] + 1
    write_page(
        path, "compare", page_for, samples * sum(len(each.iterates) for each in contenders), start.difference.size
    )
