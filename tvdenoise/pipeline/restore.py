"""Apply a treatment to an array that is in memory."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..image.stack import Box, Index, Stack, everything
from ..jit import clock
from ..solvers.driver import Run, rescaled
from ..solvers.grid import Memory
from ..solvers.records import Record, combined, merged
from .pipeline import Part, Pipeline, pipelines_for
from .render import Answer
from .result import Dual, Key, Result
from .small_planes import are_small_and_plain, restore_in_batches
from .treatment import Treatment


class Draw(Protocol):
    def __call__(self, target: np.ndarray, *, raw: bool = False) -> None:
        """Write the current iterate to an array of the samples' shape: as pixels, or if `raw` as θ itself."""


@dataclass(frozen=True)
class Watch:
    """What a caller wants to be told, or to keep. None of it changes the iterates."""

    progress: Callable[[float], None] | None = None  # every few iterations, with the latest gap that is known
    each: Callable[[Record, Draw], None] | None = None  # every iteration, and a way to draw it
    at_least: int = 0  # iterations
    keep: bool = False  # the history and the duals
    last: Callable[[Record, Draw], None] | None = None  # like `each`, but once, at the end
    plane_done: Callable[[], None] | None = None  # after each; not with `each` or `last`, under which all go in step


def restore(
    treatment: Treatment,
    stack: Stack,
    target: np.ndarray,
    *,
    raw: bool = False,
    watch: Watch | None = None,
    start: Mapping[Key, Dual] | None = None,
    box: Box | None = None,
    more_may_follow: bool = False,
) -> Result:
    """Fill `target`, which has the samples' shape and may be the samples themselves. If `raw`, with θ itself.

    With a `box`, only that is solved, and `target` has its shape. The stages still see the whole of each plane.
    It must begin at a multiple of the pipeline's ALIGNMENT, in each phase of a mosaic.
    If `more_may_follow`, as in a caller's loop, even one small plane is worth a kernel that is slow to compile.
    """
    work = _Restoration(treatment, stack, watch or Watch(), start or {}, box or everything(stack))
    draws = work.watch.each is not None or work.watch.last is not None
    began = clock()
    history = work.in_step(target, raw) if draws else work.in_turn(target, raw, more_may_follow)
    flat = bool(work.flat) and all(work.flat)
    record = combined(work.last)
    if not draws:  # with the stages' time; drawing and recording are off the clock
        record = replace(record, seconds=max(clock() - began, record.seconds))
    return Result(treatment, record, work.converged, flat, stack.huge, work.single_precision, history, work.duals)


class _MixedChannels(NamedTuple):
    """Channels of one plane that are mixed together, and so must be drawn together."""

    pipeline: Pipeline
    part: Part
    channels: list[int]

    def key(self, channel: int) -> Key:
        return self.pipeline.staged.plane, self.pipeline.phase, channel

    def draw(self, answers: list[Answer], target: np.ndarray, raw: bool, final: bool = True) -> None:
        """`target` is the whole stack's. An iterate on the way is not `final`."""
        pipeline = self.pipeline if final else self.pipeline.unrefined()
        pipeline.finish(answers, self.part, self.channels, pipeline.own_part(target), raw=raw)


