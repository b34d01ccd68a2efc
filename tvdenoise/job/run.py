"""Run one task, and turn whatever goes wrong into its result."""

import contextlib

from ..base.machine import RESERVE
from ..files import limits
from ..files.output import made_from
from .errors import describe
from .file import FileJob
from .place import NeedsTilesError, Place
from .request import Options, Task
from .result import Failed, Result, Skipped
from .slices import SlicesJob


def run_file(task: Task, options: Options, place: Place) -> Result:
    """Never raises for anything that is wrong with the file."""
    try:
        if task.stamp is not None and task.input.stat().st_mtime_ns != task.stamp:
            return Skipped()  # a lost worker had replaced it already; twice would smooth it twice
        inputs = [member.input for member in task.members]
        in_place = [member.input for member in task.members if member.stamp is not None]
        with made_from(inputs, in_place), contextlib.ExitStack() as resources:
            resources.enter_context(limits.within(place.cap - RESERVE, options.max_pixels))
            job = SlicesJob if task.slices else FileJob
            return job(task, options, place, resources).run()
    except NeedsTilesError:
        raise
    except Exception as error:
        return Failed(describe(error, task.input))
