"""tvdenoise sweep"""

from dataclasses import dataclass
from pathlib import Path

import click

from ..base.kinds import Numbers
from ..base.options import Group, Usual, option
from ..base.settings import Settings
from ..job.request import Options
from .console import Console
from .options import Command, Messages, filled, options_of, with_kernel
from .study import PATH, Part, blaming, protect, study_options

_DEFAULTS = Settings(tol=Usual(1e-3))  # finer than an eye can see


@dataclass(frozen=True)
class _Values:
    """Stands in for the main command's `--lam`, where several numbers mean one per channel."""

    lam: tuple[float, ...] | None = option(
        None,
        Numbers("X,...", automatic=True),
        Group.EVERYDAY,
        "The values to show.",
        unset="eight, around the automatic choice",
    )


def sweep(source: Path, sheet: Path) -> None:
    """Show one picture at several λ, each with a 1:1 crop under it.

    \b
    Example:
      tvdenoise sweep in.png sheet.png --lam 0.02,0.05,0.1
    """
    settings, part = with_kernel(filled(Settings)), filled(Part)
    options = filled(Options, settings=settings)
    if sheet.suffix.lower() not in (".png", ".jpg", ".jpeg", ".pdf", ".svg"):
        raise click.UsageError(f"{sheet}: unknown extension for a sheet; use png, jpg, pdf or svg")
    protect([source, *options.files_read], [sheet])
    with Console(filled(Messages).quiet).listening() as console, blaming(source):
        from ..files.output import check_writable
        from ..studies.contact_sheet import draw_sweep, steps_for
        from ..studies.subject import Subject

        subject = Subject(source, options, part.crop)
        check_writable(sheet.parent)
        steps = steps_for(subject, settings)
        with console.watching_gap(source.name, settings.tol):
            gaps = draw_sweep(subject, steps, settings, sheet, console.gap)
        if max(gaps) > settings.tol:
            console.warn(f"{source}: a solve stopped with a gap of {max(gaps):.2g}; raise --max-iter")
        chosen = "".join(f"; the automatic choice is {step.recipe.as_options()}" for step in steps if step.automatic)
        console.say(f"{source} -> {sheet}: {len(steps)} values of λ{chosen}")


command = Command(
    sweep,
    [
        click.Argument(["source"], type=PATH, metavar="IN"),
        click.Argument(["sheet"], type=PATH, metavar="SHEET.png"),
        *options_of(_Values),
        *options_of(Settings, only="strength refine psf soft background saturation"),
        *study_options(_DEFAULTS),
        *options_of(Messages, only="quiet"),
    ],
)
