"""Open a file or a pipe, to read a picture from it."""

import io
import sys
from pathlib import Path
from typing import BinaryIO

from ..files import formats
from ..files.picture import FileError
from .request import PIPE


def open_input(path: Path) -> BinaryIO:
    if path == PIPE:
        return io.BytesIO(sys.stdin.buffer.read())
    if formats.is_camera_raw(path):
        raise FileError("is a camera's raw file; develop it to TIFF first")
    file = path.open("rb")
    if file.seekable():
        return file
    with file:
        return io.BytesIO(file.read())
