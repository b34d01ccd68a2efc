"""Make photon noise or speckle equally strong at every brightness, by a variance-stabilising transform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.kinds import SettingError
from ...base.settings import Settings
from ...kernels.team import each
from ...noise.growth import Curve, speckle_in
from ...planes.patches import Patches
from ...planes.stack import Stack
from ...solvers.layout.workspace import chunks
from ..sampler import PatchSampler
from ..stage import Region, Solved, Stage
from ..transforms import Logarithm, Root, Transform, left_after_refining, removed_fraction

_FARTHEST_ZERO = 100  # times the picture's range; with its zero further off, the root is as good as a line
_DEEPEST = 1e-5  # of the typical brightness; one-look speckle falls below this once in 100,000 pixels


@dataclass(frozen=True)
class Stabilise(Stage):
    kind: str  # "poisson" or "speckle"
    transforms: tuple[Transform, ...]  # one for each stored channel
    remarks: tuple[str, ...]

    rescales = True

    def forward(self, pixels: Stack, region: Region) -> Stack:
        values = np.empty(pixels.samples.shape, np.result_type(pixels.samples.dtype, np.float32))

        def transform(rows: slice) -> None:
            for channel, own in enumerate(self.transforms):
                with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
                    np.divide(pixels.samples[channel, rows], pixels.span, out=values[channel, rows], dtype=values.dtype)
                    own.forward(values[channel, rows])

        each(transform, chunks(pixels.shape), region.threads)
        return replace(pixels, samples=values, span=1.0)

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        """The plain inverse is too dark by as much of the noise as was removed, which depends on the local λ."""
        lam = solved.lams[0] * float(np.mean(pixels.axis_weights or 1.0))
        weights = None if pixels.weights is None else np.broadcast_to(pixels.weights, pixels.shape)

        def inverse(values: np.ndarray, channel: int, rows: slice) -> np.ndarray:
            transform, weight = self.transforms[solved.channels[channel]], 1.0 if weights is None else weights[rows]
            removed = removed_fraction(lam * weight, transform.sigma, pixels.dimensions)
            if solved.refined:
                removed = 1 - left_after_refining(1 - removed, np.minimum(weight, 1))
            return transform.back(values, removed)

        return replace(solved, inverse=inverse)

    def named_in(self, settings: Settings) -> Settings:
        return replace(settings, noise=self.kind)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.remarks


def measure(sampler: PatchSampler) -> Stabilise | None:
    if sampler.settings.psf is not None:  # a transform would bend the blur, so deconvolution has a likelihood instead
        return None
    kind = sampler.kind_of_noise()
    return Stabilise(kind, *fitted_transforms(kind, sampler.channels())) if kind in ("poisson", "speckle") else None


def fitted_transforms(kind: str, channels: Sequence[Patches]) -> tuple[tuple[Transform, ...], tuple[str, ...]]:
    """One for each stored channel, and what the user should know about them."""
    fit = _root if kind == "poisson" else _logarithm
    transforms, notes = zip(*(fit(patches.values[0]) for patches in channels), strict=True)
    return transforms, tuple(dict.fromkeys(note for note in notes if note))


def _root(patches: np.ndarray) -> tuple[Transform, str]:
    present = patches[~np.isnan(patches)]
    if not present.size or not np.ptp(present):
        return Root(1.0, float(present.min(initial=0)), float(present.max(initial=0))), ""
    typical, reach = float(present.mean()), _FARTHEST_ZERO * float(np.ptp(present))
    curve = Curve.of(patches)
    gain, zero = (0.0, 0.0) if curve is None else curve.line()
    if curve is not None and gain > 0 and typical - reach < zero < typical:
        zero = min(zero, float(curve.means[0]))
        return Root(gain, zero, typical), ""
    variance = float(present.var() if curve is None else curve.variances.mean())
    note = "has no noise that grows with brightness as that of photons does, so --noise poisson changed little"
    return Root(variance / reach, typical - reach, typical), note


def _logarithm(patches: np.ndarray) -> tuple[Transform, str]:
    positive = patches[patches > 0]
    if not positive.size:
        if (patches < 0).any():
            raise SettingError(
                "noise", "speckle needs positive values; give intensities or amplitudes, and not decibels"
            )
        return Logarithm(1.0, _DEEPEST, 0.0, 0.0), ""
    typical = float(positive.mean())
    least, note = _DEEPEST * typical, ""
    if (patches <= 0).any():  # a zero was something smaller than any value that is there
        least = max(float(positive.min()) / 2, least)
        note = "has zero or negative values, taken as very dark speckle; if they are missing, say so with --nodata"
    bias, deviation = speckle_in(np.maximum(patches, least))
    return Logarithm(typical, least, bias, deviation * typical), note
