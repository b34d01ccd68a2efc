"""Separate pictures of one shape that are solved again and again, each time from the dual of the time before.

Small pictures are stacked into one problem, with no edges between them, so that they share the cost of a run. The gap
is that of all the pictures together.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import machine
from ..jit import thread_map
from ..kernels.pixels import Mapping, suits_float32
from ..settings import Settings
from .driver import Run, rescaled
from .grid import Memory, as_samples, whole_vectors
from .problem import Certificate, Problem, Survey
from .workspace import restore_by_kernel, survey

_STACK_PIXELS = 1 << 19  # at most. Smaller stacks spend more of their time in Python, and larger ones leave the cache
_STACKS_PER_THREAD = 2  # with so many, each thread takes whole stacks; with fewer, the threads share each one

# A fixed count of iterations aims at these gaps, for float32 and for float64. That only picks precision and method.
_SINGLE_AIM, _DOUBLE_AIM = 1e-4, 1e-12
_SINGLE_MARGIN = 0.99  # of `tol`; the rest is room for rounding the answer to float32
_MOST_GROWTH = 3  # if λ over the data's spread has grown by more than this factor, a cold start is quicker
_MOST_EXPECTED = 12  # iterations, which cost about as much as two checks. So a wrong guess wastes little

_CONTRAST_SAMPLES = 50  # of a picture; they need only tell its contrast to a factor of two
_FAINT_LEEWAY = 2  # a picture may be so many times fainter than its stack's mean before `tol` is tightened
_FINEST_TOL = 1e-11  # that it is tightened to; float64 can still prove this

_NEGLIGIBLE = 1e-6  # of the gap. If rounding the answer could add more, the rounded answer is certified afresh
_GREATEST_LAM = 1e300  # it stands for any larger one, so that products and ratios stay finite
_LEAST_SPAN = 2.0**-1000  # its reciprocal is still finite


@dataclass(frozen=True)
class Regulariser:
    """What stays the same from one solve to the next. The fields mean what those of `Problem` do."""

    isotropic: bool
    axis_weights: tuple[float, ...]
    edge_weights: tuple[np.ndarray, ...] | None  # [picture, each of its axes], one shorter along the array's own axis
    bounds: tuple[float, float]

    def value(self, pictures: np.ndarray) -> float:
        """TV, added up over the pictures, in double precision."""
        pictures = pictures.astype(np.promote_types(pictures.dtype, np.float64), copy=False)
        weights = self.edge_weights or self.axis_weights
        sizes = [np.abs(np.diff(pictures, axis=1 + axis)) * weight for axis, weight in enumerate(weights)]
        if not self.isotropic:
            return float(sum(size.sum() for size in sizes))
        unit = max(size.max(initial=0) for size in sizes) or 1.0  # in which no square overflows
        squares = np.zeros(pictures.shape)
        for axis, size in enumerate(sizes):
            squares.swapaxes(0, 1 + axis)[:-1] += np.square(size / unit).swapaxes(0, 1 + axis)
        return float(unit * np.sqrt(squares).sum())


class Stopping(NamedTuple):
    tol: float  # 0 for a fixed count of iterations
    max_iter: int


class BatchOutcome(NamedTuple):
    certificate: Certificate
    iterations: int  # the most that any stack took


class _WarmStart(NamedTuple):
    """What one stack's solve leaves for the next, in the units in which it was solved."""

    duals: list[np.ndarray]  # one for each axis
    lam: float
    span: float
    spread: float  # of the data
    expected: int  # iterations, of the next solve

    @classmethod
    def of(cls, run: Run, before: "_WarmStart | None") -> "_WarmStart":
        """`before` is what the run started from. Its arrays are used again, if they have the right type."""
        duals, lam, span, spread = run.duals(), run.problem.lam, run.problem.span, run.space.spread
        if before is None or before.duals[0].dtype != duals[0].dtype:
            return cls([dual.copy() for dual in duals], lam, span, spread, expected=0)
        for kept, dual in zip(before.duals, duals, strict=True):
            kept[...] = dual
        # In a loop, a warm start needs about as many iterations as the one before. Twice as many quarter the gap.
        needed = run.iteration // 2 if 4 * run.certificate.gap < run.settings.tol else run.iteration
        return cls(before.duals, lam, span, spread, expected=min(needed, _MOST_EXPECTED))

    def helps(self, problem: Problem) -> bool:
        """A start is scaled with λ. If that makes it large beside the data, it is further off than none."""
        assert problem.survey is not None
        spread = (problem.survey.high - problem.survey.low) / problem.span
        return problem.lam / self.lam <= _MOST_GROWTH * spread / self.spread

    def start_for(self, problem: Problem) -> list[np.ndarray]:
        return self.duals if problem.lam == self.lam else rescaled(self.duals, problem.lam / self.lam)


