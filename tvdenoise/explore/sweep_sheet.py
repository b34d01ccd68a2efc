"""A sweep as a contact sheet. It stands apart from the page, which should not wait for Matplotlib to load."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..pipeline.estimate import estimate_treatment
from ..pipeline.restore import Watch, restore
from ..pipeline.result import Dual, Key
from ..run.options import FileOptions
from ..text import numbers, shell_line, shortened
from .sheets import Cell, Row, draw_sheet, fitted
from .subject import Crop, Subject
from .sweep import Swept, steps_for

_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16)  # of the automatic λ
_WIDTH, _HEIGHT, _CROP_HEIGHT = 330, 300, 200  # pixels; three across fit a laptop's screen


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
    steps = steps_for(partial(estimate_treatment, stack), settings, _FACTORS, subject.display.contrast / stack.span)
    original = subject.shown(stack.samples, stack.missing)
    box = _busiest(original)

    def pair(label: str, picture: np.ndarray, marked: bool = False) -> tuple[Cell, Cell]:
        return Cell(label, fitted(picture, _WIDTH, _HEIGHT), marked), Cell("1:1", picture[box].copy(), marked)

    pairs, start = [pair("input", original)], dict[Key, Dual]()
    result = np.empty_like(stack.samples)
    for treatment, _, automatic in steps:
        outcome = restore(treatment, stack, result, watch=Watch(progress, keep=True), start=start)
        start = outcome.duals
        gaps.append(outcome.record.gap)
        label = f"λ = {shortened(numbers(treatment.lams), 30)}"
        if automatic:
            label += "\nthe automatic choice"
        pairs.append(pair(label, subject.shown(result, subject.still_missing), automatic))
    across = min(len(pairs), 3 if len(pairs) in (6, 9) else 5)
    rows = [
        Row(cells)
        for first in range(0, len(pairs), across)
        for cells in zip(*pairs[first : first + across], strict=True)
    ]
    others = shell_line(steps[0].treatment.other_options())
    draw_sheet(path, f"{subject.name}, with {others}" if others else subject.name, rows)
    return Swept(steps, max(gaps))
