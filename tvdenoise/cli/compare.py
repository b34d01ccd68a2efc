"""tvdenoise compare"""

import json
import math
from pathlib import Path
from typing import Any

import click

from ..batch.options import SNAPSHOT_AT, Options
from . import options as shared
from .console import Console
from .options import PATH, Numbers
from .study import blaming, crop_from, protect

_LARGE = 512 * 512  # pixels


@click.command(context_settings=shared.CONTEXT, no_args_is_help=True)
@click.argument("source", type=PATH, metavar="IN")
@click.argument("folder", type=PATH, metavar="OUTDIR")
@shared.lam
@click.option(
    "--methods", metavar="NAME,...", help="Any of standard, specialized and accelerated.  [default: the first two]"
)
@click.option("--rho", type=Numbers(), metavar="X,...", help="Run each ADMM method's textbook iteration at each ρ.")
@click.option("--reference", type=PATH, metavar="CLEAN", help="The picture without noise, for PSNR.")
@click.option(
    "--snapshot-at", type=Numbers(int, 1), metavar="K,...", help="The iterates to show.  [default: 10,30,50,100]"
)
@shared.crop
@shared.model
@shared.stopping(1e-6, 2000)
@shared.linear_solver
@shared.threads
@click.option("--json", "as_json", is_flag=True, help="Print the summary on standard output.")
@shared.quiet
def command(source: Path, folder: Path, **given: Any) -> None:
    """Run the methods side by side from the same start.

    Writes convergence.png, iterates.png, solution.png, snapshots/, history.csv and summary.json to OUTDIR.

    \b
    Example:
      tvdenoise compare in.png out/ --lam 0.5
    """
    settings, crop, clean = shared.settings_from(given, rho=None), crop_from(given), given["reference"]
    default = "standard,accelerated" if settings.tv == "isotropic" else "standard,specialized"
    methods = dict.fromkeys(name.strip() for name in (given["methods"] or default).split(","))
    contenders = [
        shared.settings_from(given, method=method, rho=rho)
        for method in methods
        for rho in (dict.fromkeys(given["rho"]) if given["rho"] and method != "accelerated" else [None])
    ]
    snapshot_at = [k for k in given["snapshot_at"] or SNAPSHOT_AT if k <= settings.max_iter] or [settings.max_iter]
    written = [folder / name for name in ("convergence.png", "iterates.png", "solution.png", "solution.tif")]
    protect((source, clean, given["weights"]), [*written, *folder.glob("snapshots/*_k*")])
    with Console(given["quiet"]).listening() as console, blaming(source):
        from ..studies.compare import REFERENCE_TOL, Comparison, entries_for
        from ..studies.subject import Subject

        subject, truth = Subject(source, Options(settings, given["weights"]), crop), None
        if clean:
            with blaming(clean):
                truth = Subject(clean, Options(settings), crop)
        if math.prod(subject.stack.shape) > _LARGE:
            console.warn(f"{source}: a picture this large takes many minutes; use a part, as in --crop 0,0,400,400")
        comparison = Comparison(subject, truth, settings, folder)
        with console.watching_gap("optimum", REFERENCE_TOL):
            comparison.find_optimum(console.gap)
        if comparison.optimum.gap > REFERENCE_TOL:
            console.warn(
                f"{source}: the optimum is proved only to {comparison.optimum.gap:.1e}, so the curves end there"
            )
        for entry in entries_for(contenders):
            with console.watching_gap(entry.name, settings.tol):
                comparison.run(entry, snapshot_at, console.gap)
        summary = comparison.write(source)
        for line in comparison.table():
            console.say(line)
        if truth:
            console.say(f"PSNR of the input {summary['input_psnr']:.2f} dB, of the solution {summary['psnr']:.2f} dB")
        console.say(f"pictures and numbers are in {folder}")
    if given["as_json"]:
        print(json.dumps(summary))
