"""The solvers against their peers, at the same accuracy. A part of benchmark.py."""

import itertools
import math
import statistics
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import prox_tv
from measuring import LAMS, PICTURES, Figure, clean, film, medians, objective, print_table, seconds, with_noise
from skimage.restoration import denoise_tv_chambolle

import tvdenoise
from tvdenoise import machine

Peer = Callable[[int], np.ndarray]  # from a number of iterations to an image
METHODS = ("dr", "kolmogorov", "pd")
_MOST_TVGEN_ITERATIONS = 10_000


class Case:
    """One problem, and how far each peer is from its optimum after so many iterations."""

    def __init__(self, y: np.ndarray, lam: float, tol: float = 1e-9, **model: object) -> None:
        self.y, self.lam, self.model = y, lam, model
        self.optimum = self.least_objective(tol)
        self.trial = cache(self._trial)

    def least_objective(self, tol: float) -> float:
        best = tvdenoise.solve(self.y, self.lam, tol=tol, max_iter=10**5, **self.model)
        return best.objective * (1 - best.gap / 2)

    def objective(self, image: np.ndarray) -> float:
        return objective(image, self.y, self.lam, isotropic="tv" in self.model)

    def error(self, image: np.ndarray) -> float:
        return self.objective(image) / self.optimum - 1

    def ours(self, tol: float, **options: object) -> Callable[[], np.ndarray]:
        call = partial(tvdenoise.denoise, self.y, self.lam, tol=tol, **self.model, **options)
        if self.error(call()) > tol * 1.001:
            raise AssertionError("tvdenoise missed the accuracy that it claimed")
        return call

    def _trial(self, peer: Peer, iterations: int) -> tuple[float, float]:
        images = []
        took = seconds(lambda: images.append(peer(iterations)))
        return self.error(images[0]), took

    def fewest(self, peer: Peer, tol: float, patience: float = math.inf, guess: int = 4) -> int | None:
        """The iterations that a peer needs, to 3 %, or None if it stalls or takes longer than `patience`."""
        low, high = 0, guess
        while (trial := self.trial(peer, high))[0] > tol:
            if trial[1] > patience or (low and trial[0] == self.trial(peer, low)[0]):
                return None
            low, high = high, 2 * high
        while high - low > max(1, 0.03 * high):
            middle = (low + high) // 2
            low, high = (middle, high) if self.trial(peer, middle)[0] > tol else (low, middle)
        return high

    @property
    def peers(self) -> dict[str, Peer]:
        if not hasattr(self, "_peers"):
            y = np.asfortranarray(self.y)  # its own layout, so that it pays for no copy
            self._peers = {name: partial(_prox_tv, y, self.lam, name) for name in METHODS}
        return self._peers

    def best_peer(self, tol: float) -> tuple[str, Callable[[], np.ndarray]]:
        found, patience = {}, 60 * self.y.size / 512**2
        for name, peer in self.peers.items():
            if iterations := self.fewest(peer, tol, patience):
                found[f"{name}, {iterations}"] = (self.trial(peer, iterations)[1], partial(peer, iterations))
                patience = min(patience, self.trial(peer, iterations)[1])
        name = min(found, key=lambda name: found[name][0])
        return name, found[name][1]


def _prox_tv(y: np.ndarray, lam: float, method: str, iterations: int) -> np.ndarray:
    return prox_tv.tv1_2d(y, lam, n_threads=machine.cores(), max_iters=iterations, method=method)


def _cases(quick: bool) -> list[tuple[str, float]]:
    return list(zip(PICTURES, LAMS, strict=True) if quick else itertools.product(PICTURES, LAMS))


