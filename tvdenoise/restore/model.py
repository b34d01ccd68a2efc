"""The kind of problem that is solved between the stages. Plain denoising is here, and `deconvolution` has the other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from ..base.settings import Settings
from ..planes.render import Limits
from ..solvers.problem import Problem

if TYPE_CHECKING:
    from ..noise.choose import Choice
    from .pipeline import Part
    from .sampler import PatchSampler


@dataclass(frozen=True)
class Denoising:
    """½‖y − θ‖² + λ·TV(θ)"""

    # Whether a pixel's light reaches others. If it does, tiles need a wider margin, and each has a gap of its own.
    spreads_light: ClassVar[bool] = False

    @property
    def reach(self) -> tuple[int, ...]:
        """How far light spreads along each axis, in pixels."""
        return ()

    def method(self, settings: Settings) -> str:
        """Its name in every report."""
        return settings.method

    def choose(self, sampler: "PatchSampler", group: list[int]) -> "Choice":
        """The noise of a group of channels, and their λ if that is automatic."""
        return sampler.choice(group)

    def posed(self, problem: Problem, part: "Part", group: list[int], channel: int) -> Problem:
        """This kind of problem, from the plain one for the same pixels."""
        return problem

    def limits(self, part: "Part", group: list[int]) -> Limits:
        """What a group's stored samples may become."""
        return part.range_of(group)
