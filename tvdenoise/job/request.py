"""What is asked for each file."""

from dataclasses import dataclass
from pathlib import Path

from ..base import machine
from ..base.kinds import Count, Counts, File, Flag, Letters, OneOf, SettingError, Size
from ..base.options import Group, as_words, check_options, option
from ..base.settings import Settings
from ..base.text import numbers

SNAPSHOT_AT = (10, 30, 50, 100)


@dataclass(frozen=True)
class Options:
    """What holds for every file of a command."""

    settings: Settings
    weights: Path | None = option(
        None, File("MAP"), Group.MODEL, "A grey image or array that multiplies λ locally; 0 protects."
    )
    mask: Path | None = option(None, File("FILE"), Group.MEANING, "Pixels that are not zero in this file are missing.")
    residual: Path | None = option(
        None, File("FILE"), Group.WATCHING, "Write what was taken away, input minus output. A folder, for a folder."
    )
    axes: str | None = option(
        None,
        Letters("LETTERS"),
        Group.MEANING,
        "What the stored axes are, such as YXC or TZCYX. C is channels that stay apart, and S is RGB or RGBA.",
        unset="from the file",
    )
    dtype: str | None = option(
        None,
        OneOf("TYPE", ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64")),
        Group.MEANING,
        "The output's type, such as uint16 or float32. Floats keep the stored units, and are not rounded.",
        unset="the input's",
    )
    quality: int | None = option(
        None,
        Count(most=100),
        Group.FILES,
        "Of JPEG, WebP, AVIF and JPEG XL; in the last three, 100 is lossless.",
        unset="95 to 98",
    )
    strip: bool = option(False, Flag(), Group.FILES, "Drop metadata that does not affect the picture.")
    max_pixels: int = option(10**9, Size("N", 1000, "2000000000 or 2G"), Group.RESOURCES, "Refuse larger files.")
    memory: int | None = option(
        None, Size("SIZE"), Group.RESOURCES, "Cap the memory, with tiles if need be.", unset="3/4 of what is free"
    )
    snapshot_at: tuple[int, ...] | None = option(
        None,
        Counts("K,..."),
        Group.WATCHING,
        "Show these iterations, and run on to them.",
        unset=f"those of {numbers(SNAPSHOT_AT)} that the run reaches",
    )

    def __post_init__(self) -> None:
        check_options(self)
        if self.memory is not None and self.memory < machine.SMALLEST_CAP:
            least = machine.in_units(machine.SMALLEST_CAP)
            raise SettingError("memory", f"is too small for the program itself; give {least} or more")

    def shaping_words(self) -> list[str]:
        """The options that change the picture, beside the settings, as they would be typed."""
        return as_words(self, left_out={"residual", "strip", "max_pixels", "memory", "snapshot_at"})

    @property
    def files_read(self) -> list[Path]:
        """The files that the options name."""
        named = [self.weights, self.mask, None if self.settings.psf is None else Path(self.settings.psf.text)]
        return [path for path in named if path is not None]


@dataclass(frozen=True)
class Reports:
    """Where the records of a run go."""

    snapshots: Path | None = option(None, File("DIR"), Group.WATCHING, "Write iterates, and the last one, as images.")
    plot: Path | None = option(
        None, File("FILE"), Group.WATCHING, "Draw objective, gap and residuals, as PNG, SVG or PDF."
    )
    history: Path | None = option(None, File("FILE.csv"), Group.WATCHING, "Write the plot's numbers.")

    def __post_init__(self) -> None:
        if self.plot is not None and self.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise SettingError("plot", f"{self.plot}: unknown extension; use png, svg or pdf")

    def __bool__(self) -> bool:
        return any((self.snapshots, self.plot, self.history))


@dataclass(frozen=True)
class Task:
    input: Path
    output: Path
    extension: str | None  # None: the input's own format
    reports: Reports
    residual: Path | None = None
    skip: bool = False  # the output exists
    warning: str | None = None  # to be given if it is skipped
    notice: str | None = None  # a warning to be given if it is done
    stamp: int | None = None  # when an input that is to be replaced was last changed
    slices: tuple["Task", ...] = ()  # if the input is the first of several that make one stack: all of them

    @property
    def members(self) -> tuple["Task", ...]:
        """A task for each file."""
        return self.slices or (self,)

    @property
    def files_written(self) -> list[Path]:
        """All but the snapshots, and the other slices."""
        return [
            path for path in (self.output, self.residual, self.reports.plot, self.reports.history) if path is not None
        ]
