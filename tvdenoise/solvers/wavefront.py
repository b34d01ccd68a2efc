"""What the methods share whose iterations follow each other through the cache (see `kernels.wavefront`)."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..jit import Kernel, ParallelLoop
from ..kernels.wavefront import Wavefront
from ..settings import Settings
from .method import Method
from .workspace import Workspace

_MOST_AT_ONCE = 24  # iterations. Memory is then no bound; with more, the rows behind the front leave the cache
_LOST_PER_ITERATION = 4  # positions of a band: one at each end in each half-step
_LOST_PER_CALL = 2  # likewise, for one more half-step in which a method may tidy up
_LEAST_BAND = 2 * _LOST_PER_ITERATION
_BAND = 128  # positions. With many bands a slow thread holds up little, but the rows at each cut are fetched twice
_FRONT_PIXELS = 1 << 11  # that a half-step takes at a time. With fewer, it waits for the stores of the one before


def whole_wavefront(positions: int, pixels: int, iterations: int) -> Wavefront:
    """One band, which reaches so far beyond the picture that so many iterations leave no wedges."""
    stride = 2 * math.ceil(_FRONT_PIXELS * positions / pixels / 2)
    beyond = _LOST_PER_ITERATION * iterations + _LOST_PER_CALL
    return Wavefront(positions, stride, np.array([-beyond, positions + beyond]), wedges=False)


class _Schedule(NamedTuple):
    at_once: int  # iterations, at most
    phases: list[Wavefront]


@lru_cache
def _schedule(positions: int, pixels: int, threads: int) -> _Schedule:
    whole = whole_wavefront(positions, pixels, _MOST_AT_ONCE)
    bands = min(threads * max(positions // (_BAND * threads), 1), positions // _LEAST_BAND)
    if threads == 1 or bands <= 1:
        return _Schedule(_MOST_AT_ONCE, [whole])
    cuts = 2 * (np.arange(bands + 1) * math.ceil(positions / 2) // bands)
    at_once = min(_MOST_AT_ONCE, (int(np.diff(cuts).min()) - _LOST_PER_CALL) // _LOST_PER_ITERATION)
    return _Schedule(at_once, [whole._replace(cuts=cuts, wedges=wedges) for wedges in (False, True)])


class WavefrontMethod(Method):
    """It knows ahead when its gap is next worth checking, and takes the iterations until then several at once."""

    name = "accelerated"

    def __init__(self, space: Workspace, settings: Settings, positions: int) -> None:
        super().__init__(space, settings)
        self.taken = 0  # iterations
        self.due = 1  # the iteration after which the gap is next to be checked
        self.schedule = _schedule(positions, math.prod(space.grid.shape), space.threads)
        self.loop: ParallelLoop | None = None

    @abstractmethod
    def iterate(self, count: int) -> None:
        """Take so many iterations, by one call of `run`."""

    def run(self, kernel: Kernel[...], state: Any, iterations: Any) -> None:
        """From call to call, only the `iterations` may change."""
        for wave in self.schedule.phases:
            if self.loop is None:
                arguments = (self.space.edges, state, wave, iterations)
                self.loop = ParallelLoop(kernel, len(wave.cuts) - 1, self.space.threads, *arguments)
            else:
                self.loop.call.replace_last(wave, iterations)
            self.loop.run()

    def step(self) -> None:
        self.steps_at_once(1)

    def steps_at_once(self, most: int) -> int:
        wanted = min(most, max(self.due - self.taken, 1))
        count = math.ceil(wanted / math.ceil(wanted / self.schedule.at_once))  # in even shares
        self.iterate(count)
        self.taken += count
        return count

    def expect(self, iterations: int) -> None:
        self.due = max(self.due, iterations)

    def forecast(self) -> float:
        return 0.0 if self.taken >= self.due else math.inf
