"""Which axis of a layer is which, in the letters of `tvdenoise.denoise`."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import tifffile

_LABELS = {
    "T": ("t", "time", "frame", "frames"),
    "Z": ("z", "depth", "slice", "slices"),
    "C": ("c", "ch", "channel", "channels"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "column", "columns"),
}
_NOUNS = {"T": "times", "Z": "slices", "C": "channels", "Y": "rows", "X": "columns", "Q": "others"}
_MOST_CHANNELS = 4  # an unnamed axis no longer than this is taken for channels, so that they are never mixed


@dataclass(frozen=True)
class Axes:
    """Those of a layer's dimensions. An RGB layer has one more axis, of colours, which is always the last."""

    letters: str
    sizes: tuple[int, ...]
    rgb: bool

    def __post_init__(self) -> None:
        named = self.letters.replace("Q", "")
        is_valid = {"Y", "X"} <= set(named) <= set(_LABELS) and len(set(named)) == len(named)
        if not is_valid or len(self.letters) != len(self.sizes):
            raise ValueError(f"give {len(self.sizes)} letters: Y and X, any of T, Z and C once, and Q for any other")

    @property
    def for_library(self) -> str:
        return self.letters + "S" * self.rgb

    @property
    def channel(self) -> int | None:
        """The axis whose channels each have a λ of their own. In an RGB layer, the colours do."""
        return None if self.rgb or "C" not in self.letters else self.letters.index("C")

    @property
    def depth(self) -> int | None:
        """The third axis of a volume: Z, or else T."""
        places = (self.letters.find(letter) for letter in "ZT")
        return next((place for place in places if place >= 0 and self.sizes[place] > 1), None)

    def in_words(self) -> str:
        return ", ".join(f"{size} {_NOUNS[letter]}" for letter, size in zip(self.letters, self.sizes, strict=True))


def letters_for(labels: Sequence[str], sizes: Sequence[int], path: str | None) -> tuple[str, bool]:
    """From the layer's labels, or else from its TIFF file, or else by a guess. The second value says if it guessed."""
    known = [_letter_of(label) for label in labels]
    if not all(known):
        known = [own or stored for own, stored in zip(known, _letters_in_tiff(path, sizes), strict=True)]
    known = [letter if letter not in known[:place] else "" for place, letter in enumerate(known)]

    def unnamed() -> list[int]:
        return [place for place in reversed(range(len(known))) if not known[place]]

    for letter in "XY":
        if letter not in known and unnamed():
            known[unnamed()[0]] = letter
    left = [place for place in unnamed() if sizes[place] > 1]
    guessed, short = bool(left), [place for place in left if sizes[place] <= _MOST_CHANNELS]
    if short and "C" not in known:
        known[min(short, key=lambda place: sizes[place])] = "C"
    free = [letter for letter in "ZT" if letter not in known]
    for place in left:
        if not known[place] and free:
            known[place] = free.pop(0)
    return "".join(letter or "Q" for letter in known), guessed


def _letter_of(label: str) -> str:
    return next((letter for letter, words in _LABELS.items() if label.strip().lower() in words), "")


def _letters_in_tiff(path: str | None, sizes: Sequence[int]) -> list[str]:
    """napari's own reader drops the names that an ImageJ or OME file gives its axes."""
    if path is not None and path.lower().endswith((".tif", ".tiff")):
        with contextlib.suppress(Exception), tifffile.TiffFile(path) as file:  # then the letters are guessed
            series = file.series[0]
            if series.shape[: len(sizes)] == tuple(sizes):
                return [_letter_of(letter) for letter in series.axes[: len(sizes)]]
    return [""] * len(sizes)
