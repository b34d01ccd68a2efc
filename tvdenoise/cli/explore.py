"""The commands `tvdenoise sweep` and `tvdenoise compare`."""

import contextlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click

from ..errors import SettingError
from ..options import Counts, File, Group, Kind, Numbers, OneOf, Usual, check_options, option
from ..run.options import FileOptions
from ..settings import ADMM_METHODS, Settings
from .console import Console
from .options import Command, Messages, filled, options_of, with_kernel

PATH = click.Path(path_type=Path, readable=False)

_SHEET_TOL = Usual(1e-3)  # finer than an eye can see
_PAGES, _SHEETS = (".html", ".htm"), (".png", ".jpg", ".jpeg", ".pdf", ".svg")

_DEFAULTS = Settings(tol=1e-6, max_iter=2000)  # the last gap of the table, and enough for `standard` to reach it
_LARGE = 512 * 512  # pixels, above which `standard` takes minutes


@dataclass(frozen=True)
class _Cropping:
    crop: tuple[int, int, int, int] | None = option(
        None, Counts("LEFT,TOP,WIDTH,HEIGHT", least=0), Group.EVERYDAY, "Use only this part of the picture."
    )

    def __post_init__(self) -> None:
        check_options(self)
        if self.crop is not None and (len(self.crop) != 4 or 0 in self.crop[2:]):
            raise SettingError("crop", "needs LEFT,TOP,WIDTH,HEIGHT in pixels, such as 0,0,256,256")


def study_options(defaults: Settings) -> list[click.Parameter]:
    """Those that both studies take."""
    return [
        *options_of(_Cropping),
        *options_of(
            Settings,
            only="volume sigma noise specks fill destripe bayer nodata color tv axis_weights tol max_iter threads",
            defaults=defaults,
        ),
        *options_of(FileOptions, only="weights mask axes"),
    ]


