"""What the main command does about `--recipe`, `--together` and `--save-recipe`, before any file is denoised."""

from dataclasses import replace
from pathlib import Path

import click

from ..errors import SettingError, describe
from ..io.formats import known_extension
from ..pipeline.recipe import UnlikePicturesError, check_weights, settings_to_read_with
from ..pipeline.recipe_file import load_recipe, recipe_bytes, save_recipe
from ..pipeline.treatment import Treatment
from ..run.options import FileOptions, Request
from ..run.plan import Plan, plan
from ..run.together import measure_together
from ..settings import Settings
from .console import Console
from .options import typed_options


def plan_with_recipe(request: Request, options: FileOptions, console: Console) -> tuple[Plan, FileOptions]:
    """The plan, and the options with the recipe that all its files share."""
    if options.recipe is not None:
        options = _with_saved_recipe(options, options.recipe, console)
    planned = plan(request, options)
    if options.together:
        planned, options = _measured_together(planned, request, options, console)
    if request.save_recipe is not None and options.shared is not None:
        _save(options.shared, request.save_recipe, planned, console)
    return planned, options


def _sharing(options: FileOptions, recipe: Treatment) -> FileOptions:
    return replace(options, settings=settings_to_read_with(recipe, options.settings.threads), shared=recipe)


def _with_saved_recipe(options: FileOptions, path: Path, console: Console) -> FileOptions:
    settled = [name for name in typed_options(Settings) if name != "threads"]
    if options.together:
        settled.append("together")
    if settled:
        flag = f"--{settled[0].replace('_', '-')}"
        raise click.UsageError(f"{flag} is settled by the recipe; leave it out, or make another recipe with it")
    if known_extension(path):
        raise click.UsageError(f"--recipe {path}: is a picture; make a recipe from it with --save-recipe")
    try:
        recipe = load_recipe(path)
        check_weights(recipe, given=options.weights is not None)
    except SettingError as error:
        raise click.UsageError(error.as_option()) from error
    except OSError as error:
        raise click.UsageError(f"--recipe {path}: {describe(error, path)}") from error
    for note in recipe.notes:
        console.warn(f"{path}: {note}")
    return _sharing(options, recipe)


def _measured_together(
    planned: Plan, request: Request, options: FileOptions, console: Console
) -> tuple[Plan, FileOptions]:
    if not planned.tasks or (all(task.skip for task in planned.tasks) and request.save_recipe is None):
        return planned, options
    try:
        with console.counting_files(len(planned.tasks), "measuring"):
            planned, recipe = measure_together(planned, options, request.scheduler, console.file_done)
    except UnlikePicturesError as error:
        for line in error.args[:-1]:
            console.error(line)
        raise click.ClickException(error.args[-1]) from error
    except ValueError as error:
        raise click.ClickException(describe(error)) from error
    if recipe is None:
        if request.save_recipe is not None:
            console.warn(f"{request.save_recipe}: was not written, since no input is a picture that can be measured")
        return planned, options
    for note in recipe.notes:
        console.warn(f"the inputs together: {note}")
    return planned, _sharing(options, recipe)


def _save(recipe: Treatment, path: Path, planned: Plan, console: Console) -> None:
    """A recipe is the record of its outputs, so it must not change under those that an earlier run has made."""
    kept = sum(member.skip for task in planned.tasks for member in task.members)
    if path.is_file() and path.read_bytes() == recipe_bytes(recipe):
        return
    if kept and path.exists():
        cause = f"{path} holds another recipe than this run's, and {kept} of the outputs exist already"
        raise click.ClickException(f"{cause}; go on with --recipe in place of the other options, or pass --overwrite")
    if kept:
        cause = f"{kept} of the outputs exist already, and may have had another treatment"
        console.warn(f"{path}: {cause}; pass --overwrite to make them again")
    save_recipe(recipe, path)
    console.say(f"the recipe is in {path}")
