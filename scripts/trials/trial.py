"""What all the trials share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from simulator import kinds
from simulator.kinds import Sources
from simulator.tools import chance, log_uniform, one_of

from tvdenoise.estimation.sampler import Sampler
from tvdenoise.image.stack import Stack
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem

Cost = Callable[[], float]
FALSE_ALARM = 4.0  # a wrong guess can harm a picture, so it costs as much as this many that were missed


class Threshold(NamedTuple):
    name: str
    lowest: float  # the range that is searched
    highest: float
    meaning: str


class Trial(NamedTuple):
    title: str
    draw: Callable[[Generator, Sources], Cost]
    cases: int
    thresholds: list[Threshold]


def cost_of_guess(guessed: bool, true: bool) -> float:
    if guessed == true:
        return 0.0
    return FALSE_ALARM if guessed else 1.0


def stack_of(picture: np.ndarray) -> Stack:
    """Of a grey or a colour picture."""
    samples = np.moveaxis(np.atleast_3d(picture), -1, 0).astype(np.float32, order="C")
    return Stack(samples, 1.0, rgb=len(samples) == 3)


def sampler_of(picture: np.ndarray) -> Sampler:
    stack = stack_of(picture)
    return Sampler(stack, Settings(threads=1), "opponent" if stack.rgb else "rgb", None, None)


def solved(noisy: np.ndarray, lam: float) -> np.ndarray:
    run = Run(Problem(noisy, lam), Settings(threads=1)).finish()
    return run.deviations() + run.space.centre


def grey_scene(rng: Generator, sources: Sources) -> np.ndarray:
    return kinds.any_scene(rng, sources, soft=0.3, in_grey=1)


def with_noise(rng: Generator, scene: np.ndarray, strongest: float = 25) -> np.ndarray:
    """White, and now and then none at all."""
    return scene + log_uniform(rng, 1, strongest) * chance(rng, 0.85) * rng.standard_normal(scene.shape)


def any_picture(rng: Generator, sources: Sources, without: tuple[Callable, ...] = ()) -> np.ndarray:
    """Of any of the simulator's kinds, with whatever noise that has, and mostly in whole numbers."""
    picture = one_of(rng, [kind.make for kind in kinds.KINDS if kind.make not in without])(rng, sources).noisy
    return np.rint(picture) if chance(rng, 0.85) else picture
