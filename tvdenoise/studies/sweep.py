"""One picture at several λ, as a labelled sheet."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..pipeline import Dual, Key, Watch, choose, denoise_stack
from ..reports.figures import shortened
from ..reports.sheets import Cell, Row, draw_sheet, fitted
from ..reports.text import numbers
from ..settings import Settings
from ..stack import Choice
from .subject import Subject

_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16)  # of the automatic λ
_WIDTH, _HEIGHT, _CROP_HEIGHT = 330, 300, 200


class Step(NamedTuple):
    choice: Choice
    automatic: bool


def steps_for(subject: Subject, settings: Settings, lams: Sequence[float] | None) -> list[Step]:
    """Each λ, with the colour basis that `--lam` would use for it."""
    if lams:
        return [Step(choose(subject.stack, replace(settings, lam=(lam,))), False) for lam in sorted(set(lams))]
    chosen, display = choose(subject.stack, settings), subject.display
    # With no noise to go by, span what would show.
    centre = (
        chosen.lams
        if any(chosen.lams)
        else (max(display.high - display.low, 1e-12) / subject.stack.span / 30,) * len(chosen.lams)
    )
    choices = (chosen._replace(lams=tuple(float(f"{lam * factor:.3g}") for lam in centre)) for factor in _FACTORS)
    return [Step(choice, choice == chosen) for choice in choices]


def _busiest(picture: np.ndarray) -> tuple[slice, slice]:
    """The crop with the most contrast, to show what happens to detail as well as to noise."""
    height, width = min(len(picture), _CROP_HEIGHT), min(picture.shape[1], _WIDTH)
    tops, lefts = (
        np.linspace(0, n - size, 9)[1:-1].astype(int) for n, size in zip(picture.shape, (height, width), strict=False)
    )
    boxes = [(slice(top, top + height), slice(left, left + width)) for top in tops for left in lefts]
    return max(boxes, key=lambda box: float(picture[box][::2, ::2].std()))


def sweep(
    subject: Subject, steps: Sequence[Step], settings: Settings, path: Path, progress: Callable[[float], None]
) -> list[float]:
    """Draw the sheet, and return the gap that each solve reached."""
    stack, gaps = subject.stack, []
    original = subject.display(stack.samples)
    box = _busiest(original)

    def pair(label: str, picture: np.ndarray, marked: bool = False) -> tuple[Cell, Cell]:
        return Cell(label, fitted(picture, _WIDTH, _HEIGHT), marked), Cell("1:1", picture[box].copy(), marked)

    pairs, start = [pair("input", original)], dict[Key, Dual]()
    result = np.empty_like(stack.samples)
    for choice, automatic in steps:
        outcome = denoise_stack(stack, choice, settings, result, watch=Watch(progress, keep=True), start=start)
        start = outcome.duals
        gaps.append(outcome.record.gap)
        label = f"λ = {shortened(numbers(choice.lams), 30)}" + "\nthe automatic choice" * automatic
        pairs.append(pair(label, subject.display(result), automatic))
    across = min(len(pairs), 3 if len(pairs) in (6, 9) else 5)
    rows = [
        Row(cells)
        for first in range(0, len(pairs), across)
        for cells in zip(*pairs[first : first + across], strict=True)
    ]
    basis = ", with --color opponent" if steps[0].choice.color == "opponent" else ""
    draw_sheet(path, f"{subject.name}{basis}", rows)
    return gaps
