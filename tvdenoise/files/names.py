"""Telling whether two names mean one file."""

import os
import sys
from pathlib import Path


def identity(path: Path) -> object:
    """Equal for two names of one file, even one that does not exist yet."""
    try:
        status = path.stat()
    except OSError:
        name = os.path.realpath(path)
        return name.casefold() if sys.platform in ("darwin", "win32") else name
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
