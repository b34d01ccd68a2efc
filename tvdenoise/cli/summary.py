"""A file's result, as a line for people and as JSON for programs."""

import json
from dataclasses import dataclass

from ..base.text import numbers
from ..files.names import PIPE
from ..job.request import Task
from ..job.result import Done, Failed, Result, Skipped, Summary
from .console import Console

_SKIPPED = "whose outputs exist and keep the settings of their own run (--overwrite redoes them)"


def report(task: Task, result: Result, console: Console) -> None:
    name = "standard input" if task.input == PIPE else task.input
    if isinstance(result, Failed):
        console.error(f"{name}: {result.error}")
        return
    for warning in result.warnings:
        console.warn(f"{name}: {warning}")
    if isinstance(result, Done):
        files = (
            f"{name} and {len(task.slices) - 1} more slices -> {task.output.parent}"
            if task.slices
            else f"{name} -> {task.output}"
        )
        console.say(f"{files}: {_in_words(result.summary)}")


def _in_words(summary: Summary) -> str:
    recipe, record = summary.recipe, summary.record
    choice = recipe.as_options()
    if recipe.sigmas is not None:
        choice = f"noise {numbers(recipe.sigmas)}, so {choice}"
    proof = f"gap {record.gap:.1e} after {record.iteration} iterations"
    if summary.tiled_under is not None:
        proof += f" in tiles under --memory {summary.tiled_under / 2**20:.10g}M"
    line = f"{choice}; {proof}, {summary.seconds:.2f} s"
    if recipe.sigmas is not None and not any(recipe.lams):
        return f"{line}; no noise was certain, so nothing was smoothed: try --sigma, or tvdenoise sweep"
    if recipe.doubted:
        return f"{line}; grain that may be texture was kept: for more, try --sigma, or tvdenoise sweep"
    return line


def as_json(task: Task, result: Result) -> str:
    files = {"input": str(task.input), "output": str(task.output)}
    if isinstance(result, Failed):
        return json.dumps({**files, "status": "failed", "error": result.error})
    if isinstance(result, Skipped):
        return json.dumps({**files, "status": "skipped"})
    summary, recipe = result.summary, result.summary.recipe
    return json.dumps(
        {
            **files,
            "status": "ok",
            "lam": recipe.reported_lam,
            "sigma": recipe.reported_sigma,
            "color": recipe.color,
            "bayer": recipe.bayer,
            "method": summary.method,
            "iterations": summary.record.iteration,
            "objective": summary.record.objective,
            "gap": summary.record.gap,
            "converged": summary.converged,
            "seconds": round(summary.seconds, 6),
            "tiled": summary.tiled_under is not None,
        }
    )


@dataclass
class Tally:
    """How the files of a folder fared."""

    done: int = 0
    skipped: int = 0
    failed: int = 0

    def add(self, result: Result) -> None:
        if isinstance(result, Done):
            self.done += 1
        elif isinstance(result, Skipped):
            self.skipped += 1
        else:
            self.failed += 1

    def in_words(self, seconds: float) -> str:
        parts = [f"{self.done} denoised in {seconds:.1f} s"]
        if self.skipped:
            parts.append(f"{self.skipped} skipped, {_SKIPPED}")
        if self.failed:
            parts.append(f"{self.failed} failed")
        return ", ".join(parts)
