"""What `compare` and `sweep` share on the command line."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click


def crop_from(given: dict[str, Any]) -> tuple[int, int, int, int] | None:
    crop = given["crop"]
    if crop is not None and (len(crop) != 4 or not all(crop[2:])):
        raise click.UsageError("--crop needs LEFT,TOP,WIDTH,HEIGHT in pixels, such as 0,0,256,256")
    return crop


def protect(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    from ..batch.plan import identity

    read = {identity(path) for path in inputs if path}
    for path in outputs:
        if identity(path) in read:
            raise click.UsageError(f"{path} is an input, and would be replaced; choose another output")


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a failure as one line about that file."""
    from ..batch.errors import describe

    try:
        yield
    except click.ClickException:
        raise
    except Exception as error:
        raise click.ClickException(f"{path}: {describe(error, path)}") from error