class _Restoration:
    def __init__(self, treatment: Treatment, stack: Stack, watch: Watch, start: Mapping[Key, Dual], box: Box) -> None:
        self.treatment, self.stack, self.watch, self.start, self.box = treatment, stack, watch, start, box
        self.method = treatment.method(stack.dimensions)  # before the clock starts, since it may import SciPy
        self.planes = list(itertools.product(*map(range, stack.planes)))
        self.last: list[Record] = []
        self.flat: list[bool] = []
        self.duals: dict[Key, Dual] = {}
        self.converged = True
        self.single_precision = True

    def _groups(self, plane: Index) -> Iterator[_MixedChannels]:
        for pipeline in pipelines_for(self.stack, plane, self.treatment):
            phase = pipeline.phase
            part = pipeline.staged.read(self.box if phase is None else phase.own_box(self.box))
            for channels in self.treatment.groups:
                yield _MixedChannels(pipeline, part, channels)

    def _begin(self, group: _MixedChannels, channel: int, memory: Memory | None = None) -> Run:
        problem, start = group.pipeline.problem(group.part, channel), None
        earlier = self.start.get(group.key(channel))
        if earlier is not None and earlier.lam > 0:
            start = rescaled(earlier.axes, problem.lam / earlier.lam)
        return Run(problem, self.treatment.settings, start, self.watch.at_least, method=self.method, memory=memory)

    def _advance(self, run: Run, *, singly: bool = False) -> None:
        run.advance(singly=singly)
        if self.watch.progress:
            self.watch.progress(run.certificate.gap)

    def _end(self, key: Key, run: Run) -> None:
        self.last.append(run.record(with_residuals=self.watch.last is not None))
        self.converged &= run.converged
        if run.method is not None:
            self.flat.append(run.flat)
            self.single_precision &= run.space.dtype == np.float32
        if self.watch.keep:
            self.duals[key] = Dual(run.problem.lam, [dual.copy() for dual in run.duals()], self.stack.shape)

    def in_turn(self, target: np.ndarray, raw: bool, more_may_follow: bool) -> list[Record]:
        """One channel at a time, which needs the least memory."""
        histories: list[list[Record]] = []
        for plane, records in zip(self.planes, self._in_batches(target, raw, more_may_follow), strict=True):
            for record in filter(None, records):
                self.last.append(record)
                self.flat.append(False)
                if self.watch.progress:
                    self.watch.progress(record.gap)
            if not all(records):
                for group in self._groups(plane):
                    if records[group.channels[0]] is None:
                        histories += self._solve_group(group, target, raw)
            if self.watch.plane_done:
                self.watch.plane_done()
        return merged([history for history in histories if history])

    def _in_batches(self, target: np.ndarray, raw: bool, more_may_follow: bool) -> Iterable[Sequence[Record | None]]:
        """Restore what can go the quick way. Each channel of each plane gets a record, or None if it is left."""
        is_special = raw or self.start or self.watch.keep or self.watch.at_least or self.box != everything(self.stack)
        if is_special or not are_small_and_plain(self.treatment, self.stack, target, more_may_follow=more_may_follow):
            return itertools.repeat([None] * self.stack.channels, len(self.planes))
        return restore_in_batches(self.treatment, self.stack, target, self.planes)

    def _solve_group(self, group: _MixedChannels, target: np.ndarray, raw: bool) -> list[list[Record]]:
        """Returns each channel's history."""
        answers, histories, memory = [], [], Memory()
        threads = group.part.region.threads
        for channel in group.channels:
            run = self._begin(group, channel, memory)
            histories.append(self._solve(run))
            self._end(group.key(channel), run)
            answers.append(Answer.of(run))
            if channel != group.channels[-1]:  # the next channel will use the solver's memory
                answers[-1] = answers[-1].copied(threads)
            if len(group.channels) == 1 and not self.treatment.stages:  # the solver has seen these very samples
                group.part.stored.ranges[channel] = (run.space.low, run.space.high)
            del run  # what it holds must be free before the next one begins
        del memory
        if any(stage.back_bytes(self.stack.shape) for stage in self.treatment.stages):
            # This frees the rest of the solver's memory. Any sooner, the copy would add to the peak.
            answers[-1] = answers[-1].copied(threads)
        group.draw(answers, target, raw)
        return histories

    def _solve(self, run: Run) -> list[Record]:
        history = []
        while not run.done:
            self._advance(run)
            if self.watch.keep and run.checked:
                history.append(run.record())
        return history

    def in_step(self, target: np.ndarray, raw: bool) -> list[Record]:
        """All channels in step, so that every iteration is a whole picture. A channel that is done waits."""
        groups = [group for plane in self.planes for group in self._groups(plane)]
        runs = {group.key(channel): self._begin(group, channel) for group in groups for channel in group.channels}

        ended = False

        def draw(target: np.ndarray, *, raw: bool = False) -> None:
            for group in groups:
                own = [runs[group.key(channel)] for channel in group.channels]
                group.draw([Answer.of(run) for run in own], target, raw, final=ended)

        history = []
        while busy := [run for run in runs.values() if not run.done]:
            for run in busy:
                self._advance(run, singly=self.watch.each is not None)
            if self.watch.each is not None:
                history.append(combined([run.record() for run in runs.values()]))
                self.watch.each(history[-1], draw)
        ended = True
        for key, run in runs.items():
            self._end(key, run)
        if self.watch.last is not None:
            self.watch.last(combined(self.last), draw)
        draw(target, raw=raw)
        return history
