"""The one loop: it steps a method, decides when to compute the duality gap, and stops on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import machine
from ..jit import clock
from ..kernels.certificate import is_flat
from ..settings import Settings
from .accelerated import Accelerated
from .grid import Memory, as_samples
from .method import Method
from .problem import Certificate, Problem
from .records import Record
from .relaxation import relaxation_or_sweeps
from .starts import coarse_problem, doubled_dual
from .warm_up import warm_up
from .workspace import Workspace

_LEAST_PROGRESS = 0.7  # each doubling of the iterations must cut the gap to this fraction, or the method has stalled

_COARSE_TOL = 1e-4  # a start gains nothing from more


@dataclass
class CheckSchedule:
    """Computing the gap can cost as much as several steps, so it is done only when the gap could be small enough."""

    tol: float
    required: tuple[int, ...]  # iterations at which the gap is computed in any case
    next_review: int  # the iteration at which progress is next judged
    last_check: int = 0
    calibration: float = 1.0  # the true gap over the method's forecast of it, at the last check
    best_gap: float = math.inf
    best_gap_at_review: float = math.inf
    stalls: int = 0

    def is_due(self, iteration: int, check_cost: float, forecast: float) -> bool:
        """`check_cost` is in steps, and `forecast` is the method's own guess at the gap."""
        if iteration in self.required or iteration == self.next_review:
            return True
        # This spacing balances the cost of checking against that of running on after the gap is met.
        spaced = iteration - self.last_check >= math.isqrt(int(check_cost * self.last_check / 2))
        return spaced and forecast * self.calibration <= self.tol

    def steps_to_required(self, iteration: int) -> int:
        """Until the next iteration at which the gap is computed in any case."""
        coming = [each for each in (*self.required, self.next_review) if each > iteration]
        return min(coming) - iteration if coming else 1

    def note(self, iteration: int, gap: float, forecast: float) -> None:
        self.last_check, self.best_gap = iteration, min(self.best_gap, gap)
        if 0 < forecast < math.inf:
            self.calibration = min(gap / forecast, 1.0)

    def review(self, iteration: int) -> bool:
        """After a check: whether the method has just been found to have stalled."""
        if iteration != self.next_review:
            return False
        stalled = self.best_gap > max(_LEAST_PROGRESS * self.best_gap_at_review, self.tol)
        self.best_gap_at_review, self.next_review = self.best_gap, 2 * self.next_review
        self.stalls += stalled
        return stalled


def method_for(settings: Settings, dimensions: int, *, isotropic: bool, is_complex: bool = False) -> type[Method]:
    """Each is imported only if it is used. SciPy, which `standard` needs, would double the start-up of other runs."""
    if settings.method == "standard":
        from .standard import Standard

        return Standard
    if settings.method == "specialized":
        from .specialized import Consensus, Specialized

        return Specialized if dimensions == 2 else Consensus
    if dimensions == 1 and not is_complex:
        from .johnson import Johnson

        return Johnson
    if isotropic or is_complex:
        from .primal_dual import PrimalDual

        return PrimalDual
    return Accelerated


