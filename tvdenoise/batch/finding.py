"""Find the pictures among the files and folders that were named."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..files import formats
from ..files.names import identity
from ..job.errors import describe
from .request import Request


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
    warnings: list[str] = field(default_factory=list)

    def consider(self, path: Path, name: Path) -> None:
        if _is_image(path):
            self.images.append(Found(path, name))

    def walk(self, folder: Path, root: Path, recursive: bool, excluded: set[object]) -> None:
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
            folders = {path for path in paths if path.is_dir()}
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
        if os.path.isdir(given):
            findings.walk(given, given, request.recursive, {identity(path) for path in excluded})
        elif len(request.inputs) == 1 or not os.path.exists(given):
            findings.images.append(Found(given, Path(given.name)))
        else:  # a shell's * brings in whatever is there
            findings.consider(given, Path(given.name))
    if not findings.images and not findings.unreadable:
        folders = [given for given in request.inputs if os.path.isdir(given)]
        hint = ", or pass --recursive to look in subfolders" if folders and not request.recursive else ""
        cause = findings.warnings[0] if findings.warnings else f"give {formats.KNOWN} files{hint}"
        raise NoImagesError(f"{(folders or request.inputs)[0]}: no images found; {cause}")
    return findings


def _is_image(path: Path) -> bool:
    """By content, or else by name, so that a damaged image is reported and not passed over."""
    if path.name.startswith("._") or formats.is_camera_raw(path) or (os.path.exists(path) and not os.path.isfile(path)):
        return False
    if formats.known_extension(path):
        return True
    try:
        with path.open("rb") as file:
            return formats.identify(file) is not None
    except OSError:
        return False
