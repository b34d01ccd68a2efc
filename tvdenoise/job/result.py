"""What comes back for each file."""

from dataclasses import dataclass, field

from ..restore.recipe import Recipe
from ..solvers.records import Record


@dataclass(frozen=True)
class Summary:
    recipes: list[Recipe]  # one for each series of the file
    record: Record  # of all channels, planes and layers together
    converged: bool
    method: str
    seconds: float
    tiled_under: int | None  # the memory cap that settled the tiles, if there were any
    other_options: list[str]  # that shaped the picture, beside the recipe's
    left_alone: list[str]  # planes that were judged to be no pictures


@dataclass(frozen=True)
class Done:
    summary: Summary
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Skipped:
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Failed:
    error: str  # the cause and the remedy


Result = Done | Skipped | Failed
