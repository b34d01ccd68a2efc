"""Values on their way to and from a JSON file that people may edit. A wrong one is named by its place in the file."""

import json
import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .options import Count, Kind, Number, Value
from .text import shortened

_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are written as text
_INDENT = "  "


class EntryError(ValueError):
    """What is wrong in the file, without its name or a remedy."""


@dataclass(frozen=True)
class Entry:
    """A value as it was read, and not yet checked."""

    value: Any
    place: str = ""  # such as measured.transforms[0].gain

    @classmethod
    def parse(cls, data: bytes) -> "Entry":
        """In UTF-8 or UTF-16, with or without the mark that Windows puts first."""
        try:
            return cls(json.loads(data, object_pairs_hook=_without_repeats, parse_int=_whole_number))
        except json.JSONDecodeError as error:
            cause = error.msg.lower().removesuffix(" at").removesuffix(" starting")
            raise EntryError(f"is not valid JSON: {cause} at line {error.lineno}, column {error.colno}") from None
        except UnicodeDecodeError:
            raise EntryError("is not text in UTF-8") from None
        except RecursionError:
            raise EntryError("is nested too deeply") from None

    @property
    def is_null(self) -> bool:
        return self.value is None

    def wrong(self, complaint: str) -> EntryError:
        return EntryError(f"{self.place} {complaint}")

    def _named(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.wrong("must be names and values in braces")
        return self.value

    def __getitem__(self, name: str) -> "Entry":
        entry = Entry(self._named().get(name), f"{self.place}.{name}".removeprefix("."))
        if name not in self.value:
            raise entry.wrong("is missing")
        return entry

    def check_names(self, known: Iterable[str]) -> None:
        """An entry that nothing reads would change nothing, without a word."""
        for name in sorted(self._named().keys() - set(known)):
            raise EntryError(f"{shortened(self[name].place)} is no entry that a recipe has")

    def each(self, count: int | None = None) -> list["Entry"]:
        """Of a list, which must have `count` members if that is given."""
        if not isinstance(self.value, list) or count not in (None, len(self.value)):
            raise self.wrong("must be a list" if count is None else f"must be a list of {count}")
        return [Entry(value, f"{self.place}[{number}]") for number, value in enumerate(self.value)]

    def checked(self, kind: Kind) -> Any:
        """As an option of that kind would be."""
        value = _with_infinities(self.value)
        if isinstance(kind, Count) and isinstance(value, float) and value.is_integer():  # some programs write 1 as 1.0
            value = int(value)
        try:
            return kind.check(self.place, value)
        except (ValueError, TypeError) as error:
            raise EntryError(shortened(str(error), 160)) from None

    def number(self, *, zero: bool = False) -> float:
        """Finite and above 0, or 0 too."""
        return float(self.checked(Number(zero=zero)))

    def signed_number(self) -> float:
        if not math.isfinite(number := float(self.checked(Value()))):
            raise self.wrong("must be finite")
        return number

    def numbers(self, count: int) -> tuple[float, ...]:
        """Each is finite, and 0 or more."""
        return tuple(each.number(zero=True) for each in self.each(count))

    def array(self, axes: int, *, signed: bool = False) -> np.ndarray:
        """Of finite float64 numbers, from lists within lists."""
        try:
            values = np.array(self.value)
        except ValueError:  # its rows have different lengths
            values = np.array(None)
        if values.dtype.kind not in "if" or values.ndim != axes or not values.size or not np.isfinite(values).all():
            raise self.wrong("must be a list of " + "equally long lists of " * (axes - 1) + "finite numbers")
        if not signed and values.min() < 0:
            raise self.wrong("must have no negative numbers")
        return values.astype(np.float64)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise EntryError(f"has {shortened(name)!r} twice")
        named[name] = value
    return named


def _whole_number(digits: str) -> int | float:
    """One that no float holds exactly is read as a float, so that nothing later overflows on it."""
    return int(digits) if len(digits) <= sys.float_info.dig else float(digits)


def _with_infinities(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_infinities(each) for each in value]
    return float(value) if isinstance(value, str) and value in _NOT_FINITE else value


def json_text(value: Any, depth: int = 0) -> str:
    """With each list of numbers on a line of its own. Every number reads back exactly."""
    if isinstance(value, np.ndarray) and value.ndim == 1:  # in the fewest digits that tell a float32 too
        return json.dumps([float(str(each)) for each in value])
    if isinstance(value, dict):
        lines, brackets = [f"{json.dumps(name)}: {json_text(each, depth + 1)}" for name, each in value.items()], "{}"
    elif isinstance(value, list | tuple | np.ndarray):
        lines, brackets = [json_text(each, depth + 1) for each in value], "[]"
        if all(isinstance(each, str | int | float) for each in value):
            return f"[{', '.join(lines)}]"
    else:
        is_finite = not isinstance(value, float) or math.isfinite(value)
        return json.dumps(value if is_finite else str(float(value)), ensure_ascii=False)
    body = ",\n".join(_INDENT * (depth + 1) + line for line in lines)
    return f"{brackets[0]}\n{body}\n{_INDENT * depth}{brackets[1]}"
