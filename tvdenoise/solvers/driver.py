"""The one loop: it steps a method, checks the duality gap, and stops on it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..base import machine
from ..base.settings import Settings
from ..kernels.jit import clock
from .layout.grid import Memory
from .layout.workspace import Workspace
from .methods.accelerated import Accelerated
from .methods.method import Method
from .methods.primal_dual import PrimalDual
from .problem import Certificate, Problem
from .records import Record
from .schedule import CheckSchedule
from .steps import coarse_start

SINGLE_PRECISION_TOL = 1e-6  # float32 can prove this gap, with room to spare
_COARSE_TOL = 1e-4  # a start gains nothing from more


def _method_with_scipy(settings: Settings, *, blurred: bool) -> type[Method] | None:
    """These are imported only when they are needed, since SciPy would double the start-up of other runs."""
    if blurred:
        from .methods.deconvolution import Deconvolution

        return Deconvolution
    if settings.method == "standard":
        from .methods.standard import Standard

        return Standard
    return None


def import_method(settings: Settings) -> None:
    """SciPy takes longer to import than most solves do, so call this before a clock is started."""
    _method_with_scipy(settings, blurred=settings.psf is not None)


def _method_for(problem: Problem, settings: Settings) -> type[Method]:
    method = _method_with_scipy(settings, blurred=problem.blur is not None)
    if method is not None:
        return method
    if settings.method == "specialized":
        from .methods.specialized import Consensus, Specialized

        return Specialized if problem.samples.ndim == 2 else Consensus
    return PrimalDual if problem.isotropic else Accelerated


class Run:
    """One problem being solved. Call `advance` until `done`, or call `finish`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Iterable[np.ndarray] | None = None,
        at_least: int = 0,
        *,
        may_widen: bool = True,
        memory: Memory | None = None,
    ) -> None:
        """`start` is a dual to begin from, one array per axis. The run takes `at_least` iterations.

        If float32 stalls, the run goes on in float64 if it `may_widen`, and otherwise ends.
        With the `memory` of an earlier run, that run's answer is overwritten.
        """
        self.may_widen = may_widen
        self.problem, self.settings, self.at_least = problem, settings, at_least
        self._kind = _method_for(problem, settings)
        began = clock()
        self.iteration = 0
        self.flat = False  # whether the answer is the mean, everywhere
        enough = settings.tol >= SINGLE_PRECISION_TOL * (30 if problem.isotropic else 1)
        self._set_up(start, single=self._kind in (Accelerated, PrimalDual) and enough, memory=memory)
        self.done = self.method is None
        self.certificate = Certificate(0.0 if self.done else 1.0, 0.0)
        self.schedule = CheckSchedule(settings.tol, (settings.max_iter, at_least), self._kind.first_review)
        self._certified_at = 0  # the iteration that `certificate` belongs to
        self._mismatch = 0.0  # ‖y − Dᵀp − θ‖ at that iteration
        self.seconds = max(clock() - began, 0.0)

    def _set_up(self, start: Iterable[np.ndarray] | None, *, single: bool, memory: Memory | None = None) -> None:
        threads, expect = self.settings.threads or machine.cores(), self._kind.expect_kernels
        self.space = Workspace(self.problem, threads, single=single, on_first_run=expect, memory=memory)
        self.method: Method | None = None
        if not self.space.trivial:
            self.method = self._kind(self.space, self.settings)
            if start is not None and self.method.duals():
                for field, dual in zip(self.method.duals(), start, strict=True):
                    self.space.grid.view(field)[...] = dual
                self.method.resume()
            elif self._kind is PrimalDual:
                self._start_coarsely(self.method)

    def _start_coarsely(self, method: Method) -> None:
        smaller = coarse_start.halved(self.space)
        if smaller is None:
            return
        duals = Run(smaller, replace(self.settings, tol=max(self.settings.tol, _COARSE_TOL))).finish().duals()
        for axis, field in enumerate(method.duals()):
            self.space.grid.view(field)[...] = coarse_start.doubled(duals[axis], axis, self.space.grid.shape)
        method.resume()

    @property
    def converged(self) -> bool:
        return self.certificate.gap <= self.settings.tol

    @property
    def checked(self) -> bool:
        """Whether the gap of this very iteration is known."""
        return self._certified_at == self.iteration

    def advance(self) -> None:
        assert self.method is not None
        began = clock()
        self.method.step()
        self.iteration += 1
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
            # Under a huge λ, any ripple at all in an iterate outweighs tol, while the mean itself passes.
            flat = Certificate(self.space.energy / 2, self.certificate.bound)
            if self.problem.blur is None and flat.gap <= min(self.settings.tol, 1e-4):
                self.flat, self.certificate = True, flat
            self.done = self.converged
        self.done |= self.iteration >= self.settings.max_iter
        method.checked(gap)
        self.schedule.note(self.iteration, gap, method.forecast())
        if not self.done and self.schedule.review(self.iteration):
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

    def record(self) -> Record:
        """Describe the current iterate, off the clock and without changing the course of the run."""
        if self.method is None:
            return Record(0, self.seconds, 0.0, 0.0, 0.0, 0.0, None)
        if not self.checked:
            self._certify(self.method)
        residuals = self.method.residuals(self._mismatch)
        objective, gap = self.certificate.objective, self.certificate.gap
        return Record(self.iteration, self.seconds, objective, gap, *residuals, self.method.rho)

    def deviations(self) -> np.ndarray:
        """The current answer less `space.centre`. It is overwritten by the next step."""
        if self.method is None:
            return self.space.grid.view(self.space.data)
        if self.flat:
            return np.broadcast_to(self.space.dtype.type(0), self.space.grid.shape)
        return self.space.grid.view(self.method.image())

    def duals(self) -> list[np.ndarray]:
        """The current dual, one array an axis. It is overwritten by the next step."""
        if self.method is None:
            return [np.zeros(self.space.grid.shape, np.float32)] * len(self.space.lams)
        return [self.space.grid.view(field) for field in self.method.duals()]


def rescaled(duals: Sequence[np.ndarray], ratio: float) -> list[np.ndarray]:
    """A start for `ratio` times the λ. Scaling keeps the same jumps; the margin keeps rounding from freeing them."""
    return [dual * (min(ratio, 1e3) * (1 + 2e-7)) for dual in duals]
