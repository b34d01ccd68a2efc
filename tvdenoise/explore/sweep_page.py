"""One picture at a dozen strengths, as a page to explore. `pages/sweep.js` shows its data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from .. import machine
from ..image.stack import box_shape
from ..io import formats
from ..io.paths import is_stream
from ..jit import thread_map
from ..pipeline.treatment import Treatment
from ..reports.display import MID_GREY, DisplayLayer, Tint
from ..run.options import FileOptions
from ..text import numbers, printable, shell_line, shell_word, shortened
from .pages import png_address, write_page
from .subject import Crop, NamedWindow, Viewing, Window, central, telling_windows, window_of
from .sweep import Step, Swept, overall_strength, steps_for

_FACTORS = (0.25, 0.35, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 4, 6)  # of the automatic λ; closest where people choose
_MOST_PIXELS = 1200 * 1200  # a larger picture is shown in parts, even if the page could hold it
_MOST_LAYERS = 32  # with more, the parts would be too small to judge
_OVERVIEW_SIDE, _SEARCHED_SIDE = 240, 512  # pixels, of thumbnails
_REMOVED_LEVELS = 30  # what was removed is amplified to about this deviation, of 255
_REMOVED_STEP = 8  # it is stored in steps of so many levels, which cannot be seen in that grain, at half the size


@dataclass(frozen=True)
class _SliderStop:
    label: str
    automatic: bool
    command: str
    refined_command: str | None


@dataclass(frozen=True)
class _LayerSwitch:
    name: str
    tint: Tint
    on: bool  # at first
    gain: int  # for showing what was removed


@dataclass(frozen=True)
class _LayerPictures:
    """Each list has a picture for each step, and then one for each step's refined result, if there are any."""

    input: str
    results: list[str]
    removed: list[str]  # or none, if the input and the results are the real values, so that the page can subtract them


@dataclass(frozen=True)
class _ShownPart:
    name: str
    outline: list[float]  # left, top, width and height, as fractions of the whole picture
    layers: list[_LayerPictures]


@dataclass(frozen=True)
class _SweepPage:
    title: str
    steps: list[_SliderStop]
    first_step: int
    switches: list[_LayerSwitch]  # one for each layer
    parts: list[_ShownPart]
    overview: str | None  # unless the one part is the whole picture
    about_the_output: str
    notes: list[str]


@dataclass(frozen=True)
class _SolvedPart:
    """Real values, laid out as the file has them."""

    input: np.ndarray
    missing: np.ndarray | None
    results: list[np.ndarray]


def _as_argument(path: Path) -> str:
    """A name must not be taken for an option, or for one of the commands."""
    text = str(path)
    mistakable = text.startswith("-") or text in ("sweep", "compare")
    return shell_word(f"./{text}" if mistakable and not is_stream(path) else text)


def _output_for(source: Path) -> Path:
    """In the input's own format, if that can be written."""
    extension = formats.known_extension(source)
    if extension is None:
        return Path("denoised.tif")
    stem = source.name[: -len(extension) - 1]
    return source.with_name(f"{stem}_denoised.{extension if formats.EXTENSIONS[extension].writes else 'png'}")


