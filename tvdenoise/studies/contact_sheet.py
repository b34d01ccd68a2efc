"""One picture at several λ, as a labelled sheet."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.settings import Settings
from ..base.text import numbers, three_digits
from ..reports.figures import shortened
from ..reports.sheets import Cell, Row, draw_sheet, fitted
from ..restore.apply import Dual, Key, Watch, apply
from ..restore.estimate import estimate_recipe
from ..restore.recipe import Recipe
from .subject import Subject

_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16)  # of the automatic λ
_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show
_WIDTH, _HEIGHT, _CROP_HEIGHT = 330, 300, 200  # pixels; three across fit a laptop's screen


class Step(NamedTuple):
    recipe: Recipe
    automatic: bool


def steps_for(subject: Subject, settings: Settings) -> list[Step]:
    """Each λ of the settings, with the recipe that `--lam` would use for it, or else some around the automatic one."""
    if settings.lam is not None:
        return [
            Step(estimate_recipe(subject.stack, replace(settings, lam=(lam,))), False)
            for lam in sorted(set(settings.lam))
        ]
    chosen = estimate_recipe(subject.stack, settings)
    centre = chosen.lams
    if not any(centre):
        contrast = (subject.display.high - subject.display.low) or 1.0
        centre = (_VISIBLE * contrast / subject.stack.span,) * len(centre)
    steps = []
    for factor in _FACTORS:
        recipe = replace(chosen, lams=tuple(three_digits(lam * factor) for lam in centre))
        steps.append(Step(recipe, recipe.lams == chosen.lams))
    return steps


def _busiest(picture: np.ndarray) -> tuple[slice, slice]:
    """The crop with the most contrast, to show what happens to detail as well as to noise."""
    height, width = min(len(picture), _CROP_HEIGHT), min(picture.shape[1], _WIDTH)
    tops, lefts = (
        np.linspace(0, n - size, 9)[1:-1].astype(int) for n, size in zip(picture.shape, (height, width), strict=False)
    )
    boxes = [(slice(top, top + height), slice(left, left + width)) for top in tops for left in lefts]
    return max(boxes, key=lambda box: float(picture[box][::2, ::2].std()))


def draw_sweep(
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
    for recipe, automatic in steps:
        outcome = apply(recipe, stack, settings, result, watch=Watch(progress, keep=True), start=start)
        start = outcome.duals
        gaps.append(outcome.record.gap)
        label = f"λ = {shortened(numbers(recipe.lams), 30)}"
        if automatic:
            label += "\nthe automatic choice"
        pairs.append(pair(label, subject.display(result, filled=settings.fill), automatic))
    across = min(len(pairs), 3 if len(pairs) in (6, 9) else 5)
    rows = [
        Row(cells)
        for first in range(0, len(pairs), across)
        for cells in zip(*pairs[first : first + across], strict=True)
    ]
    others = " ".join(steps[0].recipe.other_options())
    draw_sheet(path, f"{subject.name}, with {others}" if others else subject.name, rows)
    return gaps
