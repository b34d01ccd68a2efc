"""Make the weights again that choose λ and the quadratic term for a deconvolution.

    pip install -e ".[fit]"
    python scripts/fit_deconvolution.py PICTURES

It blurs simulated specimens and the photographs in PICTURES, and solves some of them on a grid of both penalties.
simulator/blur_training.py then fits the network of tvdenoise/deconvolution/penalties.py to the errors. It is seeded,
and takes about an hour on two cores.
"""

import math
import tempfile
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
from fitting_options import parse_options
from scipy import ndimage
from simulator import blurs
from simulator.blurs import LAMS, SOFTS, Example
from simulator.photographs import load_sources

from tvdenoise.deconvolution.model import Deconvolution
from tvdenoise.deconvolution.penalties import WEIGHTS_FILE
from tvdenoise.deconvolution.solver import DeconvolutionAdmm
from tvdenoise.estimation.sampler import Sampler
from tvdenoise.image.colour import OPPONENT_BASIS
from tvdenoise.image.stack import Stack, everything
from tvdenoise.pipeline.pipeline import pipelines_for
from tvdenoise.pipeline.treatment import Treatment
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run

SIMULATED, SOLVED = 40_000, 2250  # pictures; solving one on the grid takes a hundred times as long as describing it
SHARD, STEPS = 25, 12_000
_ROUND, _MOST_ROUNDS, _SETTLED = 15, 16, 0.03  # a solve ends when so many iterations change its error by so many dB
_FAR = 0.8  # dB above the best λ so far; the search along λ turns back there
_SLOPE = 1.5  # dB for each step of the grid beyond that, which is not solved


def sampler_for(picture: blurs.Blurred) -> Sampler:
    stack = Stack(picture.seen, 1.0, picture.kernel.ndim, rgb=len(picture.seen) == 3)
    settings = Settings(psf=picture.kernel, volume=picture.kernel.ndim == 3, threads=1)
    return Sampler(stack, settings, "opponent" if stack.rgb else "rgb", None, None)


def _truths(picture: blurs.Blurred, sampler: Sampler) -> np.ndarray:
    return np.tensordot(OPPONENT_BASIS, picture.truth, 1) if sampler.color == "opponent" else picture.truth


def _decibels(treatment: Treatment, stack: Stack, channel: int, truth: np.ndarray) -> float:
    """The error of one channel of the basis. The picture is settled long before the gap is small."""
    (pipeline,) = pipelines_for(stack, (), treatment)
    problem = pipeline.problem(pipeline.staged.read(everything(stack)), channel)
    run, error = Run(problem, treatment.settings, method=DeconvolutionAdmm), math.inf
    for _ in range(_MOST_ROUNDS):
        for _ in range(0 if run.method is None else _ROUND):
            run.method.step()
        before, error = error, 10 * math.log10(np.mean((run.deviations() + run.space.centre - truth) ** 2) + 1e-30)
        if abs(error - before) < _SETTLED:
            break
    return error


def _valley(error_at: Callable[[float], float], start: int) -> np.ndarray:
    """The error at each of the LAMS, solved only round the least."""
    errors = np.full(len(LAMS), np.nan)
    errors[start] = error_at(LAMS[start])
    for direction in (-1, 1):
        is_far = False
        for row in range(start + direction, len(LAMS) if direction > 0 else -1, direction):
            errors[row] = errors[row - direction] + _SLOPE if is_far else error_at(LAMS[row])
            is_far = errors[row] > np.nanmin(errors) + _FAR
    return errors


def errors_of(picture: blurs.Blurred) -> np.ndarray:
    """(channel of the basis, SOFTS, LAMS), in decibels."""
    sampler, count = sampler_for(picture), len(picture.seen)
    model = Deconvolution.unpenalised(sampler)
    truths = _truths(picture, sampler)

    def error_at(channel: int, soft: float, lam: float) -> float:
        own, none = (soft,) * count, (0.0,) * count
        penalised = replace(model, softs=none if model.cameras else own, roughnesses=own if model.cameras else none)
        treatment = Treatment(sampler.settings, sampler.color, (lam * picture.sigma,) * count, model=penalised)
        return _decibels(treatment, sampler.source, channel, truths[channel])

    errors = np.empty((count, len(SOFTS), len(LAMS)))
    for channel in range(count):
        best = len(LAMS) // 2
        for column, soft in enumerate(SOFTS):
            errors[channel, column] = _valley(partial(error_at, channel, soft), best)
            best = int(errors[channel, column].argmin())
    return errors


def pictures_of(given: Namespace, shard: int) -> list[blurs.Blurred]:
    cv2.setNumThreads(0)
    rng = np.random.default_rng([given.seed, shard])
    return [blurs.simulate(rng, load_sources(given.pictures)) for _ in range(given.shard)]


def _hints(truth: np.ndarray) -> list[float]:
    """How rough a truth is, and how sparse that roughness is, at a few scales. Its unit is the noise."""
    hints = []
    for width in (0, 0.7, 1.5, 3):
        smooth = ndimage.gaussian_filter(truth, width)
        slopes = sum(np.diff(smooth, axis=axis, append=smooth.take([-1], axis)) ** 2 for axis in range(truth.ndim))
        curvature = ndimage.laplace(smooth)
        sizes = [np.mean(slopes), np.mean(np.sqrt(slopes)) ** 2, np.mean(curvature**2), np.mean(np.abs(curvature)) ** 2]
        logs = np.log(np.add(sizes, 1e-9))
        skewness = np.arcsinh(np.mean(curvature**3) / (sizes[2] + 1e-9) ** 1.5)
        hints += [logs[0], logs[1] - logs[0], logs[2] - logs[0], logs[3] - logs[2], skewness]
    return hints


def examples_of(picture: blurs.Blurred) -> list[Example]:
    """One for each channel of the basis."""
    sampler = sampler_for(picture)
    model = Deconvolution.unpenalised(sampler)
    channels = [channel for group in sampler.groups for channel in model.describe(sampler, group)]
    examples = []
    for channel, truth in zip(channels, _truths(picture, sampler), strict=True):
        sigma, lam = (max(each / picture.sigma, 1e-4) for each in (channel.sigma, channel.denoising_lam))
        hints = np.array([math.log(sigma), *_hints(truth / picture.sigma)])
        examples.append(Example(channel.features, hints, math.log(lam), channel.departure))
    return examples


def describe_shard(given: Namespace, shard: int) -> list[Example]:
    return [example for picture in pictures_of(given, shard) for example in examples_of(picture)]


def solve_shard(given: Namespace, folder: Path, shard: int) -> np.ndarray:
    """The errors of all its pictures' channels. A file that is already there is kept."""
    path = folder / f"errors-{given.seed}-{given.shard}-{shard}.npy"
    if not path.exists():
        np.save(path, np.concatenate([errors_of(picture) for picture in pictures_of(given, shard)]))
    return np.load(path)


def main() -> None:
    given = parse_options(__doc__, output=WEIGHTS_FILE, shard=SHARD, steps=STEPS)
    solved, simulated = (max(round(count * given.fraction / given.shard), 4) for count in (SOLVED, SIMULATED))
    with tempfile.TemporaryDirectory() as temporary, ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        folder = given.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        errors = np.concatenate(list(pool.map(partial(solve_shard, given, folder), range(solved))))
        examples = [each for shard in pool.map(partial(describe_shard, given), range(simulated)) for each in shard]
    from simulator.blur_training import fitted  # the workers do without PyTorch

    np.savez(given.output, **fitted(examples, errors, given.steps, given.seed))


if __name__ == "__main__":
    main()
