"""`--together`: one recipe for all the inputs, from a sample of each."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ..image.pool import Contribution
from ..pipeline.recipe import recipe_for_all
from ..pipeline.treatment import Treatment
from .batch import each_file
from .file import Failed, readable_pictures
from .options import FileOptions
from .plan import Plan, Task


def _sample_file(inputs: int, task: Task, options: FileOptions, held: contextlib.ExitStack) -> list[Contribution]:
    pictures = readable_pictures(task, options, held)
    return [Contribution.of(planes, inputs) for planes in pictures if not planes.image.classes]


def measure_together(
    planned: Plan, options: FileOptions, scheduler: str | None, file_done: Callable[[], None]
) -> tuple[Plan, Treatment | None]:
    """Inputs whose outputs exist are measured too, so that a run that is taken up again makes the same choice.

    A file that cannot be read is left out, and the plan that is returned refuses it. If none is left, or only maps of
    classes, there is no recipe.
    """
    errors: dict[Task, str] = {}

    def contributions() -> Iterator[tuple[str, Contribution]]:
        work = partial(_sample_file, len(planned.tasks))
        with contextlib.closing(each_file(work, planned.tasks, options, scheduler, lambda gap: None)) as answers:
            for task, answer in answers:
                file_done()
                if isinstance(answer, Failed):
                    errors[task] = answer.error
                elif isinstance(answer, list):
                    for number, contribution in enumerate(answer, 1):
                        yield f"series {number} of {task.input}" if len(answer) > 1 else str(task.input), contribution

    recipe = recipe_for_all(contributions(), options.settings)
    tasks = [replace(task, skip=False, refusal=errors[task]) if task in errors else task for task in planned.tasks]
    return replace(planned, tasks=tasks), recipe
