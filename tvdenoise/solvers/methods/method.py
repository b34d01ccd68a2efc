"""What the driver asks of a method: its state and its step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...base.settings import Settings
from ..layout.workspace import Workspace
from ..problem import Certificate


class Method(ABC):
    """Images and duals are fields of the workspace's grid, and there is one dual an axis."""

    rho: float | None = None
    check_cost = 0.0  # of checking the gap, in steps; the driver checks at every step if it is negligible
    first_review = 48  # the iteration from which the driver watches for a stall

    def __init__(self, space: Workspace, settings: Settings) -> None:
        self.space = space

    @staticmethod  # noqa: B027
    def expect_kernels(space: Workspace) -> None:
        """Announce what the steps will need, so that a first run compiles it all side by side."""

    @abstractmethod
    def step(self) -> None: ...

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

    def recover(self) -> None:  # noqa: B027
        """The gap has stopped falling: drop any short cut."""
