"""A dataclass field that is also an option: its name, default, check and help stand once, in the field."""

import dataclasses
import enum
from dataclasses import dataclass
from typing import Any

from .kinds import Kind


class Group(enum.Enum):
    """The sections of `--help`, in their order."""

    EVERYDAY = "Everyday"
    NOISE = "Noise and damage"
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


def check_options(instance: Any) -> None:
    """Replace each option of a new, frozen instance by its checked value. None stands for the default."""
    for field in dataclasses.fields(instance):
        about, value = option_of(field), getattr(instance, field.name)
        if about is not None and value is not field.default:
            checked = field.default if value is None else about.kind.check(field.name, value)
            object.__setattr__(instance, field.name, checked)
