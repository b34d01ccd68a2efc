"""Make photon noise or speckle equally strong at every brightness, by a variance-stabilising transform."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ...entries import Entry
from ...estimation.sampler import Sampler
from ...estimation.transforms import Logarithm, Root, Transform, removed_fraction
from ...image.stack import Limits, Stack
from ...jit import thread_map
from ...settings import Settings
from ...solvers.workspace import chunks
from ..render import Inverse, unmixed
from ..stage import COPY_BYTES, Region, Solved, Stage, needed
from ..treatment import Treatment
from . import light


@dataclass(frozen=True)
class Stabilise(Stage):
    transforms: tuple[Transform, ...]  # one for each stored channel

    entry = "transforms"
    back_margin = light.MARGIN
    sample_bytes = COPY_BYTES
    rescales = True

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.noise in ("poisson", "speckle") or (settings.noise == "auto" and settings.lam is None)

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Stabilise | None":
        if sampler.settings.psf is not None:  # a transform would bend the blur, so deconvolution has a likelihood
            return None
        kind = sampler.kind_of_noise()
        return cls(sampler.fit_transforms(kind)) if kind in ("poisson", "speckle") else None

    def record(self) -> object:
        return [asdict(transform) for transform in self.transforms]

    @classmethod
    def recall(cls, entry: Entry, recipe: Treatment) -> "Stabilise | None":
        if recipe.settings.psf is not None:
            return None
        records = needed(entry, "noise").each(len(recipe.lams))
        return cls(
            tuple(Root.recall(each) if recipe.noise == "poisson" else Logarithm.recall(each) for each in records)
        )

    def in_words(self) -> str:
        if isinstance(self.transforms[0], Root):
            return "photon noise was stabilised by the generalised Anscombe transform"
        return "speckle was stabilised by a logarithm"

    def faithful_range(self, channel: int) -> Limits:
        return self.transforms[channel].least, math.inf

    def forward(self, pixels: Stack, region: Region) -> Stack:
        values = np.empty(pixels.samples.shape, np.result_type(pixels.samples.dtype, np.float32))

        def transform(rows: slice) -> None:
            for channel, own in enumerate(self.transforms):
                with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
                    np.divide(pixels.samples[channel, rows], pixels.span, out=values[channel, rows], dtype=values.dtype)
                    own.forward(values[channel, rows])

        thread_map(transform, chunks(pixels.shape), region.threads)
        return replace(pixels, samples=values, span=1.0)

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        """The plain inverse is too dark by as much of the noise as was removed, which depends on the local λ."""
        lam = solved.lams[0] * float(np.mean(pixels.axis_weights or 1.0))
        weights = None if pixels.weights is None else np.broadcast_to(pixels.weights, pixels.shape)

        def inverse(values: np.ndarray, channel: int, rows: slice) -> np.ndarray:
            transform, weight = self.transforms[solved.channels[channel]], 1.0 if weights is None else weights[rows]
            removed = removed_fraction(lam * weight, transform.sigma, pixels.dimensions)
            return transform.back(values, removed)

        if isinstance(self.transforms[0], Root):
            return replace(solved, inverse=self._keeping_light(inverse, solved, pixels, region))
        return replace(solved, inverse=inverse)

    def _keeping_light(self, inverse: Inverse, solved: Solved, pixels: Stack, region: Region) -> Inverse:
        """Light is counted from the least value that the transform holds, so that a result has some everywhere."""
        leasts = [self.transforms[channel].least for channel in solved.channels]
        missing = None if pixels.missing is None else np.logical_or.reduce(pixels.missing[solved.channels])

        def ratio_for(channel: int) -> light.LightRatio:
            def counted(values: np.ndarray, rows: slice) -> np.ndarray:
                values -= leasts[channel]
                return values if missing is None else np.where(missing[rows], 0, values)

            def wanted(rows: slice) -> np.ndarray:
                samples = solved.stored.samples[solved.channels[channel], rows]
                return counted(np.divide(samples, solved.stored.span, dtype=np.float64), rows)

            def found(rows: slice) -> np.ndarray:
                return counted(inverse(unmixed(solved.answers, channel, rows), channel, rows), rows)

            return light.LightRatio.between(wanted, found, pixels.shape, region)

        ratios = [ratio_for(channel) for channel in range(len(solved.channels))]

        def keeping(values: np.ndarray, channel: int, rows: slice) -> np.ndarray:
            return (inverse(values, channel, rows) - leasts[channel]) * ratios[channel].at(rows) + leasts[channel]

        return keeping
