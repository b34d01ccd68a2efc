"""What the driver asks of a method: its state and its step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ..jit.vector import LANES
from ..settings import Settings
from .grid import Grid
from .problem import Certificate
from .workspace import Workspace

SINGLE_PRECISION_TOL = 1e-6  # float32 can prove this gap, with room to spare
_LINE_COPIES = 14  # of a strip, for each thread: its scratch, and the knots of Johnson's solver


def field_bytes(fields: int, shape: tuple[int, ...], settings: Settings) -> int:
    """What so many fields take in float64, with each thread's scratch for solving lines."""
    return 8 * (fields * Grid(shape).size + _LINE_COPIES * LANES * max(shape) * (settings.threads or 1))


class Method(ABC):
    """Images and duals are fields of the workspace's grid, and there is one dual an axis."""

    name: ClassVar[str]  # in every report
    single_precision_tol: ClassVar[float] = math.inf  # from this `tol` up, the method works in float32
    starts_coarsely: ClassVar[bool] = False  # from the dual of the same problem at half the size
    may_end_flat: ClassVar[bool] = True  # under a huge λ, the mean of y is the answer
    rho: float | None = None
    check_cost = 0.0  # of checking the gap, in steps; the driver checks at every step if it is negligible
    first_review = 48  # the iteration from which the driver watches for a stall

    def __init__(self, space: Workspace, settings: Settings) -> None:
        self.space = space

    @classmethod
    @abstractmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        """About the most for one channel: with weights, and in float64, to which any run may have to move."""

    @classmethod  # noqa: B027
    def check_fits(cls, shape: tuple[int, ...], settings: Settings, room: int) -> None:
        """Raise a SettingError if the settings ask for something that tiles would not make fit in `room`."""

    @abstractmethod
    def step(self) -> None: ...

    def steps_at_once(self, most: int) -> int:
        """Take one step, or up to `most` if that is cheaper than one by one. Returns how many."""
        self.step()
        return 1

    @abstractmethod
    def duals(self) -> Sequence[np.ndarray]: ...

    @abstractmethod
    def image(self) -> np.ndarray:
        """The current answer. Asking for it changes no later iterate."""

    @abstractmethod
    def residuals(self, mismatch: float) -> tuple[float, float]:
        """The primal and dual residuals' norms, given ‖y − Dᵀp − θ‖."""

    def certify(self) -> tuple[Certificate, float]:
        """The proof for the current answer, and ‖y − Dᵀp − θ‖."""
        sums = self.space.add_up(self.image(), self.duals())
        return sums.certificate, math.sqrt(sums.mismatch)

    def checked(self, gap: float) -> None:  # noqa: B027
        """The driver has found this gap, at a check of its own choosing."""

    def forecast(self) -> float:
        """A free guess at the relative gap. The driver looks at the real one only when it could pass."""
        return 0.0

    def resume(self) -> None:  # noqa: B027
        """Make the rest of the state agree with duals that the driver has just filled in."""

    def expect(self, iterations: int) -> None:  # noqa: B027
        """Before the first step: the run will probably need so many iterations, so earlier checks may be skipped."""

    def successor(self) -> "Method | None":
        """After a check that failed: another method, if that should go on from these duals."""
        return None

    def recover(self) -> None:  # noqa: B027
        """The gap has stopped falling: drop any short cut."""