class _Sweep:
    def __init__(
        self, source: Path, options: FileOptions, crop: Crop | None, progress: Callable[[float], None]
    ) -> None:
        self.source, self.options, self.progress = source, options, progress
        self.output = _output_for(source)
        self.viewing = viewing = Viewing(source, options)
        self.layers = viewing.display.layers[:_MOST_LAYERS]
        self.shape = viewing.input.shape[:2]
        self.asked = None if crop is None else window_of(crop, *self.shape)
        contrast = viewing.display.contrast / viewing.stack.span
        self.steps = steps_for(viewing.estimate, options.settings, _FACTORS, contrast)
        self.treatments = [step.treatment.unrefined() for step in self.steps]
        if options.settings.refine:
            self.treatments += [step.treatment for step in self.steps]
        self.warnings: list[str] = []  # about the page that was made last

    def _shows_real_values(self, layer: DisplayLayer) -> bool:
        stack = self.viewing.stack
        is_unchanged = not layer.stretched and layer.profile is None and len(layer.channels) <= 3
        return is_unchanged and stack.samples.dtype == np.uint8 and stack.missing is None

    def samples_per_pixel(self) -> int:
        total = 0
        for layer in self.layers:
            pictures = 1 + len(self.treatments) * (1 if self._shows_real_values(layer) else 2)
            total += pictures * min(len(layer.channels), 3)
        return total

    def wanted_pixels(self) -> int:
        return math.prod(self.shape if self.asked is None else box_shape(self.asked))

    def _windows(self, pixels: int) -> list[NamedWindow]:
        if self.asked is not None:
            inner = central(self.viewing.input[self.asked].shape, pixels)
            rows, columns = (slice(a.start + b.start, a.start + b.stop) for a, b in zip(self.asked, inner, strict=True))
            return [NamedWindow("Crop", (rows, columns))]
        if self.shape[0] * self.shape[1] <= pixels:
            return [NamedWindow("Whole", central(self.shape, pixels))]
        return telling_windows(self.viewing.brightness(_SEARCHED_SIDE), self.shape, pixels)

    def _command(self, treatment: Treatment) -> str:
        files = _as_argument(self.source), _as_argument(self.output)
        return " ".join(["tvdenoise", *files, shell_line(treatment.words() + self.options.shaping_words())])

    def _described(self, step: Step) -> _SliderStop:
        label = (
            f"λ = {shortened(numbers(step.treatment.lams), 30)}" if step.strength is None else f"{step.strength:.3g} ×"
        )
        refined = self._command(step.treatment) if self.options.settings.refine else None
        return _SliderStop(label, step.automatic, self._command(step.treatment.unrefined()), refined)

    def _first_step(self) -> int:
        """That of the strength that was asked for; or else the automatic one; or else the middle one."""
        asked = [k for k, step in enumerate(self.steps) if step.strength == overall_strength(self.options.settings)]
        automatic = [k for k, step in enumerate(self.steps) if step.automatic]
        return [*asked, *automatic, (len(self.steps) - 1) // 2][0]

    def _about_the_output(self) -> str:
        written, picture = formats.EXTENSIONS[formats.extension_of(self.output)].name, self.viewing.picture
        if not (picture.lossy and written == picture.format):
            return ""
        return f"{written} is lossy here, so that file will differ a little from this picture. A .png or .tif will not."

    def _about_the_crop(self, window: Window) -> list[str]:
        if self.asked is None or window == self.asked:
            return []
        asked, shown = ("{1}×{0}".format(*self.viewing.input[each].shape) for each in (self.asked, window))
        return [f"--crop is {asked}, which is too much for one page, so its middle {shown} pixels are shown"]

    def _notes(self, window: Window) -> Iterator[str]:
        viewing, stack = self.viewing, self.viewing.stack
        if not any(self.steps[0].treatment.lams) and self.steps[0].automatic:
            yield "No noise was certain, so the automatic choice smooths nothing."
        yield from (f"{warning}." for warning in self.warnings)
        rows, columns = viewing.input[window].shape[:2]
        if (rows, columns) != self.shape:
            yield f"{columns}×{rows} of the {self.shape[1]}×{self.shape[0]} pixels are shown at a time."
        if viewing.source.planes or stack.dimensions == 3:
            yield "This is the middle plane of the stack. The command does all of them."
        if viewing.series > 1:
            yield f"This is the first of the file's {viewing.series} series. The command gives all of them this λ."
        if len(self.layers) < len(viewing.display.layers):
            shown = self.layers[-1].channels.stop
            yield f"These are the first {shown} of the {stack.channels} channels. The command does all of them."
        yield from viewing.notes_on_the_display(self.layers)
        yield "What was removed should look like noise alone. Where you can see the scene in it, detail is lost."

    def _outline(self, window: Window) -> list[float]:
        (rows, columns), (height, width) = window, self.shape
        left, top = columns.start / width, rows.start / height
        return [left, top, columns.stop / width - left, rows.stop / height - top]

    def _solved(self, window: Window) -> _SolvedPart:
        part = self.viewing.part(window)
        results = [self.viewing.result(treatment, window, self.progress) for treatment in self.treatments]
        return _SolvedPart(part.samples, part.missing, results)

    def _gain(self, layer: DisplayLayer, parts: list[_SolvedPart]) -> int:
        """Judged at the middle step. Where a bright point has lost much, that must not dim all the rest."""
        deviation = 1.0
        for part in parts:
            middle = part.results[len(self.steps) // 2]
            removed = self.viewing.display.difference(layer, part.input, middle, part.missing)
            deviation = max(deviation, float(removed.clip(-MID_GREY, MID_GREY).std()))
        return max(round(_REMOVED_LEVELS / deviation), 1)

    def _pictures(self, layer: DisplayLayer, part: _SolvedPart, gain: int) -> _LayerPictures:
        viewing, display = self.viewing, self.viewing.display

        def shown(samples: np.ndarray, missing: np.ndarray | None) -> str:
            return png_address(viewing.upright(display.picture(layer, samples, missing)))

        def removed(result: np.ndarray) -> str:
            steps = np.rint(display.difference(layer, part.input, result, part.missing) * (gain / _REMOVED_STEP))
            levels = (MID_GREY + _REMOVED_STEP * steps).clip(0, 255).astype(np.uint8)
            return png_address(viewing.upright(levels), is_noise=True)

        threads = self.options.settings.threads or machine.cores()
        still_missing = None if self.options.settings.fill else part.missing
        return _LayerPictures(
            input=shown(part.input, part.missing),
            results=thread_map(partial(shown, missing=still_missing), part.results, threads),
            removed=[] if self._shows_real_values(layer) else thread_map(removed, part.results, threads),
        )

    def _name(self, layer: DisplayLayer) -> str:
        """The file's own, if it names its channels."""
        labels = self.viewing.source.image.named_channels()
        is_named = len(layer.channels) == 1 and len(labels) == self.viewing.source.channels
        return (shortened(printable(labels[layer.channels.start].name)) if is_named else "") or layer.name

    def page(self, pixels: int) -> _SweepPage:
        viewing, windows = self.viewing, self._windows(min(pixels, _MOST_PIXELS))
        self.warnings = self._about_the_crop(windows[0].window)
        solved = [self._solved(window) for _, window in windows]
        switches = [
            _LayerSwitch(
                self._name(layer), layer.tint, number < viewing.display.mixed_layers, self._gain(layer, solved)
            )
            for number, layer in enumerate(self.layers)
        ]
        parts = []
        for (name, window), part in zip(windows, solved, strict=True):
            pictures = [
                self._pictures(layer, part, each.gain) for layer, each in zip(self.layers, switches, strict=True)
            ]
            parts.append(_ShownPart(name, self._outline(window), pictures))
        is_whole = viewing.input[windows[0].window].shape[:2] == self.shape
        return _SweepPage(
            title=printable(self.source.name),
            steps=[self._described(step) for step in self.steps],
            first_step=self._first_step(),
            switches=switches,
            parts=parts,
            overview=None if is_whole else png_address(viewing.thumbnail(_OVERVIEW_SIDE)),
            about_the_output=self._about_the_output(),
            notes=list(self._notes(windows[0].window)),
        )


def write_sweep(
    source: Path, options: FileOptions, crop: Crop | None, path: Path, progress: Callable[[float], None]
) -> Swept:
    sweep = _Sweep(source, options, crop, progress)
    write_page(path, "sweep", sweep.page, sweep.samples_per_pixel(), sweep.wanted_pixels())
    return Swept(sweep.steps, sweep.viewing.largest_gap, sweep.warnings)
