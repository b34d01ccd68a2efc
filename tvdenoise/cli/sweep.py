"""tvdenoise sweep"""

from dataclasses import dataclass, replace
from pathlib import Path

import click

from ..base.kinds import Numbers
from ..base.options import Group, Usual, option
from ..base.settings import Settings
from ..job.request import Options
from .console import Console
from .options import Command, Messages, filled, options_of, with_kernel
from .study import PATH, Part, blaming, protect, study_options

_SHEET_TOL = Usual(1e-3)  # finer than an eye can see
_PAGES, _SHEETS = (".html", ".htm"), (".png", ".jpg", ".jpeg", ".pdf", ".svg")


@dataclass(frozen=True)
class _Values:
    """Stands in for the main command's `--lam`, where several numbers mean one per channel."""

    lam: tuple[float, ...] | None = option(
        None,
        Numbers("X,...", automatic=True),
        Group.EVERYDAY,
        "The values to show.",
        unset="around the automatic choice",
    )


def sweep(source: Path, output: Path) -> None:
    """Show one picture at several λ: as a page to explore in a browser, or as a contact sheet.

    The page is one file, and needs no network. It shows the command for each strength.

    \b
    Examples:
      tvdenoise sweep in.png page.html
      tvdenoise sweep in.png sheet.png --lam 0.02,0.05,0.1
    """
    settings, part, suffix = with_kernel(filled(Settings)), filled(Part), output.suffix.lower()
    if suffix not in _PAGES + _SHEETS:
        raise click.UsageError(f"{output}: unknown extension; use html for a page, or png, jpg, pdf or svg for a sheet")
    if suffix in _SHEETS and isinstance(settings.tol, Usual):
        settings = replace(settings, tol=_SHEET_TOL)
    options = filled(Options, settings=settings)
    protect([source, *options.files_read], [output])
    with Console(filled(Messages).quiet).listening() as console, blaming(source):
        from ..files.output import check_writable

        if suffix in _PAGES:
            from ..studies.sweep_page import write_sweep
        else:
            from ..studies.contact_sheet import write_sweep

        check_writable(output.parent)
        with console.watching_gap(source.name, settings.tol):
            steps, largest_gap = write_sweep(source, options, part.crop, output, console.gap)
        if largest_gap > settings.tol:
            console.warn(f"{source}: a solve stopped with a gap of {largest_gap:.2g}; raise --max-iter")
        for note in steps[0].recipe.notes:
            console.warn(f"{source}: {note}")
        chosen = "".join(f"; the automatic choice is {step.recipe.as_options()}" for step in steps if step.automatic)
        console.say(f"{source} -> {output}: {len(steps)} values of λ{chosen}")


command = Command(
    sweep,
    [
        click.Argument(["source"], type=PATH, metavar="IN"),
        click.Argument(["output"], type=PATH, metavar="PAGE.html|SHEET.png"),
        *options_of(_Values),
        *options_of(Settings, only="strength refine psf soft background saturation"),
        *study_options(Settings()),
        *options_of(Messages, only="quiet"),
    ],
)
