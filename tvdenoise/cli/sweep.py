"""tvdenoise sweep"""

from pathlib import Path
from typing import Any

import click

from ..batch.options import Options
from ..reports.text import numbers
from ..settings import Settings
from . import options as shared
from .console import Console
from .options import PATH, Numbers
from .study import blaming, crop_from, protect


@click.command(context_settings=shared.CONTEXT, no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@click.argument("sheet", type=PATH, metavar="SHEET.png")
@click.option(
    "--lam",
    type=Numbers(word="auto"),
    metavar="X,...",
    help="The values to show.  [default: eight, around the automatic choice]",
)
@shared.crop
@shared.model
@shared.stopping(1e-3, Settings.max_iter)
@shared.threads
@shared.quiet
def command(source: Path, sheet: Path, **given: Any) -> None:
    """Show one picture at several λ, each with a 1:1 crop under it.

    \b
    Example:
      tvdenoise sweep in.png sheet.png --lam 0.02,0.05,0.1
    """
    settings, crop = shared.settings_from(given), crop_from(given)
    if sheet.suffix.lower() not in (".png", ".jpg", ".jpeg", ".pdf", ".svg"):
        raise click.UsageError(f"{sheet}: unknown extension for a sheet; use png, jpg, pdf or svg")
    protect((source, given["weights"]), [sheet])
    with Console(given["quiet"]).listening() as console, blaming(source):
        from ..files.atomic import check_writable
        from ..studies.subject import Subject
        from ..studies.sweep import steps_for, sweep

        subject = Subject(source, Options(settings, given["weights"]), crop)
        check_writable(sheet.parent)
        steps = steps_for(subject, settings, settings.lam)
        with console.watching_gap(source.name, settings.tol):
            gaps = sweep(subject, steps, settings, sheet, console.gap)
        if max(gaps) > settings.tol:
            console.warn(f"{source}: a solve stopped with a gap of {max(gaps):.2g}; raise --max-iter")
        chosen = "".join(f"; the automatic choice is {numbers(step.choice.lams)}" for step in steps if step.automatic)
        console.say(f"{source} -> {sheet}: {len(steps)} values of λ{chosen}")
