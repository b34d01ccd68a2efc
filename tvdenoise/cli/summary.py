"""A file's result, as a line for people and as JSON for programs."""

import json
import math
from dataclasses import dataclass

from .. import __version__
from ..io.paths import PIPE
from ..machine import in_mebibytes
from ..pipeline.treatment import Treatment
from ..run.file import Done, Failed, FileResult, Skipped
from ..run.plan import Task
from ..text import numbers, one_or_all, shell_line, three_digits
from .console import Console

_MOST_SERIES = 4  # in one line
_SKIPPED = "whose outputs exist and keep the settings of their own run (--overwrite redoes them)"


def report(task: Task, result: FileResult, console: Console) -> None:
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
        console.say(f"{files}: {_in_words(result)}")


def _choice(treatment: Treatment, other_options: list[str]) -> str:
    options = shell_line(treatment.words() + other_options)
    if treatment.sigmas is None:
        return options
    noise = f"noise {numbers(treatment.sigmas)}"
    if treatment.span > 1 and any(treatment.sigmas):
        noise += f" ({numbers([three_digits(sigma * treatment.span) for sigma in treatment.sigmas])} levels)"
    return f"{noise}, so {options}" if treatment.chose_lam else f"{options}; {noise}"


def _in_words(done: Done) -> str:
    treatment, record, count = done.treatments[0], done.result.record, len(done.treatments)
    choices = [_choice(each, done.other_options) for each in done.treatments]
    choice = choices[0]
    if done.applied_recipe:
        choice = f"λ = {numbers(treatment.lams)} from {shell_line(done.other_options)}"
    elif len(set(choices)) > 1:
        choice = " | ".join(f"series {k}: {each}" for k, each in enumerate(choices[:_MOST_SERIES], 1))
        if count > _MOST_SERIES:
            choice += f" | and {count - _MOST_SERIES} more series, which --json lists"
    proof = f"gap {record.gap:.1e} after {record.iteration} iterations"
    if done.tiled_under is not None:
        proof += f" in tiles under --memory {in_mebibytes(done.tiled_under)}"
    if done.tiled_under is not None and treatment.model.spreads_light:
        proof += ", for each tile and not for the whole"
    if treatment.settings.refine:
        proof += ", which proves the TV result and not the refined picture"
    if count > 1:
        proof += f" over {count} series"
    line = f"{choice}; {proof}, {done.seconds:.2f} s"
    if done.left_alone:
        line += f"; not pictures, and left as they were: {', '.join(dict.fromkeys(done.left_alone))}"
    if done.applied_recipe and not any(treatment.lams):
        return f"{line}; nothing was smoothed"
    if done.lam_over_noise == math.inf:
        return f"{line}; no noise was found that calls for this λ"
    if done.lam_over_noise is not None:
        times = float(f"{done.lam_over_noise:.1g}")  # it is known to one digit
        return f"{line}; this λ is about {times:g} times what the noise calls for"
    if (
        treatment.sigmas is not None
        and not any(treatment.sigmas)
        and not any(any(each.lams) for each in done.treatments)
    ):
        is_repaired = any(each.changes_pixels for each in done.treatments)
        outcome = "pixels were repaired but not smoothed" if is_repaired else "nothing was smoothed"
        return f"{line}; no noise was certain, so {outcome}: try --sigma, or tvdenoise sweep"
    if treatment.uncertain:
        return f"{line}; grain that may be texture was kept: for more, try --strength 2, --sigma, or tvdenoise sweep"
    return line


def _finite(value: float | tuple[float, ...] | None) -> object:
    """JSON has no infinity."""
    if isinstance(value, tuple):
        return [_finite(each) for each in value]
    return value if value is not None and math.isfinite(value) else None


def _treatment_fields(treatment: Treatment) -> dict[str, object]:
    settings = treatment.settings
    return {
        "lam": treatment.reported_lam,
        "sigma": treatment.reported_sigma,
        "color": treatment.color,
        "bayer": treatment.period is not None,
        "noise": treatment.noise,
        "specks": treatment.specks,
        "fill": settings.fill,
        "destripe": treatment.destripe,
        "refine": settings.refine,
        "psf": None if settings.psf is None else settings.psf.text,
        "soft": one_or_all(settings.soft),
        "roughness": one_or_all(settings.roughness),
        "background": _finite(one_or_all(settings.background)),
        "saturation": _finite(settings.saturation),
        "nodata": _finite(settings.nodata),
    }


def as_json(task: Task, result: FileResult) -> str:
    files = {"input": str(task.input), "output": str(task.output), "version": __version__}
    if isinstance(result, Failed):
        return json.dumps({**files, "status": "failed", "error": result.error})
    if isinstance(result, Skipped):
        return json.dumps({**files, "status": "skipped"})
    record = result.result.record
    fields = {
        **files,
        "status": "ok",
        **_treatment_fields(result.treatments[0]),
        "method": result.treatments[0].method().name,
        "iterations": record.iteration,
        "objective": record.objective,
        "gap": record.gap,
        "converged": result.result.converged,
        "seconds": round(result.seconds, 6),
        "tiled": result.tiled_under is not None,
        "options": result.words,
    }
    if len(result.treatments) > 1:
        fields["series"] = [_treatment_fields(treatment) for treatment in result.treatments]
    return json.dumps(fields)


@dataclass
class Tally:
    """How the files of a folder fared."""

    done: int = 0
    skipped: int = 0
    failed: int = 0
    passed_over: int = 0  # files that are no pictures, or of a kind that is not read

    def add(self, result: FileResult) -> None:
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
        if self.passed_over:
            parts.append(f"{self.passed_over} passed over as not pictures that tvdenoise reads")
        return ", ".join(parts)
