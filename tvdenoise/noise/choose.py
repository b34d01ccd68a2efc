"""From patches of a group of channels to their noise, and the λ for the problem that will be solved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..base.settings import Settings
from ..planes.patches import Patches
from .estimate import LocalLevels, estimate
from .model import Noise
from .sample import Sample

MEASURED_PIXELS = 2**18  # a thousand blocks; more do not improve the choice


class Choice(NamedTuple):
    """For each channel, on λ's scale."""

    noises: list[Noise]
    lams: list[float]  # empty if λ is not automatic
    uncertain: bool = False
    local: LocalLevels | None = None


def choose(
    patches: Patches,
    transform: str,
    given_sigmas: Sequence[float] | None,
    axis_weights: tuple[float, ...] | None,
    settings: Settings,
) -> Choice:
    """The network knows only anisotropic TV on a plane, and finds the noise's level for itself.

    SURE knows every model and takes any level, but magnifies each error in the noise's spectrum. So it chooses λ only
    if the level is given or the picture is tiny. For another model it gives just the ratio to the network's λ, in
    which those errors cancel.
    """
    sample = Sample.of(patches)
    noises, lams, uncertain, local = estimate(sample, transform)
    if given_sigmas is not None:
        noises = [noise.at_level(sigma / sample.unit) for noise, sigma in zip(noises, given_sigmas, strict=True)]
        lams, uncertain = None, False
    plain = sample.values.ndim == 4 and sample.weights is None and axis_weights is None and settings.tv == "anisotropic"
    if settings.lam is not None:
        lams = []
    elif lams is None or not plain:
        lams = _with_sure(sample, noises, lams, axis_weights, settings)
    return Choice(
        [noise.in_units(sample.zero, sample.unit) for noise in noises],
        [lam * sample.unit for lam in lams],
        uncertain,
        local,
    )


def _with_sure(
    sample: Sample,
    noises: list[Noise],
    fitted: list[float] | None,
    axis_weights: tuple[float, ...] | None,
    settings: Settings,
) -> list[float]:
    from .sure import least_risk  # most runs do without it

    lams = [least_risk(sample, channel, noise, axis_weights, settings) for channel, noise in enumerate(noises)]
    if fitted is None:
        return lams
    planes = replace(sample, values=sample.values.reshape(len(noises), -1, *sample.values.shape[-2:]), weights=None)
    for channel, noise in enumerate(noises):
        if lams[channel]:
            lams[channel] *= fitted[channel] / least_risk(
                planes, channel, noise, None, Settings(threads=settings.threads)
            )
    return lams
