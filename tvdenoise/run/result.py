"""What comes back for each file."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..pipeline.recipe import Recipe
from ..pipeline.result import Result


@dataclass(frozen=True)
class Done:
    result: Result  # of all the file's images together
    recipes: list[Recipe]  # one for each
    seconds: float
    tiled_under: int | None  # the memory cap that settled the tiles, if there were any
    other_options: list[str]  # that shaped the picture, beside the recipe's
    left_alone: list[str]  # planes that were judged to be no pictures

    @property
    def warnings(self) -> list[str]:
        return [advice.text for advice in self.result.warnings]


@dataclass(frozen=True)
class Skipped:
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Failed:
    error: str  # the cause and the remedy


FileResult = Done | Skipped | Failed


class ForAllWorkers(NamedTuple):
    """A cluster's worker hands back a store or a huge image, so that the command can share it among all of them."""

    cap: int  # the worker's memory, for which the parts are sized
