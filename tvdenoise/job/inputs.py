"""Open a file or a pipe, to read a picture from it."""

import io
import sys
from pathlib import Path
from typing import BinaryIO

from ..files import foreign, formats
from ..files.names import PIPE, is_store
from ..files.picture import FileError


def open_input(path: Path) -> BinaryIO:
    if path == PIPE:
        if sys.stdin is None:
            raise FileError("is closed; pipe a picture in, or name a file")
        return io.BytesIO(sys.stdin.buffer.read())
    if is_store(path):
        raise FileError("is a Zarr store, which only the main command reads; convert it to TIFF with --lam 0 first")
    file = path.open("rb")
    if (other := foreign.by_extension(formats.extension_of(path))) is not None:
        file.close()
        raise FileError(other.complaint)
    if file.seekable():
        return file
    with file:
        return io.BytesIO(file.read())