class Run:
    """One problem being solved. Call `advance` until `done`, or call `finish`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Iterable[np.ndarray] | None = None,
        at_least: int = 0,
        *,
        method: type[Method] | None = None,
        may_widen: bool = True,
        memory: Memory | None = None,
    ) -> None:
        """`start` is a dual to begin from, one array per axis. The run takes `at_least` iterations.

        `method` is for a kind of problem that brings its own, in place of the one that the settings name.
        If float32 stalls, the run goes on in float64 if it `may_widen`, and otherwise ends.
        With the `memory` of an earlier run, that run's answer is overwritten.
        """
        self.may_widen = may_widen
        self.problem, self.settings, self.at_least = problem, settings, at_least
        self._kind = method or method_for(
            settings, problem.samples.ndim, isotropic=problem.isotropic, is_complex=problem.is_complex
        )
        began = clock()
        self.iteration = 0
        self.flat = False  # whether the answer is the mean, everywhere
        self._set_up(start, single=settings.tol >= self._kind.single_precision_tol, memory=memory)
        self.done = self.method is None
        self.certificate = Certificate(0.0 if self.done else 1.0, 0.0)
        self.schedule = self._new_schedule()
        self._certified_at = 0  # the iteration that `certificate` belongs to
        self._mismatch = 0.0  # ‖y − Dᵀp − θ‖ at that iteration
        self.seconds = max(clock() - began, 0.0)

    def _new_schedule(self) -> CheckSchedule:
        """For the method that begins at this iteration."""
        first_review = self.iteration + (self.method or self._kind).first_review
        return CheckSchedule(self.settings.tol, (self.settings.max_iter, self.at_least), first_review)

    def _set_up(self, start: Iterable[np.ndarray] | None, *, single: bool, memory: Memory | None = None) -> None:
        threads, on_first_run = self.settings.threads or machine.cores(), partial(warm_up, self._kind)
        self.space = Workspace(self.problem, threads, single=single, on_first_run=on_first_run, memory=memory)
        self.method: Method | None = None
        if not self.space.trivial:
            begin = relaxation_or_sweeps if self._kind is Accelerated else self._kind
            self.method = begin(self.space, self.settings)
            if start is not None and self.method.duals():
                for field, dual in zip(self.method.duals(), start, strict=True):
                    self.space.grid.view(field)[...] = dual
                self.method.resume()
            elif self._kind.starts_coarsely:
                self._start_coarsely(self.method)

    def _start_coarsely(self, method: Method) -> None:
        smaller = coarse_problem(self.space)
        if smaller is None:
            return
        grid, coarse = self.space.grid, Run(smaller, replace(self.settings, tol=max(self.settings.tol, _COARSE_TOL)))
        for axis, (field, dual) in enumerate(zip(method.duals(), coarse.finish().duals(), strict=True)):
            whole = grid.pictures(grid.view(field))
            whole[...] = doubled_dual(coarse.space.grid.pictures(dual), axis, whole.shape[1:-1])
        method.resume()

    @property
    def converged(self) -> bool:
        return self.certificate.gap <= self.settings.tol

    @property
    def checked(self) -> bool:
        """Whether the gap of this very iteration is known."""
        return self._certified_at == self.iteration

    def advance(self, *, singly: bool = False) -> None:
        """Take one iteration if `singly`, and otherwise as many as the method likes. The iterates are the same."""
        assert self.method is not None
        began = clock()
        self.iteration += self.method.steps_at_once(1 if singly else self.schedule.steps_to_required(self.iteration))
        if self.schedule.is_due(self.iteration, self.method.check_cost, self.method.forecast()):
            self._check(self.method)
        self.seconds += max(clock() - began, 0.0)

    def finish(self) -> "Run":
        while not self.done:
            self.advance()
        return self

    def _certify(self, method: Method) -> None:
        self.certificate, self._mismatch = method.certify()
        self._certified_at = self.iteration

    def _check(self, method: Method) -> None:
        self._certify(method)
        gap = self.certificate.gap
        if self.iteration >= self.at_least:
            misfit, bound = self.space.flat_image.misfit, self.certificate.bound
            if method.may_end_flat and is_flat(misfit, bound, self.settings.tol):
                self.flat, self.certificate = True, Certificate(misfit / 2, bound)
            self.done = self.converged
        self.done |= self.iteration >= self.settings.max_iter
        method.checked(gap)
        self.schedule.note(self.iteration, gap, method.forecast())
        if self.done:
            return
        if (successor := method.successor()) is not None:
            self.method = successor
            self.schedule = self._new_schedule()
        elif self.schedule.review(self.iteration):
            self._recover(method)

    def _recover(self, method: Method) -> None:
        """A first stall is the method's to deal with. A second one in float32 is put down to rounding."""
        if self.schedule.stalls < 2 or self.space.dtype != np.float32:
            method.recover()
        elif not self.may_widen:
            self.done = True
        else:
            self._set_up(self.duals(), single=False)
            self._certified_at = -1
            assert self.method is not None
            self.method.step()

    def record(self, *, with_residuals: bool = True) -> Record:
        """Describe the current iterate, off the clock and without changing the course of the run."""
        if self.method is None:
            return Record(0, self.seconds, 0.0, 0.0, 0.0, 0.0, None)
        if not self.checked:
            self._certify(self.method)
        residuals = self.method.residuals(self._mismatch) if with_residuals else (math.nan, math.nan)
        objective, gap = self.certificate.objective, self.certificate.gap
        return Record(self.iteration, self.seconds, objective, gap, *residuals, self.method.rho)

    def deviations(self) -> np.ndarray:
        """The current answer less `space.centre`, before any bounds clip it. It is overwritten by the next step."""
        grid = self.space.grid
        if self.method is None:
            return grid.view(self.space.data)
        if self.flat:
            shape = grid.pictures(grid.view(self.space.data)).shape
            return as_samples(np.broadcast_to(self.space.flat_image.means, shape))
        return grid.view(self.method.image())

    def duals(self) -> list[np.ndarray]:
        """The current dual, one array an axis. It is overwritten by the next step."""
        if self.method is None:
            return [np.zeros(self.space.grid.shape, np.float32)] * len(self.space.lams)
        return [self.space.grid.view(field) for field in self.method.duals()]


def rescaled(duals: Sequence[np.ndarray], ratio: float) -> list[np.ndarray]:
    """A start for `ratio` times the λ. Scaling keeps the same jumps; the margin keeps rounding from freeing them."""
    return [dual * (min(ratio, 1e3) * (1 + 2e-7)) for dual in duals]