def protect(source: Path, others: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    """Refuse before any work if an output would replace the source or another input."""
    from ..run.plan import PlanError, Write, check_collisions

    try:
        check_collisions([source, *filter(None, others)], [Write(path, source) for path in outputs])
    except PlanError as error:
        raise click.UsageError(str(error)) from error


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Work on that file, and report a failure as one line about it. What is written gets its names at the end."""
    from ..errors import describe
    from ..io.output import outputs_of

    try:
        with outputs_of([path]):
            yield
    except click.ClickException:
        raise
    except Exception as error:
        raise click.ClickException(f"{path}: {describe(error, path)}") from error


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
    settings, part, suffix = with_kernel(filled(Settings)), filled(_Cropping), output.suffix.lower()
    if suffix not in _PAGES + _SHEETS:
        raise click.UsageError(f"{output}: unknown extension; use html for a page, or png, jpg, pdf or svg for a sheet")
    if suffix in _SHEETS and isinstance(settings.tol, Usual):
        settings = replace(settings, tol=_SHEET_TOL)
    options = filled(FileOptions, settings=settings)
    protect(source, options.files_read, [output])
    with Console(filled(Messages).quiet).listening() as console:
        with blaming(source):
            from ..io.output import check_writable

            if suffix in _PAGES:
                from ..explore.sweep_page import write_sweep
            else:
                from ..explore.sweep_sheet import write_sweep

            check_writable(output.parent)
            with console.watching_gap(source.name, settings.tol):
                steps, largest_gap, warnings = write_sweep(source, options, part.crop, output, console.gap)
        if largest_gap > settings.tol:
            console.warn(f"{source}: a solve stopped with a gap of {largest_gap:.2g}; raise --max-iter")
        for note in (*warnings, *steps[0].treatment.notes):
            console.warn(f"{source}: {note}")
        chosen = "".join(f"; the automatic choice is {step.treatment.as_options()}" for step in steps if step.automatic)
        console.say(f"{source} -> {output}: {len(steps)} values of λ{chosen}")


sweep_command = Command(
    sweep,
    [
        click.Argument(["source"], type=PATH, metavar="IN"),
        click.Argument(["output"], type=PATH, metavar="PAGE.html|SHEET.png"),
        *options_of(_Values),
        *options_of(Settings, only="strength refine psf soft roughness background saturation"),
        *study_options(Settings()),
        *options_of(Messages, only="quiet"),
    ],
)


@dataclass(frozen=True)
class _Contest:
    methods: str | None = option(
        None, Kind("NAME,..."), Group.EVERYDAY, "Any of standard, specialized and accelerated.", unset="the first two"
    )
    rho: tuple[float, ...] | None = option(
        None, Numbers("X,..."), Group.EVERYDAY, "Run each ADMM method's textbook iteration at each ρ."
    )
    reference: Path | None = option(None, File("CLEAN"), Group.EVERYDAY, "The picture without noise, for PSNR.")
    format: str = option("png", OneOf("png|svg|pdf"), Group.EVERYDAY, "The format of the two figures.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "format", self.format.lower().removeprefix("."))  # as the main command takes it
        check_options(self)

    def contenders(self, settings: Settings) -> list[Settings]:
        """Each method once, or once for each ρ."""
        usual = "standard,accelerated" if settings.tv == "isotropic" else "standard,specialized"
        found = []
        for name in (self.methods or usual).split(","):
            method = name.strip()
            rhos = [None] if self.rho is None or method not in ADMM_METHODS else self.rho
            found += [filled(Settings, method=method, rho=rho) for rho in rhos]
        return list(dict.fromkeys(found))


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first and last columns are words, and go flush left. The figures between them go flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]) for row in rows]


def compare(source: Path, folder: Path) -> int:
    """Run the methods side by side from the same start.

    Writes index.html, which is a page to play with, the figures convergence.png and iterates.png, and
    solution.png, snapshots/, history.csv and summary.json to OUTDIR.

    \b
    Example:
      tvdenoise compare in.png out/ --lam 0.1 --format svg
    """
    settings, part, messages = filled(Settings, rho=None), filled(_Cropping), filled(Messages)
    options, contest = filled(FileOptions, settings=settings), filled(_Contest)
    contenders = contest.contenders(settings)
    figures = [f"convergence.{contest.format}", f"iterates.{contest.format}"]
    names = [*figures, "solution.png", "solution.tif", "index.html", "history.csv", "summary.json"]
    written = [folder / name for name in names]
    protect(source, [contest.reference, *options.files_read], [*written, *folder.glob("snapshots/*_k*")])
    with Console(messages.quiet).listening() as console:
        with blaming(source):
            from ..explore.compare import REFERENCE_TOL, Comparison
            from ..explore.contenders import contenders_for, table, verdict
            from ..explore.subject import Subject

            subject, truth = Subject(source, options, part.crop), None
            if contest.reference is not None:
                with blaming(contest.reference):
                    truth = subject.reference(contest.reference)
            if math.prod(subject.stack.shape) > _LARGE:
                console.warn(f"{source}: a picture this large takes many minutes; use a part, as in --crop 0,0,400,400")
            comparison = Comparison(subject, truth, settings, folder)
            with console.watching_gap("optimum", REFERENCE_TOL):
                comparison.find_optimum(console.gap)
            if comparison.optimum.gap > REFERENCE_TOL:
                proved = f"{comparison.optimum.gap:.1e}"
                console.warn(f"{source}: the solution that iterates are held against has a gap of {proved}")
            for contender in contenders_for(contenders):
                with console.watching_gap(contender.name, settings.tol):
                    comparison.run(contender, console.gap)
            summary = comparison.write(source, contest.format)
        for line in (*_aligned(table(comparison.contenders)), verdict(comparison.contenders)):
            console.say(line)
        if truth is not None:
            console.say(f"PSNR of the input {summary['input_psnr']:.2f} dB, of the solution {summary['psnr']:.2f} dB")
        console.say(f"pictures and numbers are in {folder}; open {folder / 'index.html'} to explore them")
        if messages.json:
            console.result(json.dumps(summary))
    return 1 if console.results_lost else 0


compare_command = Command(
    compare,
    [
        click.Argument(["source"], type=PATH, metavar="IN"),
        click.Argument(["folder"], type=PATH, metavar="OUTDIR"),
        *options_of(Settings, only="lam linear_solver"),
        *options_of(_Contest),
        *study_options(_DEFAULTS),
        *options_of(FileOptions, only="snapshot_at"),
        *options_of(Messages),
    ],
)
