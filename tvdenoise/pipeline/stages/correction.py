"""The work of the `Refine` stage: give the network its inputs a tile at a time, and add what it returns."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...estimation.noise import Noise
from ...image.stack import Box, PerPixel, Stack, box_shape, cut_up, everything, grown, within
from ...jit import thread_map
from ...refining import inputs, kernels, network
from ...refining.compiled import CompiledNetwork
from ..stage import Region, Solved

if TYPE_CHECKING:
    from .refine import Refine

_BAND_ROWS = 128  # of a tile, for one thread to prepare or to finish
_LEAST_NOISE = 1e-6  # of the overall deviation, so that a frame without noise still has a unit
# The network is told a noise level of σ times the strength raised to one of these powers.
_GENTLE_POWER = 0.5  # for a strength under 1; with a higher power it would leave more grain than TV does
_STRONG_POWER = 0.65  # above 1; with a lower power the picture hardly changes, and with a higher one a grid shows
_GRAINY_STRENGTH = 0.3  # under it TV leaves so much noise that the network would take that for texture, and sharpen it
_FLATTENING_STRENGTH = 32  # beyond it TV leaves a few plateaus, far from anything that the network was fitted on
_DOUBTFUL_LAM = 0.2  # over the noise; a smaller λ means that the grain may be texture, or that the user wants it kept
_MOST_NOISE_PER_LAM = 2  # in doubt the automatic λ is tiny, and then even a gentle one is many times as large


@dataclass(frozen=True)
class GuidedGroup:
    """A group of channels with their TV result. A box counts from the corner of `pixels`, and has one slice at most."""

    stage: "Refine"
    solved: Solved
    pixels: Stack
    region: Region

    @property
    def noises(self) -> list[Noise]:
        return [self.stage.noises[channel] for channel in self.solved.channels]

    @property
    def sigma(self) -> float:
        """The channels share one unit, so that the network sees how their edges go together."""
        return math.hypot(*(noise.sigma for noise in self.noises)) / math.sqrt(len(self.noises))

    def context(self) -> np.ndarray:
        weights, stage = self.pixels.axis_weights or (1.0,) * self.pixels.dimensions, self.stage
        depth_weight = weights[0] / max(weights) if self.pixels.dimensions == 3 and any(weights) else 0.0
        return inputs.context_of(
            self.noises, self.sigma, depth_weight=depth_weight, isotropic=stage.isotropic, transform=stage.transform
        )

    def _place_of(self, box: Box) -> Region:
        starts = (outer.start for outer in self.region.box)
        moved = tuple(slice(start + part.start, start + part.stop) for start, part in zip(starts, box, strict=True))
        return Region(moved, self.region.plane_shape, threads=1)

    def weights(self, box: Box) -> PerPixel:
        """From the user's map of weights, or 1 if there is none."""
        weights = self.pixels.weights
        return 1.0 if weights is None else _plane(np.broadcast_to(weights, self.pixels.shape)[box], box)

    def _strength(self, number: int, box: Box) -> PerPixel:
        """λ over the automatic one. `number` counts the channels within the group."""
        lam, automatic = self.solved.lams[number], self.stage.automatic_lams[self.solved.channels[number]]
        if not lam or not automatic:
            return 1.0
        asked = lam * np.maximum(self.weights(box), 1)
        return np.minimum(asked / automatic, np.maximum(_MOST_NOISE_PER_LAM * asked / self.sigma, 1))

    def _noise_factor(self, number: int, box: Box) -> PerPixel:
        """How many times the true noise the network is told of. At 1 it would undo any λ but the automatic one."""
        strength = np.minimum(self._strength(number, box), _FLATTENING_STRENGTH)
        return strength ** np.where(strength < 1, _GENTLE_POWER, _STRONG_POWER)

    def unit(self, number: int, box: Box) -> PerPixel:
        """Of the network's inputs and outputs: the deviation that the noise is taken to have."""
        unit = self.sigma * self._noise_factor(number, box)
        if self.stage.varying is not None:
            noise_map = self.stage.varying.noise_map(self.solved.channels[number], self._place_of(box))
            unit = unit * _plane(np.maximum(noise_map, _LEAST_NOISE), box)
        return unit if isinstance(unit, np.ndarray) else float(unit)

    def fading(self, number: int, box: Box) -> PerPixel:
        """A factor on the correction. It is under 1 where TV was held back, and at a λ far from the automatic one."""
        unprotected = np.minimum(self.weights(box), 1)
        sure = min(max(self.solved.lams) / (_DOUBTFUL_LAM * self.sigma), 1)
        strength = self._strength(number, box)
        moderate = np.minimum(strength / _GRAINY_STRENGTH, _FLATTENING_STRENGTH / strength)
        return unprotected * sure * np.minimum(moderate, 1) ** 2

    def kept(self, number: int, box: Box) -> np.ndarray:
        return _plane(self.solved.answers[number].deviations[box], box)

    def inputs(self, box: Box) -> inputs.Inputs:
        part, solved, channels = self.pixels.crop((), box), self.solved, []
        part = replace(part, samples=np.ascontiguousarray(part.samples))  # colours are then mixed much sooner
        color = "opponent" if len(solved.channels) == 3 else "rgb"
        for number, channel in enumerate(solved.channels):
            problem = part.problem(channel, color, solved.lams[number], self.stage.isotropic)
            if self.stage.varying is not None:
                problem = self.stage.varying.adjust(problem, channel, self._place_of(box))
            kept = self.kept(number, box)
            with np.errstate(over="ignore", invalid="ignore"):  # a missing pixel may hold anything
                noisy = np.divide(_plane(problem.samples, box), problem.span, dtype=np.float64)
                noisy -= solved.answers[number].centre
                removed = noisy.astype(kept.dtype, copy=False) - kept
            lam = problem.lam if problem.weights is None else problem.lam * _plane(problem.weights, box)
            # The network sees λ over the unit, and smooths more where that is large. It must be λ over the true noise.
            scaled_lam = lam * self._noise_factor(number, box)
            channels.append(inputs.Channel(removed, kept, self.unit(number, box), scaled_lam))
        missing = None if problem.missing is None else _plane(problem.missing, box)
        return inputs.inputs_of(channels, missing, self.noises[0], solved.answers[0].centre)


