"""Find the pictures among the files and folders that were named, and which of them are the slices of one stack."""

import contextlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..errors import describe
from ..io import formats
from ..io.formats import Foreign, foreign_by_content, foreign_by_extension
from ..io.paths import identity, is_folder, is_store
from ..io.sidecars import possible_sidecars
from .options import Request

_MOST_NAMED = 8  # files in one warning
_SIDECARS = ("ovr", "msk")  # TIFF inside, but only parts of the picture beside them


_DEPTH_WORDS = re.compile(r"(^|[^a-z])(z|slice|plane|sl|sec|section|depth)[-_ =]?$")
_OTHER_WORDS = re.compile(r"(^|[^a-z])(c|ch|chan|channel|w|t|time|tp|pos|position|fov|tile|well)[-_ =]?$")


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
    unread: dict[Foreign, list[Path]] = field(default_factory=dict)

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
        other, readable = foreign_by_extension(extension), False
        with contextlib.suppress(OSError), path.open("rb") as file:
            other = other or foreign_by_content(formats.head_of(file))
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

    def walk(self, root: Path, recursive: bool, excluded: set[object]) -> None:
        """In the order of the names, with each subfolder's pictures in its place."""
        waiting = [(root, frozenset[object]())]  # each with the folders above it, to which a link may lead back
        while waiting:
            path, above = waiting.pop()
            key = identity(path)
            if above and (key in excluded or key in above):
                continue
            if not is_folder(path):
                self.consider(path, path.relative_to(root))
            elif recursive or not above:
                within = above | {key}
                waiting += [(each, within) for each in reversed(self._visible_in(path))]

    def _visible_in(self, folder: Path) -> list[Path]:
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
            for path in paths[:1]:
                path.lstat()  # a folder may show its names, and yet not be entered
        except OSError as error:
            self.unreadable.append(Unreadable(folder, describe(error, folder)))
            return []
        return paths


def find_inputs(request: Request, excluded: list[Path]) -> Findings:
    findings = Findings()
    for given in request.inputs:
        if is_folder(given):
            findings.walk(given, request.recursive, {identity(path) for path in excluded})
        elif len(request.inputs) == 1 or not os.path.exists(given):
            findings.images.append(Found(given, Path(given.name)))
        else:  # a shell's * brings in whatever is there
            findings.consider(given, Path(given.name))
    if not findings.images and not findings.unreadable:
        folders = [given for given in request.inputs if is_folder(given)]
        hint = ", or pass --recursive to look in subfolders" if folders and not request.recursive else ""
        cause = findings.warnings[0] if findings.warnings else f"give files such as {formats.KNOWN}{hint}"
        raise NoImagesError(f"{(folders or request.inputs)[0]}: no images found; {cause}")
    return findings


def stack_keys(names: list[str]) -> list[object]:
    """For `--slices`: for each name, a value that is the same for the slices of one stack.

    One of the numbers in the names counts the depth, and the others tell one stack from another.
    """
    # Splitting puts text at the even places and numbers at the odd ones.
    split = [re.split(r"([0-9]+)", name.casefold().rpartition(".")[0] or name) for name in names]
    if len({len(parts) for parts in split}) > 1:
        return [None] * len(names)
    columns = list(zip(*split, strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    counters = [place for place in varying if place % 2]
    if not counters:
        return [None] * len(names)

    def likeness_to_depth(place: int) -> tuple[bool, bool, int]:
        before = split[0][place - 1]
        return bool(_DEPTH_WORDS.search(before)), not _OTHER_WORDS.search(before), len(set(columns[place]))

    depth = max(counters, key=likeness_to_depth)
    # A part that changes along with the depth, such as a time stamp, keeps nothing apart.
    apart = [
        place
        for place in varying
        if place != depth and len(set(columns[place])) < len(names) and len(set(columns[depth])) < len(names)
    ]
    return [tuple(parts[place] for place in apart) for parts in split]


def natural_order(path: Path) -> list[str | int]:
    """A key under which z2 comes before z10. Splitting puts text at the even places and numbers at the odd ones."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