def planes(quick: bool) -> list[Figure]:
    rows, default, specialized = [], [], []
    for name, lam in _cases(quick):
        case = Case(with_noise(clean(name)), lam)
        label, peer = case.best_peer(1e-4)
        calls = [case.ours(1e-4), case.ours(1e-4, method="specialized"), peer]
        ours, admm, theirs = medians(calls, 3 if quick else 15)
        default.append(theirs / ours)
        specialized.append(theirs / admm)
        times = [f"{ours * 1e3:.1f}", f"{admm * 1e3:.0f}", f"{theirs * 1e3:.0f} ({label})"]
        rows.append([name, lam, *times, f"{default[-1]:.1f}"])
    print_table(["512²", "λ", "to 1e-4, ms", "`specialized`", "prox_tv (method, iterations)", "ratio"], rows)
    return [
        Figure("times as fast as prox_tv's best, to 1e-4, geometric mean", statistics.geometric_mean(default)),
        Figure("times as fast as prox_tv's best, worst case", min(default)),
        Figure("`specialized` against prox_tv's best, to 1e-4, geometric mean", statistics.geometric_mean(specialized)),
        Figure("`specialized` against prox_tv's best, worst case", min(specialized)),
    ]


def fine(quick: bool) -> list[Figure]:
    ratios = []
    for name, lam in _cases(quick):
        case = Case(with_noise(clean(name)), lam)
        ours, theirs = medians([case.ours(1e-6), case.best_peer(1e-6)[1]], 3)
        ratios.append(theirs / ours)
    return [Figure("times as fast as prox_tv's best, to 1e-6, geometric mean", statistics.geometric_mean(ratios))]


def sizes(quick: bool) -> list[Figure]:
    rows, ratios = [], []
    for side in (64, 256) if quick else (32, 64, 256, 1024):
        case = Case(with_noise(clean("camera", side)), 0.07, 1e-7)
        label, peer = case.best_peer(1e-4)
        ours, theirs = medians([case.ours(1e-4), peer], 3 if side > 256 else 31)
        ratios.append(theirs / ours)
        rows.append([f"{side}²", f"{ours * 1e3:.3g}", f"{theirs * 1e3:.4g} ({label})", f"{ratios[-1]:.1f}"])
    print_table(["camera, λ = 0.07", "to 1e-4, ms", "prox_tv, ms (method, iterations)", "ratio"], rows)
    return [Figure("against prox_tv's best at other sizes, worst case", min(ratios))]