def _plane(values: np.ndarray, box: Box) -> np.ndarray:
    """(row, column), from values that broadcast to a box of one slice."""
    shape = box_shape(box)
    return np.broadcast_to(values, shape).reshape(shape[-2:])


def _bands(box: Box) -> list[Box]:
    *depth, _, columns = box_shape(box)
    return cut_up(box, (*depth, _BAND_ROWS, columns))


def _correct_tile(group: GuidedGroup, compiled: CompiledNetwork, tile: Box, results: list[np.ndarray]) -> None:
    shape, threads = group.pixels.shape, group.region.threads
    around = grown(tile, network.REACH, shape)
    places = compiled.blank_inputs(*box_shape(around)[-2:])

    def prepare(band: Box) -> None:
        seen = grown(band, inputs.REACH, shape)
        (*_, rows, columns), own_rows = within(band, seen), within(band, around)[-2]
        own_places = places[own_rows.start // 2 : math.ceil(own_rows.stop / 2)]
        kernels.pack(*group.inputs(seen), rows.start, columns.start, own_places)

    thread_map(prepare, _bands(around), threads)
    outputs = network.forward(places, compiled)

    def finish(band: Box) -> None:
        *_, rows, columns = within(band, around)
        corrections = np.empty((len(results), *box_shape(band)[-2:]), np.float32)
        kernels.unpack(places, outputs, rows.start, columns.start, corrections)
        for number, (result, correction) in enumerate(zip(results, corrections, strict=True)):
            scale = np.asarray(group.fading(number, band) * group.unit(number, band), result.dtype)
            np.add(group.kept(number, band), scale * correction, out=result[band])

    thread_map(finish, _bands(tile), threads)


def corrected(group: GuidedGroup, tile_side: int) -> Solved:
    """A channel whose λ is 0 stays as it is."""
    solved, pixels = group.solved, group.pixels
    if not group.sigma or not any(solved.lams):
        return solved
    compiled = CompiledNetwork(len(solved.channels), group.context(), group.region.threads)
    results = [np.empty(pixels.shape, answer.deviations.dtype) for answer in solved.answers]
    one_slice = (1,) * (pixels.dimensions - 2)
    for tile in cut_up(everything(pixels), (*one_slice, tile_side, tile_side)):
        _correct_tile(group, compiled, tile, results)
    answers = [
        answer._replace(deviations=result) if lam else answer
        for answer, result, lam in zip(solved.answers, results, solved.lams, strict=True)
    ]
    return replace(solved, answers=answers)
