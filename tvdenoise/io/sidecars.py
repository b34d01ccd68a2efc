"""The small files beside a picture: they are obeyed, and go along with it or are named."""

import filecmp
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import FileError
from ..image.storage import Allocate
from . import formats, gdal, limits
from .output import replacing
from .paths import identity
from .picture import Encoding, Picture

_AUX, _MASK, _OVERVIEWS = ".aux.xml", ".msk", ".ovr"
_ONLY_NUMBERS = (_MASK, ".bval", ".bvec", ".tlt", ".rawtlt")  # these can name nobody, so they stay under --strip
_BY_FORMAT = {"NIfTI": (".json", ".bval", ".bvec"), "MRC": (".tlt", ".rawtlt")}  # gradients, and tilt angles
NDTIFF_INDEX = "NDTiff.index"
_ACQUISITION = re.compile("(MM|NDTiff|Magellan)Stack")  # in the name of each of Micro-Manager's stacks
_ACQUISITION_FILES = (NDTIFF_INDEX, "display_settings.txt", "DisplaySettings.json", "comments.txt")
OF_ACQUISITION = ""  # as the `ending` of those files, whose names do not follow from the picture's


class Sidecar(NamedTuple):
    """One that lies beside an input, and where it goes."""

    source: Path
    output: Path
    ending: str


def _names(picture: Path, kind: str | None) -> list[tuple[str, str]]:
    """Each as a stem and an ending. A world file is named after the format: .tfw or .tifw for .tif."""
    extension = formats.extension_of(picture)
    stem = picture.name[: -len(extension) - 1] if extension else picture.name
    beside = [f".{extension[:1]}{extension[-1:]}w", f".{extension}w", ".wld", ".prj", ".rpb", "_rpc.txt"]
    after_stem = [(stem, ending) for ending in (*beside, *_BY_FORMAT.get(kind or "", ()))]
    return after_stem + [(picture.name, ending) for ending in (_AUX, _MASK, ".mdoc")]


def _format_name(picture: Path) -> str | None:
    found = formats.EXTENSIONS.get(formats.extension_of(picture))
    return None if found is None else found.name


def _existing(picture: Path, stem: str, ending: str) -> Path | None:
    for name in (stem + ending.lower(), stem + ending.upper()):
        if os.path.isfile(os.path.join(picture.parent, name)):
            return picture.with_name(name)
    return None


def possible_sidecars(picture: Path) -> set[Path]:
    names = [*_names(picture, _format_name(picture)), (picture.name, _OVERVIEWS)]
    own = {picture.with_name(stem + spelled(ending)) for stem, ending in names for spelled in (str.lower, str.upper)}
    return own | set(_of_acquisition(picture))


def _of_acquisition(picture: Path) -> list[Path]:
    """The files that Micro-Manager puts beside a stack. They know it by its name, and by its pixels' places."""
    if not _ACQUISITION.search(picture.name) or _format_name(picture) != "TIFF":
        return []
    stem = picture.stem.removesuffix(".ome")
    return [picture.with_name(name) for name in (*_ACQUISITION_FILES, f"{stem}_metadata.txt")]


def find(source: Path, output: Path) -> tuple[Sidecar, ...]:
    """Those that go along with a picture. One that both pictures share by their stem stays where it is."""
    found, kind = [], _format_name(source)
    for (stem, ending), (new_stem, new_ending) in zip(_names(source, kind), _names(output, kind), strict=True):
        old = _existing(source, stem, ending)
        if old is None:
            continue
        new = output.with_name(new_stem + (new_ending if old.name.endswith(ending) else new_ending.upper()))
        if ending in (_AUX, _MASK) or identity(old) != identity(new):
            found.append(Sidecar(old, new, ending))
    for old in _of_acquisition(source) if output.name == source.name else ():
        if old.is_file() and identity(old) != identity(output.with_name(old.name)):
            found.append(Sidecar(old, output.with_name(old.name), OF_ACQUISITION))
    return tuple(found)


def _content(path: Path) -> bytes:
    limits.check_room(path.stat().st_size, f"metadata in {path.name}")
    return path.read_bytes()


def obey(source: Path, picture: Picture, allocate: Allocate = np.empty) -> None:
    """Mark in the first image what GDAL would read beside the file. `allocate` is for a mask's pixels."""
    image = picture.images[0]
    if (aux := _existing(source, source.name, _AUX)) is not None:
        xml = _content(aux)
        nodata = gdal.nodata_in(xml)
        image.nodata = image.nodata if nodata is None else nodata
        image.classes |= gdal.declares_classes(xml)
        image.physical &= not gdal.has_scale(xml)  # that scale will follow a new type
    if (beside := _existing(source, source.name, _MASK)) is None:
        return
    try:
        with formats.open_picture(beside) as own:
            fits = own.images[0].samples.shape[:-1] == image.samples.shape[-3:-1]
            mask = formats.load(own, allocate).images[0].samples if fits else None
    except FileError as error:
        raise FileError(f"has a mask beside it, {beside.name}, which {error}") from error
    if mask is None:
        raise FileError(f"has a mask of another size beside it, {beside.name}; remove or replace that")
    image.mask = mask if mask.shape[-1] == 1 else mask[()].min(axis=-1, keepdims=True)


def carry(
    found: Sequence[Sidecar], picture: Picture, encoding: Encoding, *, filled: bool, patched: bool
) -> list[Sidecar]:
    """Write them beside the output, and return those that were not left out.

    With `filled`, no pixel is missing any more. With `patched`, the new file is laid out as the old one is.
    """
    image, carried = picture.images[0], []
    for sidecar in found:
        if sidecar.ending == _MASK and filled:
            continue
        if encoding.strip and sidecar.ending not in _ONLY_NUMBERS:
            encoding.warn(f"--strip leaves out {sidecar.source.name}; omit it to keep that")
            continue
        if sidecar.ending == OF_ACQUISITION and not patched:
            encoding.warn(f"{sidecar.source.name} would not describe the new file, and is left out; keep the original")
            continue
        if sidecar.ending == _AUX and (encoding.changed or picture.retyped):
            content = gdal.without_statistics(_content(sidecar.source))
            content = gdal.for_new_type(content, image.gain, image.nodata) if picture.retyped else content
            if not sidecar.output.is_file() or _content(sidecar.output) != content:
                with replacing(sidecar.output) as file:
                    file.write(content)
        elif not (sidecar.output.is_file() and filecmp.cmp(sidecar.source, sidecar.output, shallow=False)):
            with sidecar.source.open("rb") as old, replacing(sidecar.output) as file:
                shutil.copyfileobj(old, file)
        carried.append(sidecar)
    return carried


def stale_ones(
    source: Path, output: Path, carried: Sequence[Sidecar], *, changed: bool, patched: bool
) -> Iterator[str]:
    """A warning for each that would be read with the output, but does not describe it."""
    for ending in (_AUX, _MASK):
        earlier = _existing(output, output.name, ending)
        if earlier is not None and ending not in (sidecar.ending for sidecar in carried):
            yield f"{earlier} does not describe the new {output.name}, but will be read with it; delete it"
    index = output.with_name(NDTIFF_INDEX)
    if not patched and index in _of_acquisition(output) and index.is_file():
        yield f"{index} does not describe the new {output.name}, but may be read with it; delete it"
    overviews = _existing(output, output.name, _OVERVIEWS) or _existing(source, source.name, _OVERVIEWS)
    if changed and overviews is not None:
        yield f"the overviews in {overviews.name} show the old pixels; build new ones with gdaladdo"
