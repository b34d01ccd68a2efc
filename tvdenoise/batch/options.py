"""What is asked for each file, and what comes back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..settings import Settings

PIPE = Path("-")
MAX_PIXELS = 10**9
SNAPSHOT_AT = (10, 30, 50, 100)


@dataclass(frozen=True)
class Options:
    settings: Settings
    weights: Path | None = None
    quality: int | None = None
    strip: bool = False
    max_pixels: int = MAX_PIXELS
    memory: int | None = None
    snapshot_at: tuple[int, ...] | None = None  # if the user named them


@dataclass(frozen=True)
class Reports:
    snapshots: Path | None = None
    plot: Path | None = None
    history: Path | None = None

    def __bool__(self) -> bool:
        return any((self.snapshots, self.plot, self.history))


@dataclass(frozen=True)
class Task:
    input: Path
    output: Path
    extension: str | None  # None: the input's own format
    reports: Reports = Reports()
    skip: bool = False  # the output exists
    stamp: int | None = None  # when an input that is to be replaced was last changed


@dataclass
class Result:
    status: str  # ok, skipped or failed
    facts: dict[str, Any] = field(default_factory=dict)  # the rest of its JSON line
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def failure(cls, message: str) -> "Result":
        return cls("failed", {"error": message})
