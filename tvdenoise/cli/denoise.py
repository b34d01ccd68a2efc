"""The main command."""

import contextlib
import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .. import __version__, machine
from ..batch.options import MAX_PIXELS, PIPE, SNAPSHOT_AT, Options, Reports, Result, Task
from ..reports.text import numbers
from ..settings import METHODS, Settings
from . import options as shared
from .console import Console
from .options import PATH, Numbers, Size

if TYPE_CHECKING:
    from ..batch.plan import Request

_EXAMPLES = """\b
Examples:
  tvdenoise in.png out.png                   choose λ from the image
  tvdenoise in.png out.png --lam 0.5         strong smoothing
  tvdenoise photos/ out/ --recursive         a folder and its subfolders
  tvdenoise stack.tif out.tif --volume       along z too
  tvdenoise sweep in.png sheet.png           see what each λ does
  tvdenoise compare in.png out/ --lam 0.5    the methods side by side

Exit status: 0 done, 1 a file failed, 2 wrong call, 130 interrupted."""


@click.command(context_settings=shared.CONTEXT, epilog=_EXAMPLES, no_args_is_help=True)
@click.argument("paths", nargs=-1, metavar="IN... OUT")
@shared.lam
@shared.model
@click.option("--recursive", is_flag=True, help="Go into subfolders, and mirror them.")
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist in a folder, and inputs.")
@click.option("--format", "extension", metavar="EXT", help="Write this format, whatever the input's.")
@click.option("--quality", type=click.IntRange(1, 100), metavar="N", help="Of JPEG and WebP.  [default: 97 and 95]")
@click.option("--strip", is_flag=True, help="Drop metadata that does not affect the picture.")
@click.option(
    "--max-pixels", type=Size(1000, "2000000000 or 2G"), metavar="N", help="Refuse larger files.  [default: 1G]"
)
@click.option(
    "--memory",
    type=Size(1024, "1G or 800M"),
    metavar="SIZE",
    help="Cap the memory, with tiles if need be.  [default: 3/4 of what is free]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Send the work to a Dask cluster.")
@click.option("--method", type=click.Choice(METHODS), help="All reach the same answer.  [default: accelerated]")
@shared.stopping(Settings.tol, Settings.max_iter)
@click.option("--rho", type=float, metavar="X", help="Run an ADMM method's textbook iteration with this ρ.")
@shared.linear_solver
@shared.threads
@click.option("--snapshots", type=PATH, metavar="DIR", help="Write iterates, and the last one, as images.")
@click.option(
    "--snapshot-at",
    type=Numbers(int, 1),
    metavar="K,...",
    help=f"Run on to these iterations.  [default: those of {numbers(SNAPSHOT_AT)} that the run reaches]",
)
@click.option("--plot", type=PATH, metavar="FILE", help="Draw objective, gap and residuals, as PNG, SVG or PDF.")
@click.option("--history", type=PATH, metavar="FILE.csv", help="Write the plot's numbers.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a file on standard output.")
@shared.quiet
@click.version_option(__version__, message="tvdenoise %(version)s")
def command(**given: Any) -> int:
    """Remove noise from images by total variation. Each channel Y becomes the Θ that minimises

    \b
        ½‖Y − Θ‖² + λ · Σ ( |Θ[i,j] − Θ[i+1,j]| + |Θ[i,j] − Θ[i,j+1]| )

    to within a proved gap. Integer pixels are scaled to 0–1, so λ means the same at every depth: 0.02 is light,
    0.1 is strong, and 0 returns the input. Floats are used as they stand.

    IN is one or more files or folders, and OUT a file or a folder; - is standard input or output.
    """
    options, request = _options(given), _request(given)
    from ..batch.errors import ClusterError, describe
    from ..batch.plan import NoImagesError, PlanError, plan

    try:
        tasks = plan(request)
        with Console(given["quiet"]).listening() as console:
            return _carry_out(tasks, options, given, console, request.into_folder)
    except PlanError as error:
        raise click.UsageError(str(error)) from error
    except NoImagesError as error:
        raise click.ClickException(str(error)) from error
    except BrokenPipeError:
        raise
    except (ClusterError, OSError) as error:
        raise click.ClickException(describe(error)) from error


