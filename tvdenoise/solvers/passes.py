"""What the default method asks of its passes over the axes, and how hard they try."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..kernels.sweep import Effort
from ..kernels.vector import LANES
from .workspace import Workspace

_ACCURACY = 0.02  # a strip has settled when its violation is this share of its movement, both squared
_EPSILONS = {4: 2.0**-23, 8: 2.0**-52}  # by a float's bytes
_ROUGH_SWEEPS = 3  # the first steps move the duals so far that settling their lines would be wasted
_MOST_SWEEPS = 24  # a cold start needs about half as many


class Care(Enum):
    ROUGH = auto()  # a few sweeps
    SETTLED = auto()  # sweeps, and Johnson's solver for the lines that they do not settle
    EXACT = auto()  # Johnson's solver for all lines

    @property
    def sweeps(self) -> int:
        if self is Care.SETTLED:
            return _MOST_SWEEPS
        return _ROUGH_SWEEPS if self is Care.ROUGH else 0


class Progress(NamedTuple):
    """As the sweeps find them, so only roughly."""

    movement: float  # of the duals, squared
    energy: float  # ‖y − Dᵀp‖²


def effort_for(space: Workspace, axis: int) -> Effort:
    rounding = space.grid.shape[axis] * LANES * (4 * _EPSILONS[space.dtype.itemsize] * space.spread) ** 2
    return Effort(_ACCURACY, rounding, most=np.empty(1, np.int64))


class Passes(ABC):
    """It works in 2·axes − 1 fields, of which the first hold the starting dual, one an axis."""

    @abstractmethod
    def __init__(self, space: Workspace, fields: np.ndarray) -> None: ...

    @staticmethod
    @abstractmethod
    def expect_kernels(space: Workspace) -> None: ...

    @abstractmethod
    def step(self, care: Care, momentum: float) -> Progress:
        """Maximise the dual over one axis after another. `momentum` extrapolates the result for the next step."""

    @abstractmethod
    def duals(self) -> tuple[np.ndarray, ...]: ...

    @abstractmethod
    def restart(self) -> None:
        """Let the next step go from the duals as they are, with no momentum."""
