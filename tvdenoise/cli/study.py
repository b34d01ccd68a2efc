"""What `compare` and `sweep` share on the command line."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import click

from ..base.kinds import Counts, SettingError
from ..base.options import Group, check_options, option
from ..base.settings import Settings
from ..files.names import identity
from ..job.request import Options
from .options import options_of

PATH = click.Path(path_type=Path, readable=False)


@dataclass(frozen=True)
class Part:
    crop: tuple[int, int, int, int] | None = option(
        None, Counts("LEFT,TOP,WIDTH,HEIGHT", least=0), Group.EVERYDAY, "Use only this part of the picture."
    )

    def __post_init__(self) -> None:
        check_options(self)
        if self.crop is not None and (len(self.crop) != 4 or 0 in self.crop[2:]):
            raise SettingError("crop", "needs LEFT,TOP,WIDTH,HEIGHT in pixels, such as 0,0,256,256")


def study_options(defaults: Settings) -> list[click.Parameter]:
    """Those that both studies take."""
    return [
        *options_of(Part),
        *options_of(
            Settings,
            only="volume sigma noise specks fill destripe bayer nodata color tv axis_weights tol max_iter threads",
            defaults=defaults,
        ),
        *options_of(Options, only="weights mask axes"),
    ]


def protect(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    read = {identity(path) for path in inputs if path}
    for path in outputs:
        if identity(path) in read:
            raise click.UsageError(f"{path} is an input, and would be replaced; choose another output")


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Work on that file, and report a failure as one line about it."""
    from ..files.output import made_from
    from ..job.errors import describe

    try:
        with made_from([path]):
            yield
    except click.ClickException:
        raise
    except Exception as error:
        raise click.ClickException(f"{path}: {describe(error, path)}") from error
