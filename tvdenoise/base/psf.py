"""What `--psf` is given."""

import os
from dataclasses import dataclass
from typing import Any

from .kinds import Kind


@dataclass(frozen=True, eq=False)
class Psf:
    text: str  # as it was typed; empty for an array
    kernel: Any = None  # an array, once it is known


class PsfKind(Kind):
    def check(self, name: str, value: Any) -> Psf:
        if isinstance(value, Psf):
            return value
        return Psf(os.fspath(value)) if isinstance(value, str | os.PathLike) else Psf("", value)
