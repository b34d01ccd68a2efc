"""What `--psf` is given."""

import os
from dataclasses import dataclass
from typing import Any

from .kinds import Kind
from .text import shell_word


@dataclass(frozen=True, eq=False)
class Psf:
    text: str  # as it was typed; empty for an array
    kernel: Any = None  # an array, as it was given
    kernels: Any = None  # once it has been read and mended: (channel, *space), with one channel if all share it
    spacing: tuple[float | None, ...] | None = None  # of its pixels along Z, Y and X, in metres, if its file says
    notes: tuple[str, ...] = ()  # what was mended


class PsfKind(Kind):
    def check(self, name: str, value: Any) -> Psf:
        if isinstance(value, Psf):
            return value
        return Psf(os.fspath(value)) if isinstance(value, str | os.PathLike) else Psf("", value)

    def typed(self, value: Psf) -> list[str]:
        return [shell_word(value.text)]
