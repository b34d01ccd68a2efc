"""A cheap first dual for anisotropic TV, which saves a method that solves lines one or two of its steps."""

import numpy as np

from ...kernels.gradient_step import Step, climb
from ...kernels.team import expect, run_parallel
from ..layout.workspace import Workspace


def fill_start(space: Workspace, duals: tuple[np.ndarray, ...], scratch: tuple[np.ndarray, ...]) -> None:
    """Two projected gradient steps from 0: the safe one, and one twice as long. Both sets of fields are filled."""
    tasks, safe = (len(space.edges.bands) - 1, space.threads), 1 / (4 * len(duals))
    run_parallel(climb, *tasks, space.edges, space.limits, space.data, Step(duals, True, safe, scratch))
    run_parallel(climb, *tasks, space.edges, space.limits, space.data, Step(scratch, False, 2 * safe, duals))


def expect_start(space: Workspace) -> None:
    duals = (space.data,) * len(space.lams)  # only their type counts
    expect(climb, space.edges, space.limits, space.data, Step(duals, True, 0.0, duals))
