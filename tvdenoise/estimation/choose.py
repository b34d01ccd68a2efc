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

# The network's λ is already smaller the less sure it is of noise, so its doubt decides only what the user is told.
# Odds of four to one count as sure: against noise, the picture is left alone, and short of them it is called unsure.
_SURE = 4 / 5


class LocalLevels(NamedTuple):
    """For each block, in the first channel."""

    log_levels: np.ndarray  # of the noise's deviation, over that of the whole
    noise_shares: np.ndarray  # that deviation over the amplitude of all the block's detail; 1 where the picture is flat
    brightness: np.ndarray
    places: np.ndarray  # (block, 2): the row and column of its middle


class Measurement(NamedTuple):
    """For each channel, on λ's scale."""

    noises: list[Noise]
    lams: list[float] | None  # for anisotropic TV on a plane; None if the network could not be used
    uncertain: bool = False  # there is grain that may be texture, and that λ leaves in
    local: LocalLevels | None = None

    @property
    def sigma(self) -> float:
        """Of all the channels together."""
        return math.hypot(*(noise.sigma for noise in self.noises))


def measure(patches: Patches, transform: str) -> Measurement:
    """`transform` names the kind of noise whose transform the patches have been through."""
    sample, channels = Sample.of(patches), len(patches.values)
    no_noise = Measurement([Noise.white(0.0)] * channels, [0.0] * channels)
    if (sample.darkest | sample.brightest | np.isnan(sample.values[0])).all() and channels == 1:
        return no_noise  # two levels, as in a mask or a dithered scan, which TV cannot improve
    features = features_of(sample)
    if features is None or len(features.blocks) < network.FEWEST_BLOCKS:
        return Measurement([Noise.white(white_sigma(channel) * sample.unit) for channel in sample.values], None)

    outputs = _run_network(features, channels, transform)
    noises = [
        _noise(features, outputs.log_amplitudes[channel], outputs.block_levels[:, channel])
        for channel in range(channels)
    ]
    local = _local_levels(sample, features, noises[0].sigma, outputs.block_levels[:, 0])
    probability = (1 + math.tanh(float(outputs.log_odds) / 2)) / 2
    if 1 - probability > _SURE:
        return no_noise._replace(local=local)
    lams = [features.level * sample.unit * math.exp(log_lam) for log_lam in outputs.log_lams[:channels]]
    return Measurement([each.in_units(sample.zero, sample.unit) for each in noises], lams, probability < _SURE, local)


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


def _local_levels(sample: Sample, features: Features, sigma: float, log_levels: np.ndarray) -> LocalLevels:
    sigmas = sigma * np.exp(log_levels.astype(float))
    shares = sigmas / np.maximum(features.amplitudes, sigmas)
    return LocalLevels(log_levels, shares, features.brightness, block_centres(sample)[features.usable])


def _noise(features: Features, log_amplitudes: np.ndarray, block_levels: np.ndarray) -> Noise:
    spectrum = (features.level * np.exp(log_amplitudes.astype(float)))[BAND_OF_COEFFICIENT] ** 2
    variance = float(spectrum.mean())
    bins = np.array_split(np.argsort(features.brightness, kind="stable"), network.FEWEST_BLOCKS)
    brightness = np.array([features.brightness[members].mean() for members in bins], float)
    relative = np.array([np.exp(2 * block_levels[members]).mean() for members in bins], float)
    variances = variance * relative / relative.mean()
    return Noise(brightness, variances, spectrum.reshape(BLOCK, BLOCK) / variance, math.sqrt(variance))


class Choice(NamedTuple):
    """For each channel, on λ's scale."""

    noises: list[Noise]
    lams: list[float]  # the automatic ones; empty if nothing needs them
    uncertain: bool = False


def choose(
    patches: Patches,
    measurement: Measurement,
    given_sigmas: Sequence[float] | None,
    axis_weights: tuple[float, ...] | None,
    settings: Settings,
) -> Choice:
    """The network knows only anisotropic TV on a plane, and finds the noise's level for itself.

    SURE knows every model and takes any level, but magnifies each error in the noise's spectrum. So it chooses λ only
    if the level is given or the picture is tiny. For another model it gives just the ratio to the network's λ, in
    which those errors cancel.
    """
    noises, lams, uncertain, _ = measurement
    if given_sigmas is not None:
        noises = [noise.at_level(sigma) for noise, sigma in zip(noises, given_sigmas, strict=True)]
        lams, uncertain = None, False
    is_plane = patches.values.ndim == 4 and patches.weights is None and axis_weights is None
    if settings.lam is not None and not settings.refine:
        lams = []
    elif lams is None or not is_plane or settings.tv != "anisotropic":
        lams = _with_sure(Sample.of(patches), noises, lams, axis_weights, settings)
    return Choice(noises, lams, uncertain)


def _with_sure(
    sample: Sample,
    noises: list[Noise],
    fitted: list[float] | None,
    axis_weights: tuple[float, ...] | None,
    settings: Settings,
) -> list[float]:
    from .sure import least_risk  # most runs do without it

    noises = [noise.in_units(-sample.zero / sample.unit, 1 / sample.unit) for noise in noises]
    lams = [least_risk(sample, channel, noise, axis_weights, settings) for channel, noise in enumerate(noises)]
    if fitted is None:
        return [lam * sample.unit for lam in lams]
    planes = replace(sample, values=sample.values.reshape(len(noises), -1, *sample.values.shape[-2:]), weights=None)
    for channel, noise in enumerate(noises):
        if lams[channel]:
            lams[channel] *= fitted[channel] / least_risk(
                planes, channel, noise, None, Settings(threads=settings.threads)
            )
    return lams
