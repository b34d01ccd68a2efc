"""`TotalVariation` beside the operators that it replaces, at the same accuracy. A part of benchmark.py."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import prox_tv
import pyproximal
from benchmark_solvers import METHODS, Case
from measuring import LAMS, PICTURES, Figure, clean, medians, print_table, seconds, total_variation, with_noise
from pyproximal.optimization.primal import ProximalGradient
from scipy import fft
from spoiling import gaussian_kernel

from tvdenoise import TotalVariation, machine

ACCURACY = 1e-4  # of the objective
SIDE, BLUR, NOISE = 256, 1.5, 0.02  # of the deblurring problem
DEBLURRING_LAMS = (0.003, 0.01, 0.03)  # from about the best for that noise, to ten times as strong
# The iterations that a peer is offered for each call. A likely count comes first, so that poor ones are cut short.
INNER_COUNTS = (30, 15, 7, 3, 1, 2, 4, 5, 10, 20, 45, 70, 100, 150, 220, 330, 500, 750)
MOST_STEPS = 250  # of FISTA; with exact proximal steps, it needs under a third of these
OPTIMUM_STEPS = 3000

Operator = Callable[[], object]  # makes one that has no warm start


class ReachedError(Exception):
    """It ends a trial."""


class Loop(NamedTuple):
    description: str
    steps: int
    run: Callable[[], object]


class BlurredMisfit(pyproximal.ProxOperator):
    """½‖K∗x − y‖² for a symmetric blur that wraps round, so that the gradient takes one pair of transforms."""

    def __init__(self, truth: np.ndarray) -> None:
        super().__init__(hasgrad=True)
        kernel = gaussian_kernel((BLUR, BLUR))
        centred = np.roll(np.pad(kernel, (0, SIDE - len(kernel))), -(len(kernel) // 2), (0, 1))
        self.response = fft.rfft2(centred).real
        self.y = with_noise(self.filtered(truth, self.response), NOISE)
        self.squared_response, self.blurred_y = self.response**2, self.filtered(self.y, self.response)

    def filtered(self, x: np.ndarray, response: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(x.reshape(SIDE, SIDE)) * response, overwrite_x=True).ravel()

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sum((self.filtered(x, self.response) - self.y) ** 2) / 2)

    def grad(self, x: np.ndarray) -> np.ndarray:
        return self.filtered(x, self.squared_response) - self.blurred_y


class ProxTv(pyproximal.ProxOperator):
    """The transpose has prox_tv's own layout, so it pays for no copy. With 0 iterations, it stops by its own rule."""

    def __init__(self, lam: float, method: str = "dr", iterations: int = 0) -> None:
        super().__init__()
        self.lam, self.options = lam, {"n_threads": machine.cores(), "max_iters": iterations, "method": method}

    def __call__(self, x: np.ndarray) -> float:
        return self.lam * total_variation(x.reshape(SIDE, SIDE))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return prox_tv.tv1_2d(x.reshape(SIDE, SIDE).T, self.lam * np.asarray(tau).item(), **self.options).T.ravel()


class Identity(pyproximal.ProxOperator):
    """With it, a loop takes only the time of the blur and of FISTA itself."""

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x


class Deblurring:
    """min ½‖K∗x − y‖² + λ·TV(x), by pyproximal's FISTA."""

    def __init__(self, name: str, lam: float, tv: str) -> None:
        self.misfit, self.lam, self.tv = BlurredMisfit(clean(name, SIDE)), lam, tv
        self.optimum = self.objective(self.solve(partial(self.ours, 1e-7), OPTIMUM_STEPS))

    def objective(self, x: np.ndarray) -> float:
        return self.misfit(x) + self.lam * total_variation(x.reshape(SIDE, SIDE), isotropic=self.tv == "isotropic")

    def ours(self, tol: float) -> TotalVariation:
        return TotalVariation((SIDE, SIDE), self.lam, tv=self.tv, tol=tol, max_iter=10**5)

    def peers(self) -> dict[str, Operator]:
        if self.tv == "isotropic":
            return {f"{n} inner": partial(pyproximal.TV, (SIDE, SIDE), self.lam, n, rtol=0) for n in INNER_COUNTS}
        pairs = itertools.product(INNER_COUNTS, METHODS)
        return {f"{method}, {n} inner": partial(ProxTv, self.lam, method, n) for n, method in pairs}

    def solve(self, operator: Operator, steps: int, callback: Callable | None = None) -> np.ndarray:
        options = {"tau": 1.0, "niter": steps, "acceleration": "fista", "callback": callback}
        return ProximalGradient(self.misfit, operator(), self.misfit.y.copy(), **options)

    def fewest_steps(self, operator: Operator, most: int) -> int | None:
        """After which the objective is within the accuracy. None if it takes too many, or has stopped falling."""
        errors = []

        def watch(x: np.ndarray) -> None:
            errors.append(self.objective(x) / self.optimum - 1)
            has_stalled = len(errors) > 40 and min(errors) > 0.99 * min(errors[:-20])
            if errors[-1] <= ACCURACY or has_stalled:
                raise ReachedError

        with contextlib.suppress(ReachedError):
            self.solve(operator, most, watch)
        return len(errors) if errors[-1] <= ACCURACY else None

    def quickest(self, operators: dict[str, Operator], least_steps: int = 1) -> Loop | None:
        """With whichever reaches the accuracy soonest. One that would lose even in `least_steps` is not tried."""
        best, best_seconds = None, math.inf
        for label, operator in operators.items():
            each = seconds(partial(self.solve, operator, 2)) / 2
            most = int(min(MOST_STEPS, 1.5 * best_seconds / each))  # any more could not win
            if most >= least_steps and (steps := self.fewest_steps(operator, most)):
                loop = Loop(f"{label}; {steps} steps", steps, partial(self.solve, operator, steps))
                if (took := seconds(loop.run)) < best_seconds:
                    best, best_seconds = loop, took
        return best