class _StackScratch(NamedTuple):
    solving: Memory
    rounded: Memory  # for the answer as the caller gets it


class WarmBatch:
    def __init__(
        self, shape: tuple[int, ...], regulariser: Regulariser, stopping: Stopping, threads: int | None
    ) -> None:
        """`shape` is the number of pictures, and then the shape of one."""
        self.shape, self.regulariser, self.stopping, self.threads = shape, regulariser, stopping, threads
        rows, width = math.prod(shape[1:-1]), shape[-1]
        most = max(_STACK_PIXELS // (rows * whole_vectors(width)), 1)  # a narrow row is padded
        each = math.ceil(shape[0] / math.ceil(shape[0] / most))  # pictures in a stack; the last may have fewer
        self.stacks = [slice(first, min(first + each, shape[0])) for first in range(0, shape[0], each)]
        self._last: list[_WarmStart | None] = [None] * len(self.stacks)
        self._is_complex = False  # whether those duals are
        self._idle_scratch: list[_StackScratch] = []  # each thread takes one while it solves a stack

    def forget(self) -> None:
        self._last = [None] * len(self.stacks)

    def solve(self, pictures: np.ndarray, lam: float, answers: np.ndarray) -> BatchOutcome:
        """Fill `answers`. Both arrays are contiguous, and have the batch's shape."""
        threads = self.threads or machine.cores()
        workers = threads if len(self.stacks) >= _STACKS_PER_THREAD * threads else 1
        settings = _settings(self.stopping, _samples_of(answers).dtype.itemsize <= 4, threads // workers)

        surveys = thread_map(lambda own: survey(_samples_of(pictures[own]), threads // workers), self.stacks, workers)
        if not all(math.isfinite(each.total) for each in surveys):
            raise ValueError("v has NaN or infinite values; if a solver made them, it has diverged")
        span = _span_for(max(each.high for each in surveys) - min(each.low for each in surveys))
        if np.iscomplexobj(pictures) != self._is_complex:
            self.forget()
            self._is_complex = np.iscomplexobj(pictures)

        def solve_stack(number: int) -> BatchOutcome:
            own = self.stacks[number]
            problem = self._problem(own, surveys[number], lam, span)
            return self._solve_stack(number, problem, settings, _samples_of(answers[own]))

        solved = thread_map(solve_stack, range(len(self.stacks)), workers)
        objective = sum(each.certificate.objective for each in solved)
        bound = sum(each.certificate.bound for each in solved)
        return BatchOutcome(Certificate(objective, bound), max(each.iterations for each in solved))

    def _problem(self, stack: slice, found: Survey, lam: float, span: float) -> Problem:
        weights, (low, high) = self.regulariser.edge_weights, self.regulariser.bounds
        return Problem(
            found.samples,
            min(lam / span, _GREATEST_LAM),
            span,
            isotropic=self.regulariser.isotropic,
            axis_weights=self.regulariser.axis_weights,
            survey=found,
            edge_weights=None if weights is None else tuple(each[stack, ..., None] for each in weights),
            bounds=(low / span, high / span),
            stacked=stack.stop - stack.start,
            is_complex=self._is_complex,
        )

    def _solve_stack(self, number: int, problem: Problem, settings: Settings, answer: np.ndarray) -> BatchOutcome:
        try:
            scratch = self._idle_scratch.pop()
        except IndexError:
            scratch = _StackScratch(Memory(), Memory())
        last = self._last[number]
        if last is not None and not last.helps(problem):
            last = None
        start = None if last is None else last.start_for(problem)
        at_least = 0 if self.stopping.tol else self.stopping.max_iter
        settings = _tightened_for_faint_pictures(problem, settings)
        run = Run(problem, settings, start, at_least, memory=scratch.solving)
        if last is not None and run.method is not None:
            run.method.expect(last.expected)
        run.finish()

        if run.certificate.objective == 0:  # there was nothing to smooth
            low, high = self.regulariser.bounds
            np.clip(problem.samples, np.float64(low), np.float64(high), out=answer)  # a bound may not fit float32
            self._last[number], certificate = None, run.certificate
        else:
            _write_answer(run, self.regulariser.bounds, answer)
            self._last[number], certificate = _WarmStart.of(run, last), _certify_answer(run, answer, scratch.rounded)
        self._idle_scratch.append(scratch)
        return BatchOutcome(certificate, run.iteration)

    def duals(self) -> list[np.ndarray]:
        """Of the last solve: for each of the pictures' axes, an array of the batch's shape, whose last edges are 0."""
        wholes = [np.zeros(self.shape, np.complex128 if self._is_complex else np.float64) for _ in self.shape[1:]]
        for stack, last in zip(self.stacks, self._last, strict=True):
            if last is not None:
                for whole, dual in zip(wholes, last.duals, strict=True):
                    np.multiply(dual, last.span, out=_samples_of(whole[stack]), dtype=np.float64)
        return wholes


@lru_cache
def _settings(stopping: Stopping, single: bool, threads: int) -> Settings:
    """For answers in `single` precision, or in double."""
    if stopping.tol == 0:
        tol = _SINGLE_AIM if single else _DOUBLE_AIM
    else:
        tol = stopping.tol * _SINGLE_MARGIN if single else stopping.tol
    return Settings(tol=tol, max_iter=stopping.max_iter, threads=threads)


def _tightened_for_faint_pictures(problem: Problem, settings: Settings) -> Settings:
    """A picture's objective grows with its contrast. So in one gap, bright pictures would hide a faint one's error."""
    if problem.stacked == 1 or not problem.lam:
        return settings
    pictures = problem.samples.reshape(problem.stacked, -1)
    step = 2 * (pictures.shape[1] // (2 * _CONTRAST_SAMPLES)) + 1  # odd, to meet both parts of a complex pixel
    contrasts = np.ptp(pictures[:, ::step].astype(np.float64), axis=1) / problem.span
    # A constant picture needs no solving. One with less contrast than λ comes out flat, and has little to lose.
    contrasts = np.maximum(contrasts[contrasts > 0], problem.lam)
    if not contrasts.size:
        return settings
    tol = max(settings.tol * _FAINT_LEEWAY * float(contrasts.min() / contrasts.mean()), _FINEST_TOL)
    return replace(settings, tol=tol) if tol < settings.tol else settings


def _samples_of(pictures: np.ndarray) -> np.ndarray:
    """A view of contiguous pictures, real or complex, as the samples of one `Problem`."""
    return as_samples(pictures[..., None].view(pictures.real.dtype))


def _span_for(spread: float) -> float:
    """Data at an extreme scale are solved in other units. Dividing by a power of two changes no digit."""
    if spread == 0 or suits_float32(spread, spread):
        return 1.0
    exponent = math.frexp(min(spread, _GREATEST_LAM))[1]
    return max(2.0**exponent, _LEAST_SPAN)


def _write_answer(run: Run, bounds: tuple[float, float], answer: np.ndarray) -> None:
    """It is clipped to the input's range as well as to the bounds, which can only lower the objective."""
    space, span, width = run.space, run.problem.span, answer.shape[-1]
    low, high = (min(max(end, bounds[0]), bounds[1]) for end in (space.low, space.high))
    deviations, mapping = run.deviations(), Mapping(span, space.centre * span, low, high)
    if not restore_by_kernel(deviations.reshape(-1, width), mapping, answer.reshape(-1, width), space.threads):
        answer[...] = np.clip(np.multiply(deviations, span, dtype=np.float64) + mapping.offset, low, high)


def _certify_answer(run: Run, answer: np.ndarray, memory: Memory) -> Certificate:
    """The run's own certificate is for the answer before it was rounded to the caller's type."""
    assert run.method is not None
    space, (objective, bound) = run.space, run.certificate
    largest = max(abs(space.low), abs(space.high)) / run.problem.span
    error = float(np.finfo(answer.dtype).eps) * largest  # of a sample, at most
    in_misfit = error * math.sqrt(2 * objective * space.count) + error * error * space.count
    in_penalty = 2 * error * sum(space.lams) * space.count
    if in_misfit + in_penalty <= _NEGLIGIBLE * (objective - bound):
        return run.certificate
    image = space.grid.blank_fields(1, np.float64, spare=0, memory=memory)[0]
    space.fill_centred(image, answer)
    return space.add_up(image, run.method.duals()).certificate
