"""How the solver's time grows with pixels and falls with threads. A part of benchmark.py."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
from measuring import Figure, clean, medians, print_table, with_noise

import tvdenoise
from tvdenoise import machine
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem


def scaling(quick: bool) -> list[Figure]:
    rounds = 5 if quick else 15
    small, middle, large = (with_noise(clean("camera", side)) for side in (1000, 2048, 3162))
    solves = [partial(tvdenoise.denoise, middle, 0.07, threads=threads) for threads in (1, 2)]
    one, two, alone, paired = medians([*solves, partial(_copy_on, 1), partial(_copy_on, 2)], rounds)
    short, long = medians([partial(tvdenoise.denoise, y, 0.07) for y in (small, large)], rounds)

    calls = [partial(tvdenoise.denoise, with_noise(clean("camera", side)), 0.07) for side in (512, 4096)]
    in_cache, in_memory = medians(calls, rounds)

    rows = []
    for side in (512, 1024, 4096):
        y = with_noise(clean("camera", side))
        relaxing, sweeping = (Run(Problem(y, lam), Settings()).method for lam in (0.07, 0.5))
        _repeated(sweeping.step, 5)
        # An iteration of the sweeps reads five float32 arrays and writes four: as much traffic as 4.5 copies.
        source, target = np.ones((2, side * side * 9 // 2), np.float32)
        at_once, repeats = relaxing.schedule.at_once, max(1, 2**23 // side**2)
        calls = (partial(relaxing.iterate, at_once), sweeping.step, partial(np.copyto, target, source))
        relaxed, swept, copied = medians([partial(_repeated, call, repeats) for call in calls], 3)
        times = (relaxed / at_once, swept, copied)
        rows.append([f"{side}²", *(f"{each / repeats / side**2 * 1e9:.2f}" for each in times)])
    header = [f"relaxation, {machine.cores()} threads", "line sweeps", "copying the sweeps' bytes, 1 thread"]
    print_table(["ns per pixel and iteration", *header], rows)
    return [
        Figure("two threads against one, 2048²", one / two),
        Figure("two threads against one for plain copying, which is what the machine allows", alone / paired),
        Figure("time for ten times the pixels, 1 to 10 million", long / short),
        Figure("time per pixel at 4096², over that at 512²", in_memory / in_cache / 64),
    ]


def methods(quick: bool) -> list[Figure]:
    y = with_noise(clean("camera", 256 if quick else 512))
    figures = []
    for solver in ("sparse", "dct"):
        method = Run(Problem(y, 0.07), Settings(method="standard", linear_solver=solver)).method
        method.step()
        step, alone = medians([method.step, partial(method.solve, method.space.grid.view(method.theta))], 15)
        figures.append(Figure(f"an iteration of `standard` over its own linear solve, `{solver}`", step / alone))
    for lam in (2, 10):
        calls = [partial(tvdenoise.denoise, y, lam, tv=tv, max_iter=10**5) for tv in ("isotropic", "anisotropic")]
        isotropic, anisotropic = medians(calls, 3 if quick else 9)
        figures.append(Figure(f"isotropic over anisotropic, λ = {lam}", isotropic / anisotropic))
    return figures


def _repeated(call: partial, repeats: int) -> None:
    for _ in range(repeats):
        call()


@cache
def _arrays() -> np.ndarray:
    return np.ones((2, 2, 2 * 2048**2), np.float32)


def _copy_on(threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda pair: _repeated(partial(np.copyto, *pair), 20), _arrays()))
