"""Open a file or a pipe, to read a picture from it."""

import io
import sys
from pathlib import Path
from typing import BinaryIO

from ..files import formats
from ..files.names import PIPE
from ..files.picture import FileError


def open_input(path: Path) -> BinaryIO:
    if path == PIPE:
        if sys.stdin is None:
            raise FileError("is closed; pipe a picture in, or name a file")
        return io.BytesIO(sys.stdin.buffer.read())
    if formats.is_camera_raw(path):
        raise FileError("is a camera's raw file; develop it to TIFF first")
    file = path.open("rb")
    if file.seekable():
        return file
    with file:
        return io.BytesIO(file.read())
