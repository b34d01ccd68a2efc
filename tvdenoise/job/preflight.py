"""Find out before the solve, and not after it, that a result could not be written."""

import os
from pathlib import Path

import numpy as np

from ..files import convert, formats
from ..files.folders import check_replaceable_folder
from ..files.names import is_store, is_stream
from ..files.output import check_replaceable, check_writable
from ..files.picture import FileError, Picture
from . import residual
from .errors import blamed_on
from .request import Options, Task


def check_formats(task: Task, options: Options, picture: Picture, extension: str, *, on_disk: bool) -> None:
    if options.dtype is None:
        convert.check(picture, extension)
    else:
        convert.check_type(np.dtype(options.dtype), extension)
        convert.check_layout(picture, extension)
    if task.residual is not None:
        with blamed_on("residual", task.residual):
            residual.check_format(picture, formats.extension_of(task.residual))
    if on_disk and not convert.streams(picture, extension):
        raise FileError("is too large to be turned or inverted for .npy; write .tif, or raise --memory")


def check_folders(task: Task) -> None:
    paths = [path for member in task.members if not member.skip for path in member.files_written]
    for path in paths:
        if is_stream(path):
            continue
        if is_store(path):
            check_replaceable_folder(path)
        else:
            check_replaceable(path)
        check_writable(Path(os.path.realpath(path)).parent)
    if task.reports.snapshots is not None:
        check_writable(task.reports.snapshots)
