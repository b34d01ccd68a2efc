"""Find the pictures among the files and folders that were named."""

import contextlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..files import foreign, formats
from ..files.names import identity, is_folder, is_store
from ..files.sidecars import possible_sidecars
from ..job.errors import describe
from .request import Request

_MOST_NAMED = 8  # files in one warning
_SIDECARS = ("ovr", "msk")  # TIFF inside, but only parts of the picture beside them


class NoImagesError(Exception):
    pass


class Found(NamedTuple):
    path: Path
    name: Path  # within the output folder


class Unreadable(NamedTuple):
    folder: Path
    error: str


@dataclass
class Findings:
    images: list[Found] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)  # that are no pictures
    unread: dict[foreign.Foreign, list[Path]] = field(default_factory=dict)

    def consider(self, path: Path, name: Path) -> None:
        """By content, or else by name, so that a damaged image is reported and not passed over."""
        if path.name.startswith("._") or (os.path.exists(path) and not os.path.isfile(path) and not is_store(path)):
            return
        extension = formats.extension_of(path)
        if extension in formats.EXTENSIONS and extension not in formats.SHARED_EXTENSIONS:
            self.images.append(Found(path, name))
            return
        if extension in _SIDECARS:
            return
        other, readable = foreign.by_extension(extension), False
        with contextlib.suppress(OSError), path.open("rb") as file:
            other = other or foreign.by_content(formats.head_of(file))
            readable = formats.identify(file) is not None
        if other is not None:
            self.unread.setdefault(other, []).append(path)
        elif readable:
            self.images.append(Found(path, name))
        else:
            self.others.append(path)

    @property
    def passed_over(self) -> int:
        """Without the sidecars, which go along with their pictures."""
        others = set(self.others)
        for image in self.images if others else ():
            others -= possible_sidecars(image.path)
        return len(others) + sum(map(len, self.unread.values()))

    @property
    def warnings(self) -> list[str]:
        """One for each kind that is not read."""
        lines = []
        for kind, paths in self.unread.items():
            more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
            lines.append(f"passed over {', '.join(map(str, paths[:_MOST_NAMED]))}{more}: it {kind.complaint}")
        return lines

    def walk(self, folder: Path, root: Path, recursive: bool, excluded: set[object]) -> None:
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
            folders = {path for path in paths if path.is_dir() and not is_store(path)}
        except OSError as error:
            self.unreadable.append(Unreadable(folder, describe(error, folder)))
            return
        for path in paths:
            key = identity(path)
            if key in excluded:
                continue
            if path not in folders:
                self.consider(path, path.relative_to(root))
            elif recursive:
                self.walk(path, root, True, excluded | {key, identity(folder)})  # a link may lead back up


def find_inputs(request: Request, excluded: list[Path]) -> Findings:
    findings = Findings()
    for given in request.inputs:
        if is_folder(given):
            findings.walk(given, given, request.recursive, {identity(path) for path in excluded})
        elif len(request.inputs) == 1 or not os.path.exists(given):
            findings.images.append(Found(given, Path(given.name)))
        else:  # a shell's * brings in whatever is there
            findings.consider(given, Path(given.name))
    if not findings.images and not findings.unreadable:
        folders = [given for given in request.inputs if is_folder(given)]
        hint = ", or pass --recursive to look in subfolders" if folders and not request.recursive else ""
        cause = findings.warnings[0] if findings.warnings else f"give {formats.KNOWN} files{hint}"
        raise NoImagesError(f"{(folders or request.inputs)[0]}: no images found; {cause}")
    return findings
