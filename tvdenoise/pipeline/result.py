"""What comes of restoring a picture: its proof, and all that the user should be told.

The command prints the warnings, the library raises them, and the plug-in shows them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..image.phases import Phase
from ..image.stack import Index
from ..options import with_keywords
from ..solvers.records import Record, combined
from .treatment import Treatment

Key = tuple[Index, Phase | None, int]  # plane, phase and channel


class Dual(NamedTuple):
    """Where a run ended, for another to start from."""

    lam: float
    axes: list[np.ndarray]
    shape: tuple[int, ...]  # of a plane of the picture


class ConvergenceWarning(UserWarning):
    """The gap did not fall to `tol`, usually because `max_iter` was reached first."""


class Advice(NamedTuple):
    """A warning: the cause, and the remedy in the command's options."""

    text: str
    category: type[Warning] = RuntimeWarning
    for_library: str | None = None  # where the remedy in Python is not just the option of the same name

    @property
    def in_python(self) -> str:
        return self.for_library or with_keywords(self.text)


@dataclass(frozen=True)
class Result:
    treatment: Treatment
    record: Record  # of all channels and planes together
    converged: bool
    flat: bool  # λ left nothing of a picture that was not constant
    huge: bool  # pixels were set aside for their size
    single_precision: bool = False  # every solve ended in float32
    history: list[Record] = field(default_factory=list)
    duals: dict[Key, Dual] = field(default_factory=dict)
    advice: tuple[Advice, ...] = ()  # beyond what the treatment and the solve give rise to

    @classmethod
    def of_parts(cls, parts: Sequence["Result"]) -> "Result":
        """Of several planes or images together. It has the treatment of the first."""
        if len(parts) == 1:
            return parts[0]
        notes = [Advice(note) for part in parts[1:] for note in part.treatment.notes]
        solved = [part for part in parts if part.record.objective > 0]
        return cls(
            parts[0].treatment,
            combined([part.record for part in parts]),
            converged=all(part.converged for part in parts),
            flat=bool(solved) and all(part.flat for part in solved),
            huge=any(part.huge for part in parts),
            advice=(*notes, *(advice for part in parts for advice in part.advice)),
        )

    def with_advice(self, more: Sequence[Advice]) -> "Result":
        return replace(self, advice=(*self.advice, *more)) if more else self

    @property
    def warnings(self) -> list[Advice]:
        """Each once."""
        return list(dict.fromkeys([*self._about_the_solve(), *map(Advice, self.treatment.notes), *self.advice]))

    def _about_the_solve(self) -> Iterator[Advice]:
        record, settings = self.record, self.treatment.settings
        if not self.converged:
            reached = (
                f"stopped after {record.iteration} iterations with a gap of {record.gap:.2g}, not {settings.tol:g}"
            )
            remedy = "--max-iter" if record.iteration >= settings.max_iter else "--memory"  # tiles can stall
            yield Advice(f"{reached}; raise {remedy} or --tol", ConvergenceWarning)
        if self.flat and settings.lam is not None:
            yield Advice("λ is too large for this image and leaves it flat; lower --lam, or leave it out")
        if self.huge:
            what = "some pixels are a million times further out than the rest, and were left as they are"
            yield Advice(f"{what}; name a marker for missing pixels with --nodata")
