"""Which files a command is about, and who is to run it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..base.kinds import Flag, Kind
from ..base.options import Group, option
from ..files.names import is_folder, is_store
from ..job.request import Reports


@dataclass(frozen=True)
class Request:
    inputs: Sequence[Path]
    output: str  # as typed, since a trailing slash means a folder
    reports: Reports
    residual: Path | None
    side_inputs: Sequence[Path]  # files that options name, which are neither denoised nor replaced
    recursive: bool = option(False, Flag(), Group.EVERYDAY, "Go into subfolders, and mirror them.")
    overwrite: bool = option(False, Flag(), Group.EVERYDAY, "Replace outputs that exist in a folder, and inputs.")
    format: str | None = option(None, Kind("EXT"), Group.FILES, "Write this format, whatever the input's.")
    slices: bool = option(
        False, Flag(), Group.MEANING, "The files of each folder are the slices of one stack, in natural order."
    )
    scheduler: str | None = option(None, Kind("ADDRESS"), Group.RESOURCES, "Send the work to a Dask cluster.")

    @property
    def extension(self) -> str | None:
        return None if self.format is None else self.format.lower().removeprefix(".")

    @property
    def output_ends_with_slash(self) -> bool:
        return self.output.endswith(("/", os.sep))

    @property
    def into_folder(self) -> bool:
        if (self.output_ends_with_slash or os.path.isdir(self.output)) and not is_store(Path(self.output)):
            return True
        return len(self.inputs) > 1 or is_folder(self.inputs[0])
