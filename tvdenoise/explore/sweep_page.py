"""One picture at a dozen strengths, as a page to explore. `pages/sweep.js` shows its data."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import machine
from ..io import formats
from ..io.paths import is_stream
from ..jit import thread_map
from ..pipeline.recipe import Recipe
from ..run.options import FileOptions
from ..text import numbers, printable, shell_word, shortened
from .pages import png_address, write_page
from .subject import Crop, NamedWindow, Viewing, Window, box_of, central, telling_windows
from .sweep import Step, Swept, steps_for

_FACTORS = (0.25, 0.35, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 4, 6)  # of the automatic λ; closest where people choose
_MOST_PIXELS = 1200 * 1200  # a larger picture is shown in parts, even if the page could hold it
_OVERVIEW_SIDE, _SEARCHED_SIDE = 300, 512  # pixels, of thumbnails
_REMOVED_LEVELS = 30  # what was removed is amplified to about this deviation, of 255


@dataclass(frozen=True)
class _SliderStop:
    label: str
    automatic: bool
    command: str
    refined_command: str | None


@dataclass(frozen=True)
class _ShownPart:
    name: str
    outline: list[float]  # left, top, width and height, as fractions of the whole picture
    input: str
    results: list[str]  # one per step
    refined: list[str]  # likewise, or none


@dataclass(frozen=True)
class _SweepPage:
    title: str
    steps: list[_SliderStop]
    parts: list[_ShownPart]
    overview: str | None  # unless the one part is the whole picture
    gain: int  # for showing what was removed
    notes: list[str]


def _as_argument(path: Path) -> str:
    """A name must not be taken for an option, or for one of the commands."""
    text = str(path)
    mistakable = text.startswith("-") or text in ("sweep", "compare")
    return shell_word(f"./{text}" if mistakable and not is_stream(path) else text)


def _files_of_command(source: Path) -> str:
    extension = formats.known_extension(source)
    if extension is None:
        return f"{_as_argument(source)} denoised.tif"
    stem = source.name[: -len(extension) - 1]
    extension = extension if formats.EXTENSIONS[extension].writes else "png"
    return f"{_as_argument(source)} {_as_argument(source.with_name(f'{stem}_denoised.{extension}'))}"


class _Sweep:
    def __init__(
        self, source: Path, options: FileOptions, crop: Crop | None, progress: Callable[[float], None]
    ) -> None:
        self.source, self.options, self.progress = source, options, progress
        self.viewing = viewing = Viewing(source, options)
        self.shape = viewing.input.shape[:2]
        self.asked = None if crop is None else box_of(crop, *self.shape)
        contrast = viewing.display.contrast / viewing.stack.span
        self.steps = steps_for(viewing.estimate, options.settings, _FACTORS, contrast)
        self.plain = [step.recipe.unrefined() for step in self.steps]
        self.refined = [step.recipe for step in self.steps if options.settings.refine]

    def samples_per_pixel(self) -> int:
        return np.atleast_3d(self.viewing.input).shape[2] * (1 + len(self.plain) + len(self.refined))

    def _windows(self, pixels: int) -> list[NamedWindow]:
        if self.asked is not None:
            inner = central(self.viewing.input[self.asked].shape, pixels)
            rows, columns = (slice(a.start + b.start, a.start + b.stop) for a, b in zip(self.asked, inner, strict=True))
            return [NamedWindow("Crop", (rows, columns))]
        if self.shape[0] * self.shape[1] <= pixels:
            return [NamedWindow("Whole", central(self.shape, pixels))]
        return telling_windows(self.viewing.brightness(_SEARCHED_SIDE), self.shape, pixels)

    def _command(self, recipe: Recipe) -> str:
        return " ".join(
            ["tvdenoise", _files_of_command(self.source), recipe.as_options(), *self.options.shaping_words()]
        )

    def _described(self, step: Step) -> _SliderStop:
        label = f"λ = {shortened(numbers(step.recipe.lams), 30)}" if step.strength is None else f"{step.strength:g} ×"
        refined = self._command(step.recipe) if self.refined else None
        return _SliderStop(label, step.automatic, self._command(step.recipe.unrefined()), refined)

    def _notes(self, windows: list[NamedWindow]) -> list[str]:
        viewing, display, notes = self.viewing, self.viewing.display, []
        if self.steps[0].automatic:
            notes.append("No noise was certain, so the automatic choice smooths nothing.")
        rows, columns = viewing.input[windows[0].window].shape[:2]
        if (rows, columns) != self.shape:
            notes.append(f"{columns}×{rows} of the {self.shape[1]}×{self.shape[0]} pixels are shown at a time.")
        if viewing.source.planes or viewing.stack.dimensions == 3:
            notes.append("This is the middle plane of the stack. The command does all of them.")
        if display.stretched:
            notes.append(f"For display only, the values from {display.low:.5g} to {display.high:.5g} are stretched.")
        if viewing.stack.missing is not None:
            notes.append("Missing pixels are mid-grey.")
        return [
            *notes,
            "What was removed should look like noise alone. Where you can see the scene in it, detail is lost.",
        ]

    def _outline(self, window: Window) -> list[float]:
        (rows, columns), (height, width) = window, self.shape
        left, top = columns.start / width, rows.start / height
        return [left, top, columns.stop / width - left, rows.stop / height - top]

    def page(self, pixels: int) -> _SweepPage:
        viewing, windows = self.viewing, self._windows(min(pixels, _MOST_PIXELS))
        parts, removed, count = [], [], len(self.plain)
        for name, window in windows:
            original = viewing.input[window]
            results = [viewing.result(recipe, window, self.progress) for recipe in self.plain + self.refined]
            removed.append(float(np.std(results[count // 2].astype(np.float32) - original)))
            first, *others = thread_map(
                png_address, [original, *results], self.options.settings.threads or machine.cores()
            )
            parts.append(_ShownPart(name, self._outline(window), first, others[:count], others[count:]))
        is_whole = viewing.input[windows[0].window].shape[:2] == self.shape
        return _SweepPage(
            title=printable(self.source.name),
            steps=[self._described(step) for step in self.steps],
            parts=parts,
            overview=None if is_whole else png_address(viewing.thumbnail(_OVERVIEW_SIDE)),
            gain=max(round(_REMOVED_LEVELS / max(*removed, 1)), 1),
            notes=self._notes(windows),
        )


def write_sweep(
    source: Path, options: FileOptions, crop: Crop | None, path: Path, progress: Callable[[float], None]
) -> Swept:
    sweep = _Sweep(source, options, crop, progress)
    write_page(path, "sweep", sweep.page, sweep.samples_per_pixel())
    return Swept(sweep.steps, sweep.viewing.largest_gap)
