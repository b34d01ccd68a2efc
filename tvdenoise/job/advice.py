"""What a user should be told about a file that was denoised."""

from collections.abc import Sequence

from ..base.settings import Settings
from ..planes.stack import Source
from ..restore.apply import Outcome
from .result import Summary


def about_the_solve(summary: Summary, outcomes: Sequence[Outcome], settings: Settings) -> list[str]:
    warnings = []
    if not summary.converged:
        record = summary.record
        remedy = "--max-iter" if record.iteration >= settings.max_iter else "--memory"
        reached = f"after {record.iteration} iterations with a gap of {record.gap:.2g}, not {settings.tol:g}"
        warnings.append(f"stopped {reached}; raise {remedy} or --tol")
    if settings.lam is not None and all(outcome.flat for outcome in outcomes):
        warnings.append("λ is too large for this image and leaves it flat; lower --lam, or leave it out")
    return warnings


def about_unmet_options(source: Source, settings: Settings) -> list[str]:
    warnings = []
    if settings.volume and len(source.shape) == 2:
        warnings.append("has no third axis for --volume, and was denoised as a plane")
    if settings.color == "opponent" and not source.rgb and source.channels > 1:
        warnings.append("is not RGB, so its channels were kept apart despite --color opponent")
    return warnings
