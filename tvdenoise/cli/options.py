"""The options that the commands share, and the types of their values."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..settings import COLORS, LINEAR_SOLVERS, PENALTIES, SettingError, Settings

CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
PATH = click.Path(path_type=Path, readable=False)


class Numbers(click.ParamType):
    """Numbers with commas between them."""

    name = "numbers"

    def __init__(self, kind: type = float, least: int | None = None, word: str | None = None) -> None:
        self.kind, self.least, self.word = kind, least, word

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == self.word:
            return None
        try:
            parts = [part.strip() for part in value.strip("[] ").split(",")]
            values = tuple(map(self.kind, parts))
        except ValueError:
            what = "whole numbers" if self.kind is int else "a number, or numbers"
            self.fail(f"{value!r} is not {what} with commas between{f', or {self.word}' if self.word else ''}")
        if self.kind is float and len(parts) == 2 and parts[0] == "0" and parts[1].isdigit():
            self.fail(f"{value!r} looks like a decimal comma; write {value.replace(',', '.')}")
        if self.least is not None and min(values) < self.least:
            self.fail(f"each number must be {self.least} or more")
        return values


class Size(click.ParamType):
    """A number with a suffix that multiplies it by a power of `base`."""

    name = "size"

    def __init__(self, base: int, example: str) -> None:
        self.base, self.example = base, example

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"(\d+(?:\.\d+)?(?:E\d\d?)?) ?([KMGT]?)(?:I?B)?", str(value).upper().replace("_", ""))
        if not match or not (size := int(float(match[1]) * self.base ** " KMGT".index(match[2] or " "))):
            self.fail(f"{value!r} is not a size; write it like {self.example}")
        return size


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


lam = click.option(
    "--lam", type=Numbers(word="auto"), metavar="X|auto", help="λ, or one a channel: 0.05,0.1,0.1.  [default: auto]"
)
model = together(
    click.option(
        "--sigma", type=Numbers(), metavar="X", help="A known noise level, on λ's scale, for the automatic λ."
    ),
    click.option(
        "--color",
        type=click.Choice(COLORS),
        help="Solve the stored channels (rgb), or brightness and two colour differences (opponent).  "
        "[default: opponent if λ is automatic]",
    ),
    click.option(
        "--tv",
        type=click.Choice(PENALTIES),
        help="isotropic does not favour the axes, and is slower.  [default: anisotropic]",
    ),
    click.option("--volume", is_flag=True, help="Smooth a z-stack or a film along its third axis too."),
    click.option(
        "--axis-weights",
        type=Numbers(),
        metavar="Z,Y,X",
        help="Multiply λ along each axis.  [default: from the voxel size]",
    ),
    click.option(
        "--weights", type=PATH, metavar="MAP", help="A grey image or array that multiplies λ locally; 0 protects."
    ),
)
linear_solver = click.option(
    "--linear-solver", type=click.Choice(LINEAR_SOLVERS), help="How standard solves with I + ρL.  [default: auto]"
)
threads = click.option("--threads", type=int, metavar="N", help="[default: all cores]")
quiet = click.option("--quiet", is_flag=True, help="Show only warnings and errors.")
crop = click.option(
    "--crop", type=Numbers(int, 0), metavar="LEFT,TOP,WIDTH,HEIGHT", help="Use only this part of the picture."
)


def stopping(tol: float, max_iter: int) -> Callable[[Any], Any]:
    return together(
        click.option(
            "--tol", type=float, default=tol, show_default=True, metavar="X", help="Stop at this relative duality gap."
        ),
        click.option(
            "--max-iter", type=int, default=max_iter, show_default=True, metavar="N", help="Stop here in any case."
        ),
    )


def settings_from(given: dict[str, Any], **instead: Any) -> Settings:
    try:
        return Settings.checked(**{name: given.get(name) for name in Settings.__dataclass_fields__} | instead)
    except SettingError as error:
        raise click.UsageError(error.as_option()) from error
