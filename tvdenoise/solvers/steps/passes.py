"""What the default method asks of its passes over the axes, and how hard they try."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...kernels.active_set import Effort
from ...kernels.vector import LANES
from ..layout.workspace import Workspace

# A strip has settled when its violation is a fraction of its movement, both squared. A small λ needs few steps, and
# gains nothing from a small fraction; at a large one the momentum piles up what is left. Measured on clean and noisy
# pictures, the best fraction is about _ACCURACY over λ, in units of the picture's standard deviation.
_ACCURACY, _FINEST_ACCURACY, _COARSEST_ACCURACY = 0.04, 0.005, 0.2
_EPSILONS = {4: 2.0**-23, 8: 2.0**-52}  # by a float's bytes
_MOST_SWEEPS = 24  # a cold start needs about half as many


class Progress(NamedTuple):
    """As the sweeps find them, so only roughly."""

    movement: float  # of the duals, squared
    energy: float  # ‖y − Dᵀp‖²


def effort_for(space: Workspace, axis: int) -> Effort:
    accuracy = _ACCURACY * space.deviation / space.lams[axis] if space.lams[axis] else _COARSEST_ACCURACY
    rounding = space.grid.shape[axis] * LANES * (4 * _EPSILONS[space.dtype.itemsize] * space.spread) ** 2
    return Effort(min(max(accuracy, _FINEST_ACCURACY), _COARSEST_ACCURACY), rounding, _MOST_SWEEPS)


class Passes(ABC):
    """It works in 2·axes − 1 fields, of which the first hold the starting dual, one an axis."""

    @abstractmethod
    def __init__(self, space: Workspace, fields: np.ndarray) -> None: ...

    @staticmethod
    @abstractmethod
    def expect_kernels(space: Workspace) -> None: ...

    @abstractmethod
    def step(self, momentum: float, *, exact: bool) -> Progress:
        """Maximise the dual over one axis after another. `momentum` extrapolates the result for the next step.

        Johnson's solver takes the lines that the sweeps do not settle, or all of them if `exact`.
        """

    @abstractmethod
    def duals(self) -> tuple[np.ndarray, ...]: ...

    @abstractmethod
    def restart(self) -> None:
        """Let the next step go from the duals as they are, with no momentum."""
