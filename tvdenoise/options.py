"""How an option is declared: the kinds of value that it takes, and the dataclass field that holds its name, default,
check and help once, for the command and the library alike."""

import dataclasses
import enum
import math
import numbers
import re
from collections.abc import Container
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from . import text as texts
from .errors import SettingError


@dataclass(frozen=True)
class Kind:
    """Text, as it was typed. The other kinds refine this one."""

    metavar: str = "TEXT"
    repeatable: ClassVar[bool] = False  # the option may be given several times

    def parse(self, text: str) -> Any:
        """The value of a word of the command line, or a ValueError that says how to write it."""
        return text

    def check(self, name: str, value: Any) -> Any:
        """The value in its one stored form, or a SettingError or TypeError that names the argument."""
        return value

    def typed(self, value: Any) -> list[str]:
        """A checked value as a word of the command line, once for each time that the option is given."""
        return [texts.numbers([value]) if isinstance(value, float) else str(value)]


def _number_in(text: str) -> float:
    """A decimal, or a fraction such as 25/255."""
    above, slash, below = text.partition("/")
    if slash and not float(below):
        raise ValueError(text)
    return float(above) / float(below) if slash else float(text)


class Flag(Kind):
    """On or off. With a default of None it has three states, and a `--no-` form."""

    def check(self, name: str, value: Any) -> bool:
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return bool(value)


class Letters(Kind):
    """The axes of an array, in tifffile's letters. Q is any other axis, and may be repeated."""

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise TypeError(f'{name} must be letters, such as "TCYX", not {value!r}')
        named = value.upper().replace("Q", "")
        if not {"Y", "X"} <= set(named) <= set("TZCYXS") or len(set(named)) < len(named):
            wanted = "Y and X, any of T, Z, C and S, once each, and Q for any other axis"
            raise SettingError(name, f"needs {wanted}, as in YXC; not {value!r}")
        return value.upper()


class File(Kind):
    def parse(self, text: str) -> Path:
        return Path(text)


@dataclass(frozen=True)
class OneOf(Kind):
    """One of `words`, or if there are none, of those in `metavar`, which has bars between them."""

    words: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> str:
        words = self.words or self.metavar.split("|")
        if not isinstance(value, str) or value not in words:
            raise SettingError(name, f"must be one of {', '.join(words)}, not {value!r}")
        return value


class SomeOf(OneOf):
    """One of the words or several, stored as a tuple in the order of `metavar`."""

    repeatable = True

    def check(self, name: str, value: Any) -> Any:
        given = [OneOf.check(self, name, each) for each in (value if isinstance(value, list | tuple) else [value])]
        return tuple(word for word in self.metavar.split("|") if word in given) or None

    def typed(self, value: Any) -> list[str]:
        return list(value)


