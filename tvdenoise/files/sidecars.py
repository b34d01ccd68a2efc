"""The small files beside a picture: they are obeyed, and go along with it or are named."""

from pathlib import Path

from . import formats, gdal, limits
from .output import replacing
from .picture import Admit, Encoding, FileError, Picture

_AUX, _MASK, _OVERVIEWS = ".aux.xml", ".msk", ".ovr"
_ONLY_NUMBERS = (_MASK, ".bval", ".bvec", ".tlt", ".rawtlt")  # these can name nobody, so they stay under --strip
_BY_FORMAT = {"NIfTI": (".json", ".bval", ".bvec"), "MRC": (".tlt", ".rawtlt")}  # gradients, and tilt angles


def _names(picture: Path, kind: str) -> list[tuple[str, str]]:
    """Each as a stem and an ending. A world file is named after the format: .tfw or .tifw for .tif."""
    extension = formats.extension_of(picture)
    stem = picture.name[: -len(extension) - 1] if extension else picture.name
    beside = [f".{extension[:1]}{extension[-1:]}w", f".{extension}w", ".wld", ".prj", ".rpb", "_rpc.txt"]
    after_stem = [(stem, ending) for ending in (*beside, *_BY_FORMAT.get(kind, ()))]
    return after_stem + [(picture.name, ending) for ending in (_AUX, _MASK, ".mdoc")]


def _existing(picture: Path, stem: str, ending: str) -> Path | None:
    spellings = (picture.with_name(stem + ending.lower()), picture.with_name(stem + ending.upper()))
    return next((path for path in spellings if path.is_file()), None)


def possible_sidecars(picture: Path) -> set[Path]:
    found = formats.EXTENSIONS.get(formats.extension_of(picture))
    names = [*_names(picture, found.name if found else ""), (picture.name, _OVERVIEWS)]
    return {picture.with_name(stem + spelled(ending)) for stem, ending in names for spelled in (str.lower, str.upper)}


def _content(path: Path) -> bytes:
    limits.spend(path.stat().st_size, f"metadata in {path.name}")
    return path.read_bytes()


def obey(source: Path, picture: Picture, admit: Admit) -> None:
    """Mark in the first layer what GDAL would read beside the file. `admit` is for a mask's pixels."""
    layer = picture.layers[0]
    if (aux := _existing(source, source.name, _AUX)) is not None:
        xml = _content(aux)
        nodata = gdal.nodata_in(xml)
        layer.nodata = layer.nodata if nodata is None else nodata
        layer.classes |= gdal.declares_classes(xml)
        layer.physical &= not gdal.has_scale(xml)  # that scale will follow a new type
    if (beside := _existing(source, source.name, _MASK)) is None:
        return
    try:
        with beside.open("rb") as file:
            mask = formats.read(file, admit).layers[0].samples
    except FileError as error:
        raise FileError(f"has a mask beside it, {beside.name}, which {error}") from error
    if mask.shape[:-1] != layer.samples.shape[-3:-1]:
        raise FileError(f"has a mask of another size beside it, {beside.name}; remove or replace that")
    layer.mask = mask if mask.shape[-1] == 1 else mask[()].min(axis=-1, keepdims=True)


def carry(source: Path, output: Path, picture: Picture, encoding: Encoding, *, filled: bool) -> None:
    """With `filled`, no pixel is missing any more."""
    layer, is_new = picture.layers[0], encoding.changed or picture.retyped
    for (stem, ending), (new_stem, new_ending) in zip(
        _names(source, picture.format), _names(output, picture.format), strict=True
    ):
        old, earlier = _existing(source, stem, ending), _existing(output, new_stem, new_ending)
        if old is None or (ending == _MASK and filled) or (encoding.strip and ending not in _ONLY_NUMBERS):
            if old is not None and ending != _MASK:
                encoding.warn(f"--strip leaves out {old.name}; omit it to keep that")
            if earlier is not None and ending in (_AUX, _MASK):
                encoding.warn(f"{earlier} does not describe the new {output.name}, but will be read with it; delete it")
            continue
        content = old.read_bytes()
        if is_new and ending == _AUX:
            content = gdal.without_statistics(content)
            content = gdal.for_new_type(content, layer.gain, layer.nodata) if picture.retyped else content
        new = output.with_name(new_stem + (new_ending if old.name.endswith(ending) else new_ending.upper()))
        if not new.is_file() or new.read_bytes() != content:
            with replacing(new) as file:
                file.write(content)
    overviews = _existing(output, output.name, _OVERVIEWS) or _existing(source, source.name, _OVERVIEWS)
    if is_new and overviews is not None:
        encoding.warn(f"the overviews in {overviews.name} show the old pixels; build new ones with gdaladdo")
