"""The command's options beside the settings: which files it is about, and what holds for each of them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .. import machine
from ..errors import SettingError
from ..io.paths import is_folder, is_store
from ..options import Count, Counts, File, Flag, Group, Kind, Letters, OneOf, Size, as_words, check_options, option
from ..settings import Settings
from ..text import numbers

if TYPE_CHECKING:
    from ..pipeline.treatment import Treatment

SNAPSHOT_AT = (10, 30, 50, 100)


@dataclass(frozen=True)
class FileOptions:
    """What holds for every file of a command."""

    settings: Settings
    together: bool = option(False, Flag(), Group.RECIPES, "Measure all the inputs as one, and treat them alike.")
    recipe: Path | None = option(
        None, File("FILE.json"), Group.RECIPES, "Apply a saved recipe, without measuring again."
    )
    shared: "Treatment | None" = None  # that recipe once it is read, or the one that was measured together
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
        "What the stored axes are, such as YXC or TZCYX. C is channels that stay apart, S is RGB or RGBA, "
        "and Q is any other axis.",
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
        named = [
            self.weights,
            self.mask,
            self.recipe,
            None if self.settings.psf is None else Path(self.settings.psf.text),
        ]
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
class Request:
    """Which files a command is about, and who is to run it."""

    inputs: Sequence[Path]
    output: str  # as typed, since a trailing slash means a folder
    reports: Reports
    recursive: bool = option(False, Flag(), Group.EVERYDAY, "Go into subfolders, and mirror them.")
    overwrite: bool = option(False, Flag(), Group.EVERYDAY, "Replace outputs that exist in a folder, and inputs.")
    format: str | None = option(None, Kind("EXT"), Group.FILES, "Write this format, whatever the input's.")
    slices: bool = option(
        False, Flag(), Group.MEANING, "The files of each folder are the slices of one stack, in natural order."
    )
    save_recipe: Path | None = option(
        None,
        File("FILE.json"),
        Group.RECIPES,
        "Write all that was chosen and measured, with a sentence for your methods. For a folder, add --together.",
    )
    scheduler: str | None = option(None, Kind("ADDRESS"), Group.RESOURCES, "Send the work to a Dask cluster.")

    @property
    def extension(self) -> str | None:
        return None if self.format is None else self.format.lower().removeprefix(".")

    @property
    def output_ends_with_slash(self) -> bool:
        return self.output.endswith(("/", os.sep))

    @property
    def into_folder(self) -> bool:
        if (self.output_ends_with_slash or os.path.isdir(self.output)) and not is_store(Path(self.output)):
            return True
        return len(self.inputs) > 1 or is_folder(self.inputs[0])


def snapshot_stem(method: str, iteration: int) -> str:
    return f"{method}_k{iteration:04d}"


def is_snapshot_of(method: str, name: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(method)}_k\d{{4,}}\.(png|tif)", name))
