"""tvdenoise compare"""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import click

from ..base.kinds import File, Kind, Numbers
from ..base.options import Group, option
from ..base.settings import Settings
from ..job.request import SNAPSHOT_AT, Options
from .console import Console
from .options import Command, Messages, filled, options_of
from .study import PATH, Part, blaming, protect, study_options

_DEFAULTS = Settings(tol=1e-6, max_iter=2000)  # the last gap of the table, and enough for `standard` to reach it
_LARGE = 512 * 512  # pixels, above which `standard` takes minutes


@dataclass(frozen=True)
class _Contest:
    methods: str | None = option(
        None, Kind("NAME,..."), Group.EVERYDAY, "Any of standard, specialized and accelerated.", unset="the first two"
    )
    rho: tuple[float, ...] | None = option(
        None, Numbers("X,..."), Group.EVERYDAY, "Run each ADMM method's textbook iteration at each ρ."
    )
    reference: Path | None = option(None, File("CLEAN"), Group.EVERYDAY, "The picture without noise, for PSNR.")

    def contenders(self, settings: Settings) -> list[Settings]:
        """Each method once, or once for each ρ."""
        usual = "standard,accelerated" if settings.tv == "isotropic" else "standard,specialized"
        found = []
        for name in (self.methods or usual).split(","):
            method = name.strip()
            rhos = [None] if self.rho is None or method == "accelerated" else self.rho
            found += [filled(Settings, method=method, rho=rho) for rho in rhos]
        return list(dict.fromkeys(found))


def compare(source: Path, folder: Path) -> int:
    """Run the methods side by side from the same start.

    Writes index.html, which is a page to play with, and convergence.png, iterates.png, solution.png,
    snapshots/, history.csv and summary.json to OUTDIR.

    \b
    Example:
      tvdenoise compare in.png out/ --lam 0.5
    """
    settings, part, messages = filled(Settings, rho=None), filled(Part), filled(Messages)
    options, contest = filled(Options, settings=settings), filled(_Contest)
    contenders = contest.contenders(settings)
    snapshot_at = [k for k in options.snapshot_at or SNAPSHOT_AT if k <= settings.max_iter] or [settings.max_iter]
    written = [folder / name for name in ("convergence.png", "iterates.png", "solution.png", "solution.tif")]
    written += [folder / "index.html", folder / "history.csv", folder / "summary.json"]
    protect([source, contest.reference, *options.files_read], [*written, *folder.glob("snapshots/*_k*")])
    with Console(messages.quiet).listening() as console, blaming(source):
        from ..studies.compare import REFERENCE_TOL, Comparison, entries_for
        from ..studies.subject import Subject

        subject, truth = Subject(source, options, part.crop), None
        if contest.reference is not None:
            with blaming(contest.reference):
                truth = Subject(contest.reference, Options(settings, axes=options.axes), part.crop)
        if math.prod(subject.stack.shape) > _LARGE:
            console.warn(f"{source}: a picture this large takes many minutes; use a part, as in --crop 0,0,400,400")
        comparison = Comparison(subject, truth, settings, folder)
        with console.watching_gap("optimum", REFERENCE_TOL):
            comparison.find_optimum(console.gap)
        if comparison.optimum.gap > REFERENCE_TOL:
            proved = f"{comparison.optimum.gap:.1e}"
            console.warn(f"{source}: the optimum is proved only to {proved}, so the curves end there")
        for entry in entries_for(contenders):
            with console.watching_gap(entry.name, settings.tol):
                comparison.run(entry, snapshot_at, console.gap)
        summary = comparison.write(source)
        for line in comparison.table():
            console.say(line)
        if truth is not None:
            console.say(f"PSNR of the input {summary['input_psnr']:.2f} dB, of the solution {summary['psnr']:.2f} dB")
        console.say(f"pictures and numbers are in {folder}; open {folder / 'index.html'} to explore them")
        if messages.json:
            console.result(json.dumps(summary))
    return 1 if console.results_lost else 0


command = Command(
    compare,
    [
        click.Argument(["source"], type=PATH, metavar="IN"),
        click.Argument(["folder"], type=PATH, metavar="OUTDIR"),
        *options_of(Settings, only="lam linear_solver"),
        *options_of(_Contest),
        *study_options(_DEFAULTS),
        *options_of(Options, only="snapshot_at"),
        *options_of(Messages),
    ],
)
