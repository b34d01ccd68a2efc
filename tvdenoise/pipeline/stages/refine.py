"""After the solve, a fitted network corrects the TV result: it smooths the steps, and gives the light back."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from ...entries import Entry
from ...estimation.noise import Noise
from ...estimation.sampler import Sampler
from ...image.stack import Stack
from ...refining import network
from ...settings import Settings
from ..stage import COPY_BYTES, Region, Solved, Stage, WholePlane, needed
from ..treatment import Treatment
from .varying import VaryingNoise

_TILE_SIDE = 1024  # pixels; the margins then add a sixth to the work
_FEATURE_BYTES = 128  # for each pixel of a tile and its margins: the network's inputs, and two arrays at each size


@dataclass(frozen=True)
class Refine(Stage):
    noises: tuple[Noise, ...]  # one for each channel of the basis
    automatic_lams: tuple[float, ...]  # likewise, at strength 1
    isotropic: bool
    transform: str  # as `--noise` names it
    varying: VaryingNoise | None = None  # how the noise's level changes across one plane

    entry = "refining"
    back_margin = network.REACH + 2 * network.COARSEST  # the inputs reach into one more place, and a part may split one
    sample_bytes = COPY_BYTES
    refines = True
    sampled = False

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.refine

    @classmethod
    def back_bytes(cls, shape: tuple[int, ...]) -> int:
        return _FEATURE_BYTES * math.prod(min(size, _TILE_SIDE + 2 * network.REACH) for size in shape[-2:])

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Refine | None":
        choices = [sampler.choice(group) for group in sampler.groups]
        return cls(
            noises=tuple(noise for choice in choices for noise in choice.noises),
            automatic_lams=tuple(lam for choice in choices for lam in choice.lams),
            isotropic=sampler.settings.tv == "isotropic",
            transform=sampler.settings.noise,
        )

    def record(self) -> object:
        return {"usual_lam": self.automatic_lams, "noise": [asdict(noise) for noise in self.noises]}

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "Refine":
        channels = len(recipe.lams)
        noises = tuple(map(Noise.recall, needed(entry, "refine")["noise"].each(channels)))
        return cls(noises, entry["usual_lam"].numbers(channels), recipe.isotropic, recipe.noise)

    def in_words(self) -> str:
        return "the result was refined by tvdenoise's fitted network"

    def for_plane(self, plane: WholePlane) -> "Refine":
        return replace(self, varying=next((each for each in plane.stages if isinstance(each, VaryingNoise)), None))

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        from .correction import GuidedGroup, corrected  # only now, so that other runs need not load the kernels

        return corrected(GuidedGroup(self, solved, pixels, region), _TILE_SIDE)
