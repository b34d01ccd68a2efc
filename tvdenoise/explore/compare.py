"""Run several methods on one picture from the same start, and show how they converge."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SettingError
from ..io.output import check_writable, replacing
from ..pipeline.estimate import estimate_recipe
from ..pipeline.restore import Draw, Watch, restore
from ..pipeline.result import Result
from ..reports.plots import Curve, plot_comparison
from ..run.options import snapshot_stem
from ..run.recorder import SnapshotWriter, write_history
from ..settings import Settings
from ..solvers.records import Record
from ..solvers.starts import RELAXATION
from ..text import numbers
from . import sheets
from .comparison_page import Film, largest_difference, write_comparison_page
from .sheets import Cell, Row
from .subject import Subject

GAPS = {"1e-2": 1e-2, "1e-4": 1e-4, "1e-6": 1e-6}
REFERENCE_TOL = 1e-9
_CELL = (300, 300)


@dataclass
class Contender:
    """One method at one ρ."""

    settings: Settings
    name: str  # in labels
    stem: str  # in file names
    history: list[Record] = field(default_factory=list)
    iterates: dict[int, np.ndarray] = field(default_factory=dict)  # on λ's scale
    psnr: float | None = None
    single_precision: bool = False

    @property
    def tuning(self) -> str:
        if self.settings.method == "accelerated":
            return "momentum, no ρ, in float32" if self.single_precision else "momentum, no ρ"
        if self.history[-1].rho is None:
            return "no ρ"
        if self.settings.rho is not None:
            return f"textbook, ρ = {self.settings.rho:g}"
        return f"ρ = {self.history[-1].rho:.3g} chosen from the image, relaxation {RELAXATION}"

    def reached(self, gap: float) -> Record | None:
        return next((record for record in self.history if record.gap <= gap), None)


def entries_for(contenders: Sequence[Settings]) -> list[Contender]:
    """Named by their methods, and by ρ where a method comes more than once."""
    methods = [each.method for each in contenders]
    return [
        Contender(each, f"{each.method}, ρ = {each.rho:g}", f"{each.method}_rho{each.rho:g}")
        if methods.count(each.method) > 1
        else Contender(each, each.method, each.method)
        for each in contenders
    ]


class Comparison:
    def __init__(self, subject: Subject, truth: Subject | None, settings: Settings, folder: Path) -> None:
        if truth and (truth.full_shape, truth.stack.channels) != (subject.full_shape, subject.stack.channels):
            raise SettingError("reference", "differs from the input in size or channels; give the same picture, clean")
        check_writable(folder / "snapshots")
        self.subject, self.truth, self.settings, self.folder = subject, truth, settings, folder
        self.recipe = estimate_recipe(subject.stack, settings)
        self.snapshots = SnapshotWriter(subject.picture, subject.stack, subject.options)
        self.entries: list[Contender] = []
        self.films: list[Film] = []

    def _solve(self, settings: Settings, watch: Watch) -> tuple[np.ndarray, Result]:
        stack = self.subject.stack
        result = np.empty(stack.samples.shape)
        recipe = self.recipe.solved_with(
            method=settings.method, rho=settings.rho, tol=settings.tol, max_iter=settings.max_iter
        )
        return result, restore(recipe, stack, result, raw=True, watch=watch)

    def _save(self, draw: Draw, stem: Path) -> None:
        pixels = np.empty_like(self.subject.stack.samples)
        draw(pixels)
        self.snapshots.save(pixels, stem)

    def _psnr(self, image: np.ndarray) -> float | None:
        if self.truth is None:
            return None
        error = float(np.nanmean((image - self.truth.stack.samples / self.truth.stack.span) ** 2))
        return -10 * math.log10(max(error, 1e-30))

    def find_optimum(self, progress: Callable[[float], None]) -> None:
        exact = replace(self.settings, method="accelerated", tol=REFERENCE_TOL, max_iter=50_000)

        def save(record: Record, draw: Draw) -> None:
            if record.iteration:
                self._save(draw, self.folder / "solution")

        self.solution, outcome = self._solve(exact, Watch(progress, last=save))
        self.optimum: Record = outcome.record
        if not self.optimum.iteration:
            raise ValueError(
                "is its own solution, so there is nothing to compare; give a --lam above 0 and a noisy picture"
            )

    def run(self, entry: Contender, snapshot_at: Sequence[int], progress: Callable[[float], None]) -> None:
        film = Film(entry.name, entry.settings.method, self.subject, self.solution, snapshot_at)

        def each(record: Record, draw: Draw) -> None:
            film.each(record, draw)
            if record.iteration in snapshot_at:
                iterate = entry.iterates[record.iteration] = np.empty(self.solution.shape)
                draw(iterate, raw=True)
                self._save(draw, self.folder / "snapshots" / snapshot_stem(entry.stem, record.iteration))

        last, outcome = self._solve(entry.settings, Watch(progress, each, max(snapshot_at), last=film.last))
        entry.history, entry.psnr = outcome.history, self._psnr(last)
        entry.single_precision = outcome.single_precision
        self.entries.append(entry)
        self.films.append(film)

    def write(self, source: Path) -> dict[str, Any]:
        """Write the pictures and numbers, and return the summary."""
        title = f"{self.subject.name}, λ = {numbers(self.recipe.lams)}"
        curves = [
            Curve(each.settings.method, f"{each.settings.method} ({each.tuning})", each.history)
            for each in self.entries
        ]
        plot_comparison(self.folder / "convergence.png", title, curves, self.optimum)
        self._draw_iterates(title)
        write_comparison_page(self.folder / "index.html", title, self.films, self.optimum)
        write_history(self.folder / "history.csv", [(curve.method, curve.history) for curve in curves])
        stack, lams = self.subject.stack, self.recipe.lams
        summary = {
            "input": str(source),
            "lam": lams[0] if len(set(lams)) == 1 else list(lams),
            "color": self.recipe.color,
            "objective": self.optimum.objective,
            "gap": self.optimum.gap,
            "input_psnr": self._psnr(stack.samples / stack.span),
            "psnr": self._psnr(self.solution),
            "runs": [_summary(entry) for entry in self.entries],
        }
        with replacing(self.folder / "summary.json") as file:
            file.write(json.dumps(summary, indent=2).encode() + b"\n")
        return summary

    def table(self) -> list[str]:
        rows = [["method", *(f"gap {name}" for name in GAPS)]]
        if self.truth is not None:
            rows[0].append("PSNR")
        for entry in self.entries:
            records = map(entry.reached, GAPS.values())
            cells = [
                f"{record.iteration} it, {record.seconds:.3f} s" if record else "not reached" for record in records
            ]
            rows.append([entry.name, *cells, *([] if entry.psnr is None else [f"{entry.psnr:.2f} dB"])])
        return _aligned(rows)

    def _draw_iterates(self, title: str) -> None:
        display, stack = self.subject.display, self.subject.stack

        def shown(image: np.ndarray, missing: np.ndarray | None = self.subject.still_missing) -> np.ndarray:
            return sheets.fitted(display(image * stack.span, missing), *_CELL)

        def error(image: np.ndarray) -> np.ndarray:
            return largest_difference(display.plane(image - self.solution))

        firsts = [error(image) for entry in self.entries for image in list(entry.iterates.values())[:1]]
        limit = max((float(np.percentile(np.abs(first), 98)) for first in firsts), default=0.0) or 1e-12
        ends = Cell("input", shown(stack.samples / stack.span, stack.missing)), Cell("solution", shown(self.solution))
        pictures, differences = list[Row](), list[Row]()
        for entry in self.entries:
            cells = [Cell(f"{entry.name}\nk = {k}", shown(image)) for k, image in entry.iterates.items()]
            pictures.append(Row([ends[0], *cells, ends[1]], "" if pictures else "Iterates"))
            errors = {k: error(image) for k, image in entry.iterates.items()}
            cells = [
                Cell(
                    f"{entry.name}\nk = {k}, max {np.abs(each).max():.2g}",
                    sheets.fitted(sheets.coloured(each, limit), *_CELL),
                )
                for k, each in errors.items()
            ]
            differences.append(Row([None, *cells], "" if differences else "Difference from the solution"))
        sheets.draw_sheet(self.folder / "iterates.png", title, pictures + differences, ("iterate − solution", limit))


def _summary(entry: Contender) -> dict[str, Any]:
    last, records = entry.history[-1], {name: entry.reached(gap) for name, gap in GAPS.items()}
    return {
        "method": entry.settings.method,
        "rho": last.rho,
        "aids": entry.tuning,
        "iterations": last.iteration,
        "seconds": last.seconds,
        "gap": last.gap,
        "psnr": entry.psnr,
        "reached": {
            name: None if each is None else {"iterations": each.iteration, "seconds": each.seconds}
            for name, each in records.items()
        },
    }


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
