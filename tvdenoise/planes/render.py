"""From solved channels back to pixels: out of the colour basis, onto the input's scale, and into its type."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.team import each
from ..solvers.driver import Run
from ..solvers.workspace import chunks
from .basis import OPPONENT_BASIS

Limits = tuple[float, float]  # the least and the greatest value, in the samples' units


class Answer(NamedTuple):
    """One solved channel, with no hold on the solver's memory beyond `deviations`."""

    deviations: np.ndarray
    centre: float
    untouched: np.ndarray | None  # pixels with no edges, which keep their values exactly

    @classmethod
    def of(cls, run: Run, *, copy: bool = False) -> "Answer":
        space, problem = run.space, run.problem
        untouched = problem.missing
        if run.method is None:
            untouched = np.broadcast_to(True, space.grid.shape)
        elif problem.weights is not None and not problem.weights.all():
            untouched = ~space.has_edges()
        deviations = run.deviations()
        return cls(deviations.copy() if copy else deviations, space.centre, untouched)


def render(
    answers: Sequence[Answer],
    source: np.ndarray,
    span: float,
    target: np.ndarray,
    threads: int,
    limits: Limits | None,
) -> None:
    """Write one channel, or three from the opponent basis, to `target`. `source` holds the same channels.

    The result is on the source's scale, within `limits`, and rounded to nearest. With no limits, it is θ itself.
    """
    basis = OPPONENT_BASIS if len(answers) == 3 else np.ones((1, 1))
    masks = [answer.untouched for answer in answers if answer.untouched is not None]
    raw, (low, high) = limits is None, limits or (0.0, 0.0)
    if target.dtype.kind in "iu" and target.itemsize == 8:  # as a float, the largest value rounds up past the type
        high = min(high, np.nextafter(float(np.iinfo(target.dtype).max), 0))
    scale = 1.0 if raw else span

    def write(rows: slice) -> None:
        untouched = np.logical_and.reduce([mask[rows] for mask in masks]) if len(masks) == len(answers) else None
        for channel, factors in enumerate(basis.T * scale):
            kept = None if untouched is None else source[channel, rows][untouched]
            direct = target[channel, rows] if target.dtype == np.float64 else None
            values = np.multiply(answers[0].deviations[rows], factors[0], dtype=np.float64, out=direct)
            for answer, factor in zip(answers[1:], factors[1:], strict=True):
                values += answer.deviations[rows] * factor
            values += sum(answer.centre * factor for answer, factor in zip(answers, factors, strict=True))
            if not raw:
                np.clip(values, low, high, out=values)
            if direct is None:
                target[channel, rows] = values if target.dtype.kind == "f" else np.rint(values, out=values)
            if kept is not None:
                target[channel, rows][untouched] = kept.astype(np.float64) / span if raw else kept

    each(write, chunks(source.shape[1:]), threads)


def input_range(source: np.ndarray, last: Run) -> Limits:
    """Of the channels in `source`, the last of which `last` solved."""
    if len(source) == 1:
        return last.space.low, last.space.high
    values = source if last.problem.missing is None else source[:, ~last.problem.missing]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
