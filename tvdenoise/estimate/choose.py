"""From patches of a group of channels to their noise and their λ, by the fitted network and by SURE."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..image.patches import Patches
from ..settings import Settings
from . import network
from .blocks import BLOCK, white_sigma
from .features import BAND_OF_COEFFICIENT, Features, Sample, block_centres, features_of
from .noise import Noise

# Probabilities that the picture has noise. Under the first it is left alone, and under the second the summary says
# that the choice is unsure. The network's own λ is already smaller the less sure it is.
_UNLIKELY, _LIKELY = 0.2, 0.8
_BRIGHTNESS_BINS = 12


class LocalLevels(NamedTuple):
    """For each block, in the first channel."""

    log_levels: np.ndarray  # of the noise's deviation, over that of the whole
    brightness: np.ndarray
    places: np.ndarray  # (block, 2): the row and column of its middle


class Estimate(NamedTuple):
    """In the sample's units."""

    noises: list[Noise]
    lams: list[float] | None  # for anisotropic TV on a plane; None if the network could not be used
    uncertain: bool = False  # there is grain that may be texture, and that λ leaves in
    local: LocalLevels | None = None


def estimate(sample: Sample, transform: str) -> Estimate:
    """`transform` names the kind of noise whose transform the sample has been through."""
    channels = len(sample.values)
    no_noise = Estimate([Noise.white(0.0)] * channels, [0.0] * channels)
    if (sample.darkest | sample.brightest | np.isnan(sample.values[0])).all() and channels == 1:
        return no_noise  # two levels, as in a mask or a dithered scan, which TV cannot improve
    features = features_of(sample)
    if features is None or len(features.blocks) < network.FEWEST_BLOCKS:
        return Estimate([Noise.white(white_sigma(channel)) for channel in sample.values], None)

    outputs = _run_network(features, channels, transform)
    probability = 1 / (1 + math.exp(-float(outputs.log_odds.clip(-30, 30))))
    if probability < _UNLIKELY:
        return no_noise
    noises = [
        _noise(features, outputs.log_amplitudes[channel], outputs.block_levels[:, channel])
        for channel in range(channels)
    ]
    lams = [features.level * math.exp(log_lam) for log_lam in outputs.log_lams[:channels]]
    local = LocalLevels(outputs.block_levels[:, 0], features.brightness, block_centres(sample)[features.usable])
    return Estimate(noises, lams, probability < _LIKELY, local)


def _run_network(features: Features, channels: int, transform: str) -> network.Outputs:
    """On sets of blocks of the size that it was fitted on, each spread over the picture. Their answers are averaged."""
    count = len(features.blocks)
    sets = math.ceil(count / network.MOST_BLOCKS)
    size = math.ceil(count / sets)
    blocks = np.resize(features.blocks, (sets, size, features.blocks.shape[1]))
    context = np.tile(network.context_of(features.level, size, channels, transform), (sets, 1))
    outputs = network.forward(network.fitted_weights(), blocks, context, network.NUMPY)
    return network.Outputs(
        outputs.log_lams.mean(axis=0),
        outputs.log_amplitudes.mean(axis=0),
        outputs.log_odds.mean(axis=0),
        outputs.block_levels.reshape(sets * size, -1)[:count],
    )


def _noise(features: Features, log_amplitudes: np.ndarray, block_levels: np.ndarray) -> Noise:
    spectrum = (features.level * np.exp(log_amplitudes.astype(float)))[BAND_OF_COEFFICIENT] ** 2
    variance = float(spectrum.mean())
    bins = np.array_split(np.argsort(features.brightness, kind="stable"), _BRIGHTNESS_BINS)
    brightness = np.array([features.brightness[members].mean() for members in bins], float)
    relative = np.array([np.exp(2 * block_levels[members]).mean() for members in bins], float)
    variances = variance * relative / relative.mean()
    return Noise(brightness, variances, spectrum.reshape(BLOCK, BLOCK) / variance, math.sqrt(variance))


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
