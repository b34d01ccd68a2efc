"""From solved channels back to pixels: out of the colour basis, onto the input's scale, and into its type."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..image.colour import OPPONENT_BASIS
from ..image.stack import Limits, Stack
from ..jit import thread_map
from ..kernels.certificate import NO_BOUNDS
from ..kernels.pixels import Mapping
from ..solvers.driver import Run
from ..solvers.workspace import chunks, restore_by_kernel

Inverse = Callable[[np.ndarray, int, slice], np.ndarray]  # of values, their channel in its group, and their rows


class Answer(NamedTuple):
    """One solved channel, with no hold on the solver's memory beyond `deviations`."""

    deviations: np.ndarray
    centre: float
    is_input: bool = False  # there was nothing to smooth

    @classmethod
    def of(cls, run: Run) -> "Answer":
        return cls(run.deviations(), run.space.centre, run.method is None)

    def copied(self, threads: int) -> "Answer":
        """On several threads, since most of the time goes into the first touch of new memory."""
        copy = np.empty(self.deviations.shape, self.deviations.dtype)
        thread_map(lambda rows: np.copyto(copy[rows], self.deviations[rows]), chunks(copy.shape), threads)
        return self._replace(deviations=copy)


def without_edges(pixels: Stack, missing: np.ndarray | None, *, spreads: bool) -> np.ndarray:
    """The pixels that keep their values, because they are missing or every edge of theirs has the weight 0.

    Where a blur `spreads` the light, a pixel's own weight of 0 is enough.
    """
    assert pixels.weights is not None
    weighted = np.broadcast_to(pixels.weights > 0, pixels.shape)
    present = np.broadcast_to(True, pixels.shape) if missing is None else ~missing
    if spreads:
        return ~(weighted & present)
    touched = np.zeros(pixels.shape, bool)
    for axis, axis_weight in enumerate(pixels.axis_weights or (1,) * pixels.dimensions):
        own, there, marks = (each.swapaxes(0, axis) for each in (weighted, present, touched))
        edges = (own[:-1] | own[1:]) & there[:-1] & there[1:] & bool(axis_weight)
        marks[:-1] |= edges
        marks[1:] |= edges
    return ~touched


def lifted_to(floor: float, answers: Sequence[Answer], reach: tuple[int, ...]) -> list[Answer]:
    """Opponent channels whose stored ones are nowhere under the floor, and still have their light.

    Sharpening leaves dark rings, which no problem in this basis can forbid. Clipping them would add light, so as much
    is taken from whatever is bright within the blur's `reach`.
    """
    from scipy.ndimage import gaussian_filter  # slow to import, and only deconvolution comes here

    widths, lifted = [each / 2 for each in reach], []
    for channel in range(3):
        above = unmixed(answers, channel, slice(None)) - floor
        bright, dark = above.clip(0), (-above).clip(0)
        if dark.any():
            nearby = gaussian_filter(bright, widths)
            owed = np.divide(dark, nearby, out=np.zeros_like(dark), where=nearby > 0)
            bright *= (1 - gaussian_filter(owed, widths)).clip(0)
        lifted.append(bright + floor)
    return [Answer(values, 0.0) for values in np.tensordot(OPPONENT_BASIS, lifted, 1)]


def render(
    answers: Sequence[Answer],
    stored: Stack,
    target: np.ndarray,
    untouched: np.ndarray | None,
    limits: Limits | None,
    inverse: Inverse | None,
    threads: int,
) -> None:
    """Write one channel, or three from the opponent basis, to `target`. `stored` holds the same channels.

    The result is in stored units, within `limits`, and rounded to nearest. With no limits, it is θ itself.
    `inverse` takes each stored channel back from a transform, and the `untouched` pixels keep their values exactly.
    """
    source, span = stored.samples, stored.span
    scale = 1.0 if limits is None else span
    if limits is not None:
        limits = within_type(limits, target.dtype, span)

    if len(answers) == 1 and untouched is None and inverse is None:
        mapping = Mapping(scale, answers[0].centre * scale, *(limits or NO_BOUNDS))
        if restore_by_kernel(answers[0].deviations, mapping, target[0], threads):
            return

    def write(rows: slice) -> None:
        for channel in range(len(answers)):
            kept = None if untouched is None else source[channel, rows][untouched[rows]]
            direct = target[channel, rows] if target.dtype == np.float64 and not inverse else None
            values = unmixed(answers, channel, rows, 1.0 if inverse else scale, direct)
            if inverse:
                values = inverse(values, channel, rows) * scale
            if limits is not None:
                np.clip(values, *limits, out=values)
            if direct is None:
                target[channel, rows] = values if target.dtype.kind == "f" else np.rint(values, out=values)
            if kept is not None and untouched is not None:
                target[channel, rows][untouched[rows]] = _as_kept(kept, span, target.dtype, raw=limits is None)

    thread_map(write, chunks(source.shape[1:]), threads)


def unmixed(
    answers: Sequence[Answer], channel: int, rows: slice, scale: float = 1.0, out: np.ndarray | None = None
) -> np.ndarray:
    """Some rows of a stored channel, from its own answer or from the three of the opponent basis."""
    factors = scale * (OPPONENT_BASIS[:, channel] if len(answers) == 3 else np.ones(1))
    values = np.multiply(answers[0].deviations[rows], factors[0], dtype=np.float64, out=out)
    for answer, factor in zip(answers[1:], factors[1:], strict=True):
        values += answer.deviations[rows] * factor
    values += sum(answer.centre * factor for answer, factor in zip(answers, factors, strict=True))
    return values


def within_type(limits: Limits, dtype: np.dtype, span: float) -> Limits:
    """Only integers have ends. A type that is not used in full ends at its span."""
    if dtype.kind not in "iu":
        return limits
    least, greatest = float(np.iinfo(dtype).min), min(float(np.iinfo(dtype).max), span)
    if dtype.itemsize == 8:  # as a float, the largest value rounds up past the type
        greatest = float(np.nextafter(greatest, 0))
    return min(max(limits[0], least), greatest), max(min(limits[1], greatest), least)


def _as_kept(values: np.ndarray, span: float, dtype: np.dtype, *, raw: bool) -> np.ndarray:
    if raw:
        return values.astype(np.float64) / span
    if values.dtype.kind != "f" or dtype.kind == "f":
        return values
    rounded = np.rint(values)  # integers, held as floats
    return rounded if dtype.kind == "b" else rounded.clip(*within_type((-np.inf, np.inf), dtype, span))