@dataclass(frozen=True)
class Number(Kind):
    """A finite number above 0, or 0 too."""

    metavar: str = "X"
    zero: bool = False

    def parse(self, text: str) -> float:
        try:
            return _number_in(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a number; write it like 0.5 or 1e-4") from None

    def check(self, name: str, value: Any) -> float:
        wanted = "a finite number, 0 or more" if self.zero else "a finite number above 0"
        number = _real(name, value, wanted)
        if not math.isfinite(number) or number < 0 or (number == 0 and not self.zero):
            raise SettingError(name, f"must be {wanted}, not {value}")
        return number


class Value(Number):
    """Any value that a pixel can hold, negative and infinite ones too."""

    def check(self, name: str, value: Any) -> float:
        return _real(name, value, "a number")


def _real(name: str, value: Any, wanted: str) -> float:
    if getattr(value, "ndim", None) == 0:  # a NumPy scalar, or an array with no axes
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, not {briefly(value)}")
    return float(value)


def briefly(value: Any) -> str:
    """A wrong argument, for a message of one line."""
    return f"an array of the shape {value.shape}" if getattr(value, "ndim", 0) else repr(value)


def _parts(text: str) -> list[str]:
    """Brackets are allowed, so that a list from the JSON can be pasted."""
    return [part.strip() for part in text.strip("[] ").split(",")]


@dataclass(frozen=True)
class Numbers(Kind):
    """One number or several, each 0 or more, stored as a tuple. If `automatic`, "auto" is stored as None."""

    automatic: bool = False
    signed: bool = False  # they may be negative too

    def parse(self, text: str) -> tuple[float, ...] | None:
        if self.automatic and text == "auto":
            return None
        parts = _parts(text)
        if len(parts) == 2 and parts[0] == "0" and parts[1].isdigit():
            raise ValueError(f"{text!r} looks like a decimal comma; write {text.replace(',', '.')}")
        try:
            return tuple(_number_in(part) for part in parts)
        except ValueError:
            other = ", or auto" if self.automatic else ""
            raise ValueError(f"{text!r} is not a number, or numbers with commas between{other}") from None

    def check(self, name: str, value: Any) -> tuple[float, ...] | None:
        if self.automatic and isinstance(value, str):
            if value != "auto":
                raise SettingError(name, f"must be a number or 'auto', not {value!r}")
            return None
        several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        values = list(value) if several else [value]
        if not values:
            raise SettingError(name, "is empty; give at least one number")
        return tuple((Value() if self.signed else Number(zero=True)).check(name, each) for each in values)

    def typed(self, value: Any) -> list[str]:
        return [",".join(texts.numbers([each]) for each in value)]


class Factors(Numbers):
    """One number above 0, or one per channel of which some may be 0. If all are the same, that one is stored."""

    def check(self, name: str, value: Any) -> Any:
        factors = super().check(name, value)
        assert factors is not None
        return factors if len(set(factors)) > 1 else Number().check(name, factors[0])

    def typed(self, value: Any) -> list[str]:
        return super().typed(value if isinstance(value, tuple) else (value,))


@dataclass(frozen=True)
class Count(Kind):
    """A whole number."""

    metavar: str = "N"
    least: int = 1
    most: int | None = None

    def parse(self, text: str) -> Any:
        try:
            return int(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a whole number") from None

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        if int(value) < self.least:
            raise SettingError(name, f"must be {self.least} or more, not {value}")
        if self.most is not None and int(value) > self.most:
            raise SettingError(name, f"must be {self.most} or less, not {value}")
        return int(value)


class Counts(Count):
    """Whole numbers with commas between them."""

    def parse(self, text: str) -> tuple[int, ...]:
        return tuple(Count.parse(self, part) for part in _parts(text))

    def check(self, name: str, value: Any) -> tuple[int, ...]:
        return tuple(Count.check(self, name, each) for each in value)


@dataclass(frozen=True)
class Size(Kind):
    """A number with a suffix, K, M, G or T, that multiplies it by a power of `base`."""

    base: int = 1024
    example: str = "1G or 800M"

    def parse(self, text: str) -> int:
        match = re.fullmatch(r"(\d+(?:\.\d+)?(?:E\d\d?)?) ?([KMGT]?)(?:I?B)?", text.upper().replace("_", ""))
        size = 0
        if match:
            power = ["", "K", "M", "G", "T"].index(match[2])
            size = int(float(match[1]) * self.base**power)
        if not size:
            raise ValueError(f"{text!r} is not a size; write it like {self.example}")
        return size


def per_channel(name: str, values: tuple[float, ...], channels: int) -> tuple[float, ...]:
    if len(values) == channels:
        return values
    if len(values) == 1:
        return values * channels
    wanted = "one number" if channels == 1 else f"one number, or {channels}"
    raise SettingError(name, f"has {len(values)} numbers but the image has {channels} channel(s); give {wanted}")


class Usual(float):
    """A default, which can be told from the same number when it is given."""


class Group(enum.Enum):
    """The sections of `--help`, in their order."""

    EVERYDAY = "Everyday"
    RECIPES = "The same treatment for many files"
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


def kinds_of(cls: type) -> dict[str, Kind]:
    """By the names of its options."""
    return {name: kind for name, _, kind in _options_in(cls)}


def check_options(instance: Any) -> None:
    """Replace each option of a new, frozen instance by its checked value. None stands for the default."""
    for name, default, kind in _options_in(type(instance)):  # type: ignore[arg-type]
        value = getattr(instance, name)
        if value is not default and not isinstance(value, Usual):
            object.__setattr__(instance, name, default if value is None else kind.check(name, value))


def as_words(instance: Any, left_out: Container[str] = ()) -> list[str]:
    """The options of an instance that differ from their defaults, as the words of a command line."""
    words = []
    for name, default, kind in _options_in(type(instance)):  # type: ignore[arg-type]
        value, flag = getattr(instance, name), f"--{name.replace('_', '-')}"
        if name in left_out or value is default or isinstance(value, Usual):
            continue
        if isinstance(kind, Flag):
            words.append(flag if value else f"--no-{flag.removeprefix('--')}")
        elif value != default or isinstance(default, Usual):
            words += [word for text in kind.typed(value) for word in (flag, text)]
    return words


def with_keywords(message: str) -> str:
    """A message about the command's options, for a caller of the library: `--max-iter 5` becomes `max_iter=5`."""

    def keyword(found: re.Match[str]) -> str:
        name, number, word = found["name"].replace("-", "_"), found["number"], found["word"]
        if name.startswith("no_"):
            return f"{name.removeprefix('no_')}=False"
        if f"--no-{name}" in message:
            return f"{name}=True"
        if number is not None:
            return f"{name}=({number})" if "," in number else f"{name}={number}"
        return name if word is None else f'{name}="{word}"'

    values = r"(?P<number>\d[\d.,e+-]*\d|\d)|(?P<word>remove|keep|poisson|gaussian|opponent|[TZCYXS]{2,})"
    return re.sub(rf"--(?P<name>[a-z-]+)(?: (?:{values})\b)?", keyword, message)
