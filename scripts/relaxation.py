"""How well the default method chooses between relaxation and the line sweeps: its time over that of the quicker one."""

import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import Figure, clean, medians, print_table, report, with_noise
from scipy.ndimage import gaussian_filter

from tvdenoise.settings import Settings
from tvdenoise.solvers.accelerated import Accelerated
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem
from tvdenoise.solvers.relaxation import Relaxation, expected_iterations
from tvdenoise.solvers.workspace import Workspace

STRENGTHS = (0.25, 0.5, 0.75, 1.0, 1.5)  # λ over the noise's standard deviation
PICTURES = {"coffee": 0.1, "rocket": 0.03, "text": 0.05, "gravel": 0.1}  # and the noise added to each
GRAIN = 0.7  # pixels: the blur of noise that is smoother than white, as a camera's is


class OnlySweeps(Accelerated):
    """The driver chooses only for `Accelerated` itself."""


class OnlyRelaxation(Relaxation):
    single_precision_tol = Accelerated.single_precision_tol

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings, expected_iterations(space, settings))

    def successor(self) -> None:
        return None


def subjects() -> Iterator[tuple[str, np.ndarray, float]]:
    """Each with the standard deviation of its noise."""
    for name, sigma in PICTURES.items():
        yield name, with_noise(clean(name, 1024), sigma), sigma
    grain = gaussian_filter(with_noise(np.zeros((1024, 1024))), GRAIN)
    yield "coffee, grainy", clean("coffee", 1024) + grain * (0.05 / grain.std()), 0.05
    scene = clean("rocket")
    yield "rocket, a volume", with_noise(np.array([scene[k : k + 128, 200:328] for k in range(64)]), 0.05), 0.05


def solved(problem: Problem, method: type | None) -> Run:
    return Run(problem, Settings(), method=method).finish()


def main() -> None:
    rows, losses = [], []
    for name, y, sigma in subjects():
        for strength in STRENGTHS:
            calls = [partial(solved, Problem(y, strength * sigma), each) for each in (OnlyRelaxation, OnlySweeps, None)]
            relaxed, swept, chosen = (call() for call in calls)
            times = medians(calls, 5)
            losses.append(times[2] / min(times[:2]))
            counts = [round(relaxed.method.expected), relaxed.iteration, swept.iteration]
            choice = "relaxation" if isinstance(chosen.method, Relaxation) else "sweeps"
            rows.append([name, strength, *counts, f"{times[1] / times[0]:.2f}", choice, f"{losses[-1]:.2f}"])
    header = ["picture", "λ / σ", "expected", "relaxations", "sweeps", "the sweeps' time over relaxation's"]
    print_table([*header, "chosen", "its time over the quicker"], rows)
    report(
        [
            Figure("the choice over the quicker method, geometric mean", statistics.geometric_mean(losses)),
            Figure("the choice over the quicker method, worst case", max(losses)),
        ]
    )


if __name__ == "__main__":
    main()