def _options(given: dict[str, Any]) -> Options:
    settings, snapshot_at = shared.settings_from(given), given["snapshot_at"]
    if snapshot_at and not given["snapshots"]:
        raise click.UsageError("--snapshot-at needs a place for the pictures; add --snapshots DIR")
    if snapshot_at and max(snapshot_at) > settings.max_iter:
        raise click.UsageError(f"--snapshot-at {max(snapshot_at)} is past --max-iter; raise that")
    if given["memory"] and given["memory"] < machine.SMALLEST_CAP:
        raise click.UsageError(
            f"--memory is too small for the program itself; give {machine.in_units(machine.SMALLEST_CAP)} or more"
        )
    if given["weights"] and not given["weights"].exists():
        raise click.UsageError(f"--weights {given['weights']}: no such file; check the name")
    max_pixels = given["max_pixels"] or MAX_PIXELS
    return Options(
        settings, given["weights"], given["quality"], given["strip"], max_pixels, given["memory"], snapshot_at
    )


def _request(given: dict[str, Any]) -> "Request":
    from ..batch.plan import Request
    from ..files.formats import EXTENSIONS, KNOWN

    if len(given["paths"]) < 2:
        raise click.UsageError("give an input and an output, as in: tvdenoise in.png out.png")
    *inputs, output = given["paths"]
    extension = given["extension"] and given["extension"].lower().removeprefix(".")
    if extension is not None and extension not in EXTENSIONS:
        raise click.UsageError(f"--format {given['extension']} is unknown; use {KNOWN}")
    if given["plot"] and given["plot"].suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError(f"--plot {given['plot']}: unknown extension; use png, svg or pdf")
    if output == "-" and (given["as_json"] or sys.stdout.isatty()):
        other = "--json is printed" if given["as_json"] else "a terminal is"
        raise click.UsageError(f"the image cannot go to standard output, where {other}; name an output file")
    if given["scheduler"] and "-" in given["paths"]:
        raise click.UsageError("--scheduler needs files that its workers can see, not -; name the files")
    reports = Reports(given["snapshots"], given["plot"], given["history"])
    return Request(
        [*map(Path, inputs)], output, extension, given["recursive"], given["overwrite"], reports, given["weights"]
    )


def _carry_out(tasks: list[Task], options: Options, given: dict[str, Any], console: Console, folder: bool) -> int:
    began, counts = time.perf_counter(), Counter[str]()
    from ..batch.run import run_tasks

    single = len(tasks) == 1
    bar = (
        console.watching_gap(tasks[0].input.name, options.settings.tol)
        if single
        else console.counting_files(len(tasks))
    )
    with bar, contextlib.closing(run_tasks(tasks, options, given["scheduler"], console.gap)) as results:
        for task, result in results:
            counts[result.status] += 1
            _report(task, result, console)
            if given["as_json"]:
                line = {"input": str(task.input), "output": str(task.output), "status": result.status}
                print(json.dumps(line | result.facts), flush=True)
    if folder:
        parts = [f"{counts['ok']} denoised in {time.perf_counter() - began:.1f} s"]
        parts += [f"{counts['skipped']} skipped because the output exists (--overwrite redoes them)"] * bool(
            counts["skipped"]
        )
        console.say(", ".join(parts + [f"{counts['failed']} failed"] * bool(counts["failed"])))
    return int(counts["failed"] > 0)


def _report(task: Task, result: Result, console: Console) -> None:
    name, facts = "standard input" if task.input == PIPE else task.input, result.facts
    for warning in result.warnings:
        console.warn(f"{name}: {warning}")
    if result.status == "failed":
        console.error(f"{name}: {facts['error']}")
    elif result.status == "ok":
        lam, sigma = (
            numbers(value if isinstance(value, list) else [value or 0]) for value in (facts["lam"], facts["sigma"])
        )
        choice = f"--lam {lam}" + " --color opponent" * (facts["color"] == "opponent")
        choice = choice if facts["sigma"] is None else f"noise {sigma}, so {choice}"
        proof = f"gap {facts['gap']:.1e} after {facts['iterations']} iterations{' in tiles' * facts['tiled']}"
        console.say(f"{name} -> {task.output}: {choice}; {proof}, {facts['seconds']:.2f} s")
    console.file_done()
