"""From the dataclasses' options to click's, and from what click parsed back to the dataclasses."""

import dataclasses
import glob
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import click

from ..errors import SettingError
from ..options import Flag, Group, Kind, Option, kinds_of, option, option_of
from ..settings import Settings

Filled = TypeVar("Filled")

_HELP_WIDTH = 110  # columns, on a terminal that has them
_HELP_INDENT = 28  # longer option names get a line of their own


@dataclass(frozen=True)
class Messages:
    quiet: bool = option(False, Flag(), Group.MESSAGES, "Show only warnings and errors.")
    json: bool = option(False, Flag(), Group.MESSAGES, "Print the results as JSON on standard output.")


class _Type(click.ParamType):
    name = "value"

    def __init__(self, kind: Kind) -> None:
        self.kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):  # a default
            return value
        try:
            return self.kind.parse(value)
        except ValueError as error:
            self.fail(str(error))


class _GroupedOption(click.Option):
    def __init__(self, name: str, about: Option, default: Any) -> None:
        flag = name.replace("_", "-")
        if isinstance(about.kind, Flag):
            spelling = f"--{flag}/--no-{flag}" if default is None else f"--{flag}"
            super().__init__([spelling, name], is_flag=True, default=default)
        else:
            reading = {"type": _Type(about.kind), "metavar": about.kind.metavar, "multiple": about.kind.repeatable}
            super().__init__([f"--{flag}", name], default=default, **reading)  # type: ignore[arg-type]
        shown = about.unset if default is None or default is False else default
        self.help = about.help if shown is None else f"{about.help}  [default: {shown}]"
        self.group = about.group


def options_of(cls: type, *, only: str | None = None, defaults: Any = None) -> list[click.Parameter]:
    """The options of a dataclass: all, or `only` those named. `defaults` is an instance with other defaults."""
    found: list[click.Parameter] = []
    for field in dataclasses.fields(cls):
        about = option_of(field)
        if about is not None and (only is None or field.name in only.split()):
            default = field.default if defaults is None else getattr(defaults, field.name)
            found.append(_GroupedOption(field.name, about, default))
    return found


def filled(cls: type[Filled], **others: Any) -> Filled:
    """A dataclass with the running command's values for its options, and `others` for the rest."""
    parsed = click.get_current_context().params
    names = [field.name for field in dataclasses.fields(cast(Any, cls)) if option_of(field) and field.name in parsed]
    try:
        return cls(**({name: parsed[name] for name in names} | others))
    except SettingError as error:
        raise click.UsageError(error.as_option()) from error


def typed_options(cls: type) -> list[str]:
    """The names of those options of a dataclass that are on the command line, even at their defaults."""
    source = click.get_current_context().get_parameter_source
    return [name for name in kinds_of(cls) if source(name) is click.core.ParameterSource.COMMANDLINE]


def with_kernel(settings: Settings) -> Settings:
    """Read the file of `--psf` once, before any work, and not for each picture."""
    if settings.psf is None:
        return settings
    from ..deconvolution.psf import resolved

    try:
        return dataclasses.replace(settings, psf=resolved(settings.psf, settings.dimensions))
    except SettingError as error:
        raise click.UsageError(error.as_option()) from error


class Command(click.Command):
    """Its help has the options in groups. Its function gets only the arguments, and calls `filled` for the options."""

    def __init__(self, function: Callable[..., Any], parameters: Sequence[click.Parameter], epilog: str = "") -> None:
        super().__init__(
            None,
            context_settings={"help_option_names": ["-h", "--help"], "max_content_width": _HELP_WIDTH},
            params=list(parameters),
            help=function.__doc__,
            epilog=epilog,
            no_args_is_help=True,
        )
        self.function = function

    def invoke(self, ctx: click.Context) -> Any:
        arguments = [each.name for each in self.params if isinstance(each, click.Argument)]
        return ctx.invoke(self.function, *(ctx.params[name or ""] for name in arguments))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        for group in Group:
            members = [each for each in options if getattr(each, "group", Group.MESSAGES) is group]
            rows = [row for each in members if (row := each.get_help_record(ctx)) is not None]
            if rows:
                with formatter.section(group.value):
                    formatter.write_dl(rows, col_max=_HELP_INDENT)


def expanded(names: Sequence[str]) -> list[str]:
    """With * and ? expanded on Windows, whose shells leave that to the program. Brackets are plain text there."""
    if sys.platform != "win32":
        return list(names)
    found = []
    for name in names:
        matches = sorted(glob.glob(name.replace("[", "[[]"))) if "*" in name or "?" in name else []
        found += matches or [name]
    return found
