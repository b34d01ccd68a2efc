"""The main command."""

import contextlib
import itertools
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .. import __version__
from ..io.paths import PIPE
from ..run.options import FileOptions, Reports, Request
from ..settings import Settings
from .console import Console, is_terminal
from .options import Command, Messages, expanded, filled, options_of, with_kernel

if TYPE_CHECKING:
    from ..run.plan import Plan

_EPILOG = """\b
Each channel Y becomes the Θ that minimises, to within a proved gap,
  ½‖Y − Θ‖² + λ · Σ ( |Θ[i,j] − Θ[i+1,j]| + |Θ[i,j] − Θ[i,j+1]| )
Integer pixels are scaled to 0–1, so λ means the same at every depth. Floats are used as they stand.

\b
Other commands, each with a --help of its own:
  tvdenoise sweep in.png sheet.png      see what each λ does
  tvdenoise compare in.png out/         the ADMM methods side by side

Exit status: 0 done, 1 a file failed, 2 wrong call, 130 interrupted."""


def denoise(paths: tuple[str, ...]) -> int:
    """Remove noise from images by total variation.

    \b
    Examples:
      tvdenoise in.png out.png              choose the strength from the image
      tvdenoise in.png out.png --lam 0.1    smooth this strongly
      tvdenoise photos/ out/ --recursive    a folder and its subfolders
      tvdenoise cells/ out/ --together      the same treatment for every file

    IN is one or more files or folders, and OUT a file or a folder; - is standard input or output.
    """
    if len(paths) < 2:
        raise click.UsageError("give an input and an output, as in: tvdenoise in.png out.png")
    options, messages = filled(FileOptions, settings=with_kernel(filled(Settings))), filled(Messages)
    inputs = [Path(path) for path in expanded(paths[:-1])]
    output = "-" if paths[-1] == "/dev/stdout" else paths[-1]
    request = filled(Request, inputs=inputs, output=output, reports=filled(Reports))
    _check_combination(request, options, messages)

    from ..errors import ClusterError, describe
    from ..run.finding import NoImagesError
    from ..run.plan import PlanError, plan

    try:
        with Console(messages.quiet).listening() as console:
            if options.recipe is None and not options.together:
                planned = plan(request, options)
            else:
                from .recipes import plan_with_recipe  # it imports every stage

                planned, options = plan_with_recipe(request, options, console)
            return _carry_out(planned, request, options, console, messages.json)
    except PlanError as error:
        raise click.UsageError(str(error)) from error
    except NoImagesError as error:
        raise click.ClickException(str(error)) from error
    except (ClusterError, OSError) as error:
        raise click.ClickException(describe(error)) from error


def _check_combination(request: Request, options: FileOptions, messages: Messages) -> None:
    if options.snapshot_at is not None:
        if request.reports.snapshots is None:
            raise click.UsageError("--snapshot-at needs a place for the pictures; add --snapshots DIR")
        if max(options.snapshot_at) > options.settings.max_iter:
            raise click.UsageError(f"--snapshot-at {max(options.snapshot_at)} is past --max-iter; raise that")
    for name, path in (("weights", options.weights), ("mask", options.mask)):
        if path is not None and not path.exists():
            raise click.UsageError(f"--{name} {path}: no such file; check the name")
    if request.output == "-" and (messages.json or is_terminal(sys.stdout)):
        other = "--json is printed" if messages.json else "a terminal is"
        raise click.UsageError(f"the image cannot go to standard output, where {other}; name an output file")
    if request.scheduler and PIPE in (*request.inputs, Path(request.output)):
        raise click.UsageError("--scheduler needs files that its workers can see, not -; name the files")


def _carry_out(planned: "Plan", request: Request, options: FileOptions, console: Console, as_json: bool) -> int:
    from ..run.batch import run_plan
    from ..run.file import Failed, Skipped
    from ..run.plan import Task
    from . import summary

    began, tally = time.perf_counter(), summary.Tally(passed_over=planned.findings.passed_over)
    for warning in planned.findings.warnings:
        console.warn(warning)
    tasks = planned.tasks
    unreadable = [(Task(folder, Path(request.output)), Failed(error)) for folder, error in planned.findings.unreadable]
    if len(tasks) == 1:
        bar = console.watching_gap(tasks[0].input.name, options.settings.tol)
    else:
        bar = console.counting_files(len(tasks))
    with bar, contextlib.closing(run_plan(planned, options, request.scheduler, console.gap)) as results:
        for task, result in itertools.chain(unreadable, results):
            summary.report(task, result, console)
            console.file_done()
            for member in task.members:
                own = Skipped() if member.skip else result
                tally.add(own)
                if as_json:
                    console.result(summary.as_json(member, own))
    if request.into_folder:
        console.say(tally.in_words(time.perf_counter() - began))
    return 1 if tally.failed or console.results_lost else 0


command = Command(
    denoise,
    [
        click.Argument(["paths"], nargs=-1, metavar="IN... OUT"),
        *options_of(Settings),
        *options_of(Request),
        *options_of(Reports),
        *options_of(FileOptions),
        *options_of(Messages),
    ],
    _EPILOG,
)
click.version_option(__version__, message="tvdenoise %(version)s")(command)
