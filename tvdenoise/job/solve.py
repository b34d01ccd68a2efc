"""Apply a recipe to a layer that does not fit in memory as a whole: a plane at a time, or in tiles."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.machine import RESERVE
from ..base.settings import Settings
from ..planes.stack import Index, everything
from ..restore.apply import Outcome, Watch, apply
from ..restore.recipe import Recipe
from .memory import Route
from .place import Place, Progress
from .source import LayerSource


class PlaneTask(NamedTuple):
    source: LayerSource
    recipe: Recipe
    settings: Settings
    plane: Index | None  # None stands for all of them


def apply_in_memory(task: PlaneTask, progress: Progress, watch: Watch | None = None) -> Outcome:
    source, recipe, settings, plane = task
    stack = source.crop(plane, everything(source))
    outcome = apply(recipe, stack, settings, stack.samples, watch=watch or Watch(progress))
    source.store(plane, everything(source), replace(stack, missing=None) if settings.fill else stack)
    return outcome


def apply_in_parts(
    source: LayerSource, recipe: Recipe, settings: Settings, route: Route, place: Place, scratch: Path | None
) -> list[Outcome]:
    """The results go to the source's target. Only a target that is `shared` is written by a cluster's workers."""
    run_writing = place.run if place.run is not None and source.target_is_shared else place.run_here
    if not route.tiled:
        tasks = [PlaneTask(source, recipe, settings, plane) for plane in np.ndindex(source.planes)]
        return run_writing(apply_in_memory, tasks, route.bytes)
    from ..tiles.tiler import Tiler

    assert scratch is not None
    assert place.run is not None
    tiler = Tiler(source, recipe, settings, place.cap - RESERVE, scratch, place.run, run_writing, place.progress)
    return [tiler.apply(plane) for plane in np.ndindex(source.planes)]
