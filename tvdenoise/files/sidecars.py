"""The small files beside a map that say where it lies. They go along with the picture."""

import re
from collections.abc import Callable
from pathlib import Path

from .output import replacing

_STATISTICS = re.compile(
    rb"[ \t]*(<Histograms>.*?</Histograms>|<(MDI|Item)\s[^>]*\"STATISTICS_[^>]*>[^<]*</\2>)\r?\n?", re.DOTALL
)


def without_statistics(xml: bytes) -> bytes:
    """GDAL's metadata, less what describes the old values."""
    return _STATISTICS.sub(b"", xml)


def _names(picture: Path) -> list[tuple[str, str]]:
    """Each kind as a stem and an ending. A world file is named after the format: .tfw or .tifw for .tif."""
    extension = picture.suffix[1:].lower()
    beside = [f".{extension[:1]}{extension[-1:]}w", f".{extension}w", ".wld", ".prj", ".rpb", "_rpc.txt"]
    return [*((picture.stem, ending) for ending in beside), (picture.name, ".aux.xml"), (picture.name, ".msk")]


def carry_sidecars(source: Path, output: Path, changed: bool, warn: Callable[[str], None]) -> None:
    for (stem, ending), (new_stem, new_ending) in zip(_names(source), _names(output), strict=True):
        for spelled in (str.lower, str.upper):
            old, new = source.with_name(stem + spelled(ending)), output.with_name(new_stem + spelled(new_ending))
            if not old.is_file():
                continue
            content = old.read_bytes()
            if changed and ending == ".aux.xml":
                content = without_statistics(content)
            if not new.is_file() or new.read_bytes() != content:
                with replacing(new) as file:
                    file.write(content)
            break
    if changed and source.with_name(f"{source.name}.ovr").is_file():
        warn(
            f"the overviews in {source.name}.ovr show the old pixels, and do not go along; build new ones with gdaladdo"
        )
