"""The values of λ that a sweep shows, and the contact sheet of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..pipeline.estimate import estimate_recipe
from ..pipeline.recipe import Recipe
from ..pipeline.restore import Watch, restore
from ..pipeline.result import Dual, Key
from ..run.options import FileOptions
from ..settings import Settings
from ..text import numbers, shortened, three_digits
from .sheets import Cell, Row, draw_sheet, fitted
from .subject import Crop, Subject

_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show

_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16)  # of the automatic λ
_WIDTH, _HEIGHT, _CROP_HEIGHT = 330, 300, 200  # pixels; three across fit a laptop's screen


class Step(NamedTuple):
    recipe: Recipe
    strength: float | None  # its λ over the automatic one, if there is one
    automatic: bool


class Swept(NamedTuple):
    steps: list[Step]
    largest_gap: float


def steps_for(
    estimate: Callable[[Settings], Recipe], settings: Settings, factors: Sequence[float], contrast: float
) -> list[Step]:
    """Each λ of the settings, with the recipe that `--lam` would use for it, or else `factors` of the automatic one.

    `contrast` is the picture's, on the scale of λ.
    """
    if settings.lam is not None:
        return [Step(estimate(replace(settings, lam=(lam,))), None, False) for lam in sorted(set(settings.lam))]
    chosen = estimate(settings)

    def scaled(lams: Sequence[float], factor: float) -> Recipe:
        return replace(chosen, lams=tuple(three_digits(lam * factor) for lam in lams))

    if any(chosen.lams):
        return [Step(scaled(chosen.lams, factor), factor * settings.strength, factor == 1) for factor in factors]
    visible = [_VISIBLE * contrast] * len(chosen.lams)
    return [Step(chosen, None, True), *(Step(scaled(visible, factor), None, False) for factor in factors[:-1])]


def _busiest(picture: np.ndarray) -> tuple[slice, slice]:
    """The crop with the most contrast, to show what happens to detail as well as to noise."""
    height, width = min(len(picture), _CROP_HEIGHT), min(picture.shape[1], _WIDTH)
    tops, lefts = (
        np.linspace(0, n - size, 9)[1:-1].astype(int) for n, size in zip(picture.shape, (height, width), strict=False)
    )
    boxes = [(slice(top, top + height), slice(left, left + width)) for top in tops for left in lefts]
    return max(boxes, key=lambda box: float(picture[box][::2, ::2].std()))


def write_sweep(
    source: Path, options: FileOptions, crop: Crop | None, path: Path, progress: Callable[[float], None]
) -> Swept:
    subject, settings = Subject(source, options, crop), options.settings
    stack, gaps = subject.stack, []
    steps = steps_for(partial(estimate_recipe, stack), settings, _FACTORS, subject.display.contrast / stack.span)
    original = subject.display(stack.samples, stack.missing)
    box = _busiest(original)

    def pair(label: str, picture: np.ndarray, marked: bool = False) -> tuple[Cell, Cell]:
        return Cell(label, fitted(picture, _WIDTH, _HEIGHT), marked), Cell("1:1", picture[box].copy(), marked)

    pairs, start = [pair("input", original)], dict[Key, Dual]()
    result = np.empty_like(stack.samples)
    for recipe, _, automatic in steps:
        outcome = restore(recipe, stack, result, watch=Watch(progress, keep=True), start=start)
        start = outcome.duals
        gaps.append(outcome.record.gap)
        label = f"λ = {shortened(numbers(recipe.lams), 30)}"
        if automatic:
            label += "\nthe automatic choice"
        pairs.append(pair(label, subject.display(result, subject.still_missing), automatic))
    across = min(len(pairs), 3 if len(pairs) in (6, 9) else 5)
    rows = [
        Row(cells)
        for first in range(0, len(pairs), across)
        for cells in zip(*pairs[first : first + across], strict=True)
    ]
    others = " ".join(steps[0].recipe.other_options())
    draw_sheet(path, f"{subject.name}, with {others}" if others else subject.name, rows)
    return Swept(steps, max(gaps))
