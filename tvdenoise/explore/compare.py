"""Run several methods on one picture from the same start, and write how they converge."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..io.output import check_writable, replacing
from ..pipeline.estimate import estimate_treatment
from ..pipeline.restore import Draw, Watch, restore
from ..pipeline.result import Result
from ..run.options import SNAPSHOT_AT, snapshot_stem
from ..run.recorder import SnapshotWriter, write_history
from ..settings import Settings
from ..solvers.records import Record
from ..text import numbers
from .comparison_figures import draw_convergence, draw_iterates
from .comparison_page import write_comparison_page
from .comparison_scales import DifferenceScale
from .contenders import GAPS, Contender, KeptIterate
from .subject import Subject, central

REFERENCE_TOL = 1e-9
# Round numbers, each about 1.4 times the one before, since the first iterations change the most.
_SHOWN_ITERATIONS = frozenset(int(digits * 10**power) for power in range(9) for digits in (1, 1.5, 2, 3, 4, 5, 7))
_MOST_PIXELS = 512 * 512  # that are kept of each iterate
# The input stands as iteration 0. Its gap is NaN, which meets no target.
_BEFORE_THE_START = Record(0, 0.0, math.nan, math.nan, math.nan, math.nan, None)


def _largest_difference(differences: np.ndarray) -> np.ndarray:
    """From (channel, row, column): at each pixel, that of the channel that differs most."""
    finite = np.nan_to_num(differences)
    return np.take_along_axis(finite, np.abs(finite).argmax(axis=0)[None], 0)[0]


class Comparison:
    def __init__(self, subject: Subject, truth: np.ndarray | None, settings: Settings, folder: Path) -> None:
        """`truth` is the clean picture, on λ's scale."""
        check_writable(folder / "snapshots")
        self.subject, self.truth, self.settings, self.folder = subject, truth, settings, folder
        self.treatment = estimate_treatment(subject.stack, settings)
        self.snapshots = SnapshotWriter(subject.cropped, subject.stack, subject.options)
        self.asked_iterations = _within_reach(subject.options.snapshot_at, settings.max_iter)
        self.contenders: list[Contender] = []

    def _solve(self, settings: Settings, watch: Watch) -> tuple[np.ndarray, Result]:
        stack = self.subject.stack
        result = np.empty(stack.samples.shape)
        treatment = self.treatment.solved_with(
            method=settings.method, rho=settings.rho, tol=settings.tol, max_iter=settings.max_iter
        )
        return result, restore(treatment, stack, result, raw=True, watch=watch)

    def _save(self, draw: Draw, stem: Path) -> None:
        pixels = np.empty_like(self.subject.stack.samples)
        draw(pixels)
        self.snapshots.save(pixels, stem)

    def _psnr(self, image: np.ndarray) -> float | None:
        if self.truth is None:
            return None
        error = float(np.nanmean((image - self.truth) ** 2))
        return -10 * math.log10(max(error, 1e-30))

    def _to_be_shown(self, record: Record, image: np.ndarray, missing: np.ndarray | None) -> KeptIterate:
        """`image` is on λ's scale."""
        subject = self.subject
        picture = subject.shown(image * subject.stack.span, missing)
        differences = subject.display.plane(image - self.solution)
        difference = subject.upright(_largest_difference(differences)).astype(np.float32)
        box = central(difference.shape, _MOST_PIXELS)
        return KeptIterate(record, picture[box].copy(), difference[box].copy())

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

    def run(self, contender: Contender, progress: Callable[[float], None]) -> None:
        """The solver goes on to the last snapshot in any case. All else ends where the run converged."""
        stack, settings = self.subject.stack, contender.settings
        snapshot_at = self.asked_iterations or _within_reach(SNAPSHOT_AT, settings.max_iter)
        wanted = _SHOWN_ITERATIONS | {*snapshot_at, settings.max_iter}
        contender.iterates.append(self._to_be_shown(_BEFORE_THE_START, stack.samples / stack.span, stack.missing))

        def each(record: Record, draw: Draw) -> None:
            if record.iteration in snapshot_at:
                self._save(draw, self.folder / "snapshots" / snapshot_stem(contender.stem, record.iteration))
            if not contender.converged and (record.iteration in wanted or record.gap <= settings.tol):
                image = np.empty(self.solution.shape)
                draw(image, raw=True)
                contender.iterates.append(self._to_be_shown(record, image, self.subject.still_missing))
                contender.psnr = self._psnr(image)

        _, outcome = self._solve(settings, Watch(progress, each, at_least=max(snapshot_at)))
        contender.history, contender.single_precision = outcome.history, outcome.single_precision
        self.contenders.append(contender)

    def write(self, source: Path, figure_format: str) -> dict[str, Any]:
        """Write the page, the figures and the numbers, and return the summary."""
        stack, lams, contenders = self.subject.stack, self.treatment.lams, self.contenders
        title, shape = f"{self.subject.name}, λ = {numbers(lams)}", self.subject.upright_shape(stack.shape)
        scale = DifferenceScale(float(np.abs(contenders[0].iterates[0].difference).max()) or 1.0)
        write_comparison_page(self.folder / "index.html", title, contenders, scale, shape)
        draw_convergence(self.folder / f"convergence.{figure_format}", title, contenders)
        solution = self._to_be_shown(self.optimum, self.solution, self.subject.still_missing).picture
        if solution.shape[:2] != shape:
            title += f", the middle {solution.shape[1]}×{solution.shape[0]} pixels"
        path = self.folder / f"iterates.{figure_format}"
        draw_iterates(path, title, contenders, solution, scale, self.asked_iterations)
        write_history(self.folder / "history.csv", [(each.settings.method, each.history) for each in contenders])
        summary = {
            "input": str(source),
            "version": __version__,
            "lam": lams[0] if len(set(lams)) == 1 else list(lams),
            "color": self.treatment.color,
            "objective": self.optimum.objective,
            "gap": self.optimum.gap,
            "input_psnr": self._psnr(stack.samples / stack.span),
            "psnr": self._psnr(self.solution),
            "runs": [_summary(each) for each in contenders],
        }
        with replacing(self.folder / "summary.json") as file:
            file.write(json.dumps(summary, indent=2).encode() + b"\n")
        return summary


def _within_reach(iterations: Sequence[int] | None, max_iter: int) -> list[int]:
    """Those up to `max_iter`. If all lie past it, `max_iter` itself is shown instead."""
    if not iterations:
        return []
    return sorted({iteration for iteration in iterations if iteration <= max_iter}) or [max_iter]


def _summary(contender: Contender) -> dict[str, Any]:
    end, records = contender.end, {name: contender.reached(gap) for name, gap in GAPS.items()}
    return {
        "method": contender.settings.method,
        "rho": end.rho,
        "aids": contender.tuning,
        "converged": contender.converged,
        "iterations": end.iteration,
        "seconds": end.seconds,
        "gap": end.gap,
        "psnr": contender.psnr,
        "reached": {
            name: None if each is None else {"iterations": each.iteration, "seconds": each.seconds}
            for name, each in records.items()
        },
    }
