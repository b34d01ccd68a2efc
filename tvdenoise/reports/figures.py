"""What all matplotlib output shares. No display or global state is used."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure

from ..files.output import replacing

DPI = 100
_drawing = threading.Lock()  # matplotlib is not safe across threads
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


@cache
def as_typed() -> dict[str, Any]:
    """Text options under which a file name is not read as mathematics, and finds its script if any font has it."""
    installed = set(font_manager.get_font_names())
    return {
        "parse_math": False,
        "usetex": False,
        "family": ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)],
    }


@contextlib.contextmanager
def drawing(path: Path, width: int, height: int, **options: Any) -> Iterator[Figure]:
    """A figure of that many pixels, saved in the format that the path names."""
    with _drawing:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width / DPI, height / DPI), DPI, facecolor="white", **options)
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=DPI)