def _fista(quick: bool, tv: str, peer: str) -> list[Figure]:
    rows, ratios = [], []
    for name, lam in itertools.product(PICTURES[: 1 if quick else 2], DEBLURRING_LAMS[: 1 if quick else None]):
        problem = Deblurring(name, lam, tv)
        own = problem.quickest({f"tol {tol:g}": partial(problem.ours, tol) for tol in (1e-4, 3e-5, 1e-5)})
        assert own is not None
        other = problem.quickest(problem.peers(), own.steps // 2)
        assert other is not None
        loops = [own.run, other.run, partial(problem.solve, Identity, own.steps)]
        ours, theirs, alone = medians(loops, 3 if tv == "isotropic" else 9)
        ratios.append(theirs / ours)
        times = [
            f"{ours * 1e3:.0f} ({own.description})",
            f"{alone * 1e3:.0f}",
            f"{theirs * 1e3:.0f} ({other.description})",
        ]
        rows.append([name, lam, *times, f"{ratios[-1]:.1f}"])
        if tv == "anisotropic":
            usual = problem.quickest({"as it comes": partial(ProxTv, lam)})
            rows[-1].append("too inexact" if usual is None else f"{seconds(usual.run) / ours:.0f}")
    header = [
        tv,
        "λ",
        "FISTA with ours, ms",
        "with no operator, ms",
        f"with {peer}, ms",
        "ratio",
        "ratio with its defaults",
    ]
    print_table(header[: len(rows[0])], rows)
    return _summary(f"FISTA with {peer} over FISTA with ours", ratios, min(ratios))


def fista(quick: bool) -> list[Figure]:
    return _fista(quick, "isotropic", "pyproximal's `TV`") + _fista(quick, "anisotropic", "prox_tv")


def _from_cold(operator: TotalVariation, v: np.ndarray) -> np.ndarray:
    operator.reset()
    return operator.prox(v)


class WeightedCase(Case):
    """Each edge has a random weight, between 0 and 2."""

    def __init__(self, y: np.ndarray, lam: float) -> None:
        random = np.random.default_rng(0)
        self.weights = [random.uniform(0, 2, np.diff(y, axis=axis).shape) for axis in range(2)]
        super().__init__(y, lam)

    def operator(self, tol: float) -> TotalVariation:
        return TotalVariation(self.y.shape, self.lam, edge_weights=self.weights, tol=tol)

    def objective(self, image: np.ndarray) -> float:
        penalty = sum(np.sum(own * np.abs(np.diff(image, axis=axis))) for axis, own in enumerate(self.weights))
        return float(np.sum((image - self.y) ** 2) / 2 + self.lam * penalty)

    def least_objective(self, tol: float) -> float:
        operator = self.operator(tol)
        return self.objective(operator.prox(self.y)) * (1 - operator.gap / 2)


def edge_weights(quick: bool) -> list[Figure]:
    """Ours is timed from cold, with the making of the operator."""
    rows, ratios = [], []
    for name, lam in itertools.product(PICTURES[: 1 if quick else 2], LAMS):
        case = WeightedCase(with_noise(clean(name)), lam)
        y, down, across = (np.asfortranarray(each) for each in (case.y, *(lam * own for own in case.weights)))

        def peer(iterations: int, arrays: tuple = (y, down, across)) -> np.ndarray:
            return prox_tv.tv1w_2d(*arrays, max_iters=iterations, n_threads=machine.cores())

        def own(case: WeightedCase = case) -> np.ndarray:
            return case.operator(ACCURACY).prox(case.y)

        if case.error(own()) > ACCURACY * 1.001:
            raise AssertionError("tvdenoise missed the accuracy that it claimed")
        iterations = case.fewest(peer, ACCURACY)
        ours, theirs = medians([own, partial(peer, iterations)], 3 if quick else 9)
        ratios.append(theirs / ours)
        rows.append([name, lam, f"{ours * 1e3:.1f}", f"{theirs * 1e3:.0f} ({iterations})", f"{ratios[-1]:.1f}"])
    print_table(["512², weighted edges", "λ", "to 1e-4, ms", "`tv1w_2d`, ms (iterations)", "ratio"], rows)
    return _summary("prox_tv's `tv1w_2d` over ours", ratios, min(ratios))


def batch(quick: bool) -> list[Figure]:
    """The 1000 pictures are the pieces of the large one. Both are solved from cold."""
    whole = with_noise(clean("camera", 25 * 64, 40 * 64))
    pieces = whole.reshape(25, 64, 40, 64).swapaxes(1, 2).reshape(1000, 64, 64)
    rows, ratios = [], []
    for tv, lam in itertools.product(("anisotropic", "isotropic"), LAMS[: 2 if quick else 3]):
        calls = [partial(_from_cold, TotalVariation(v.shape, lam, axes=(-2, -1), tv=tv), v) for v in (pieces, whole)]
        medians(calls, 1)
        many, one = medians(calls, 3 if quick else 15)
        ratios.append(many / one)
        rows.append([tv, lam, f"{many * 1e3:.0f}", f"{one * 1e3:.0f}", f"{ratios[-1]:.2f}"])
    print_table(["penalty", "λ", "1000 pictures of 64², ms", "one of as many pixels, ms", "ratio"], rows)
    return _summary("1000 pictures in one call over one large picture", ratios, max(ratios))


def _summary(what: str, ratios: list[float], worst: float) -> list[Figure]:
    return [Figure(f"{what}, geometric mean", statistics.geometric_mean(ratios)), Figure(f"{what}, worst case", worst)]