def lines(quick: bool) -> list[Figure]:
    rows, ratios, growths, n = [], [], [], 10**6
    signals = {
        "noisy steps": lambda t: with_noise(t // 1000 % 2.0),
        "ramp": lambda t: t / len(t),
        "sine": lambda t: np.sin(t / 500),
        "sawtooth": lambda t: t % 700 / 700,
    }
    for name, make in signals.items():
        long, short = make(np.arange(n)), make(np.arange(n // 10))
        calls = [partial(tvdenoise.fused_lasso_1d, long, 0.5), partial(prox_tv.tv1_1d, long, 0.5, method="dp")]
        calls += [partial(prox_tv.tv1_1d, long, 0.5), partial(tvdenoise.fused_lasso_1d, short, 0.5)]
        if np.abs(calls[0]() - calls[1]()).max() > 1e-8:
            raise AssertionError("the two dynamic programmes disagree")
        ours, theirs, default, tenth = medians(calls, 5 if quick else 11)
        ratios.append(theirs / ours)
        if name == "noisy steps":
            on_noise = min(theirs, default) / ours
        growths.append(ours / tenth / 10)
        rows.append([name, *(f"{value * 1e9 / n:.1f}" for value in (ours, tenth * 10, theirs, default))])
    print_table(["ns a sample", "10⁶ samples", "10⁵ samples", "prox_tv `dp`", "prox_tv's default"], rows)
    return [
        Figure("`fused_lasso_1d` against prox_tv's `dp`, worst case", min(ratios)),
        Figure("`fused_lasso_1d` against prox_tv's fastest, noisy steps", on_noise),
        Figure("its time a sample at 10⁶ over that at 10⁵, worst case", max(growths)),
    ]


def isotropic(quick: bool) -> list[Figure]:
    """prox_tv has no isotropic TV, and scikit-image has nothing else."""
    tol, rows = 1e-3 if quick else 1e-4, []
    subjects = [("256²", clean("camera", 256), 0.07), ("16×64×64", film(16, 64), 0.07)]
    if not quick:
        subjects = [
            ("512²", clean("camera"), 0.07),
            ("512²", clean("camera"), 0.2),
            ("64×128×128", film(64, 128), 0.07),
        ]
    for label, picture, lam in subjects:
        case = Case(with_noise(picture), lam, 1e-6, tv="isotropic", volume=picture.ndim == 3)
        peer = partial(_chambolle, case.y, lam)
        iterations = case.fewest(peer, tol, guess=64)
        ours, theirs = medians([case.ours(tol), partial(peer, iterations)], 1 if quick else 3)
        rows.append([label, lam, f"{ours * 1e3:.0f}", f"{theirs * 1e3:.0f} ({iterations})", f"{theirs / ours:.0f}"])
    print_table(["isotropic", "λ", f"to {tol:.0e}, ms", "scikit-image, ms (iterations)", "ratio"], rows)
    return []


def _chambolle(y: np.ndarray, lam: float, iterations: int) -> np.ndarray:
    return denoise_tv_chambolle(y, weight=lam, eps=0, max_num_iter=iterations)


def volumes(quick: bool) -> list[Figure]:
    depth, side = (16, 64) if quick else (64, 128)
    rows = []
    for lam in (0.05,) if quick else (0.02, 0.05, 0.2):
        case = Case(with_noise(film(depth, side)), lam, 1e-6, volume=True)
        peer = partial(_tvgen, np.asfortranarray(case.y), lam)
        # tvgen has a stopping rule of its own, which may end it short of 1e-4; we then race it to where it stops.
        iterations = case.fewest(peer, 1e-4, guess=32)
        tol = max(case.trial(peer, iterations or _MOST_TVGEN_ITERATIONS)[0], 1e-4)
        ours, theirs = medians([case.ours(tol), partial(peer, iterations or _MOST_TVGEN_ITERATIONS)], 3)
        theirs_shown = f"{theirs * 1e3:.0f} ({iterations or 'until it stops'})"
        rows.append([lam, f"{tol:.1e}", f"{ours * 1e3:.0f}", theirs_shown, f"{theirs / ours:.0f}"])
    print_table([f"{depth}×{side}×{side}, λ", "accuracy", "ms", "prox_tv's `tvgen`, ms (iterations)", "ratio"], rows)
    return []


def _tvgen(y: np.ndarray, lam: float, iterations: int) -> np.ndarray:
    return prox_tv.tvgen(y, [lam] * 3, [1, 2, 3], [1] * 3, machine.cores(), iterations)


def plot(path: Path) -> None:
    """Accuracy against seconds, one point for each whole call."""
    from matplotlib.figure import Figure as Canvas

    canvas = Canvas((11, 4.2), 90, layout="constrained")
    for axes, lam in zip(canvas.subplots(1, 2, sharey=True), (0.07, 0.5), strict=True):
        case = Case(with_noise(clean("camera")), lam, 1e-10)
        for method, colour in (("accelerated", "tab:blue"), ("specialized", "red")):
            calls = [case.ours(10.0**-power, method=method) for power in range(2, 8)]
            axes.loglog(medians(calls, 3), [case.error(call()) for call in calls], "o-", color=colour, label=method)
        for (name, peer), style in zip(case.peers.items(), ("s--", "^--", "v--"), strict=True):
            errors, times = zip(*(case.trial(peer, 2**power) for power in range(2, 10)), strict=True)
            axes.loglog(times, errors, style, color="grey", label=f"prox_tv {name}")
        axes.set(xlabel="seconds", title=f"camera, 512², λ = {lam}", ylim=(1e-8, 1e-1))
        axes.grid(alpha=0.25)
    canvas.axes[0].set_ylabel("objective / optimum − 1")
    canvas.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    canvas.savefig(path)
