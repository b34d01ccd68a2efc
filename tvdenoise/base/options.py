"""A dataclass field that is also an option: its name, default, check and help stand once, in the field."""

import dataclasses
import enum
from collections.abc import Container
from dataclasses import dataclass
from functools import cache
from typing import Any

from .kinds import Flag, Kind


class Usual(float):
    """A default, which can be told from the same number when it is given."""


class Group(enum.Enum):
    """The sections of `--help`, in their order."""

    EVERYDAY = "Everyday"
    NOISE = "Noise and damage"
    BLUR = "Deconvolution"
    MEANING = "What the numbers in a file mean"
    FILES = "Files and folders"
    MODEL = "The model"
    SOLVER = "The solver"
    WATCHING = "Watching it converge"
    RESOURCES = "Cores, memory and clusters"
    MESSAGES = "Messages"


@dataclass(frozen=True)
class Option:
    kind: Kind
    group: Group
    help: str
    unset: str | None  # what a default of None means, in words


def option(default: Any, kind: Kind, group: Group, help: str, unset: str | None = None) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(kind, group, help, unset)})


def option_of(field: dataclasses.Field) -> Option | None:
    return field.metadata.get("option")


@cache
def _options_in(cls: type) -> list[tuple[str, Any, Kind]]:
    """The name, default and kind of each."""
    found = [(field, option_of(field)) for field in dataclasses.fields(cls)]
    return [(field.name, field.default, about.kind) for field, about in found if about is not None]


def check_options(instance: Any) -> None:
    """Replace each option of a new, frozen instance by its checked value. None stands for the default."""
    for name, default, kind in _options_in(type(instance)):  # type: ignore[arg-type]
        value = getattr(instance, name)
        if value is not default and not isinstance(value, Usual):
            object.__setattr__(instance, name, default if value is None else kind.check(name, value))


def as_words(instance: Any, left_out: Container[str] = ()) -> list[str]:
    """The options of an instance that differ from their defaults, as they would be typed into a shell."""
    words = []
    for name, default, kind in _options_in(type(instance)):  # type: ignore[arg-type]
        value, flag = getattr(instance, name), f"--{name.replace('_', '-')}"
        if name in left_out or value is default or isinstance(value, Usual):
            continue
        if isinstance(kind, Flag):
            words += [flag] * bool(value)
        elif value != default or isinstance(default, Usual):
            words += [word for text in kind.typed(value) for word in (flag, text)]
    return words
