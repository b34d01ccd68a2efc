"""Denoise a stack: settle λ, solve each plane's channels, and write the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .render import Answer, input_range, render
from .settings import SettingError, Settings
from .solvers.driver import Record, Run, combined, rescaled
from .stack import Choice, Index, Source, Stack
from .tuning.choose import choose_lams

Key = tuple[Index, int]  # plane and channel


class Dual(NamedTuple):
    """Where a run ended, for another to start from."""

    lam: float
    axes: list[np.ndarray]


@dataclass(frozen=True)
class Watch:
    """What a caller wants to be told, or to keep. None of it changes the iterates."""

    progress: Callable[[float], None] | None = None  # after every iteration, with the latest gap that is known
    each: Callable[[Record, Callable[..., None]], None] | None = None  # every iteration, and a way to draw it
    at_least: int = 0  # iterations
    keep: bool = False  # the history and the duals


@dataclass
class Outcome:
    choice: Choice
    record: Record
    converged: bool
    flat: bool  # λ left nothing of a picture that was not constant
    history: list[Record] = field(default_factory=list)
    duals: dict[Key, Dual] = field(default_factory=dict)


def _per_channel(name: str, values: tuple[float, ...], channels: int) -> tuple[float, ...]:
    if len(values) not in (1, channels):
        wanted = "one number" if channels == 1 else f"one number, or {channels}"
        raise SettingError(name, f"has {len(values)} numbers but the image has {channels} channel(s); give {wanted}")
    return values * (channels // len(values))


def choose(stack: Source, settings: Settings) -> Choice:
    mixed = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    color = "opponent" if mixed and stack.rgb else "rgb"
    if settings.lam is not None:
        return Choice(color, _per_channel("lam", settings.lam, stack.channels))
    return choose_lams(stack, color, settings.sigma and _per_channel("sigma", settings.sigma, stack.channels), settings)


def denoise_stack(
    stack: Stack,
    choice: Choice,
    settings: Settings,
    target: np.ndarray,
    *,
    raw: bool = False,
    watch: Watch | None = None,
    start: Mapping[Key, Dual] | None = None,
) -> Outcome:
    """Fill `target`, which has the samples' shape and may be the samples themselves. If `raw`, with θ itself."""
    job = _Job(stack, choice, settings, watch or Watch(), start or {})
    history = job.together(target, raw) if job.watch.each else job.in_turn(target, raw)
    record = combined(job.last)
    return Outcome(choice, record, job.converged, bool(job.flat) and all(job.flat), history, job.duals)


class _Job:
    def __init__(
        self, stack: Stack, choice: Choice, settings: Settings, watch: Watch, start: Mapping[Key, Dual]
    ) -> None:
        self.stack, self.choice, self.settings, self.watch, self.start = stack, choice, settings, watch, start
        self.groups = [(plane, group) for plane in np.ndindex(stack.planes) for group in choice.groups()]
        self.last: list[Record] = []
        self.flat: list[bool] = []
        self.duals: dict[Key, Dual] = {}
        self.converged = True

    def _begin(self, plane: Index, channel: int) -> Run:
        lam, start = self.choice.lams[channel], None
        if (old := self.start.get((plane, channel))) and old.lam > 0:
            start = rescaled(old.axes, lam / old.lam)
        problem = self.stack.problem(plane, channel, self.choice.color, lam, self.settings)
        return Run(problem, self.settings, start, self.watch.at_least)

    def _advance(self, run: Run) -> None:
        run.advance()
        if self.watch.progress:
            self.watch.progress(run.certificate.gap)

    def _end(self, key: Key, run: Run) -> None:
        self.last.append(run.record())
        self.converged &= run.converged
        if run.method is not None:
            self.flat.append(run.flat)
        if self.watch.keep:
            self.duals[key] = Dual(run.problem.lam, [dual.copy() for dual in run.duals()])

    def _draw(self, key: Key, answers: list[Answer], last: Run, target: np.ndarray, raw: bool) -> None:
        """Write the group of channels that ends with `key`."""
        where: tuple[Any, ...] = (*key[0], slice(key[1] + 1 - len(answers), key[1] + 1))
        source = self.stack.samples[where]
        limits = None if raw else input_range(source, last)
        render(answers, source, self.stack.span, target[where], last.space.threads, limits)

    def in_turn(self, target: np.ndarray, raw: bool) -> list[Record]:
        """One channel at a time, which needs the least memory."""
        histories: list[list[Record]] = []
        for plane, group in self.groups:
            answers = []
            for channel in group:
                run = self._begin(plane, channel)
                histories.append([])
                while not run.done:
                    self._advance(run)
                    if self.watch.keep and run.checked:
                        histories[-1].append(run.record())
                self._end((plane, channel), run)
                answers.append(Answer.of(run, copy=channel != group[-1]))
                if channel == group[-1]:
                    self._draw((plane, channel), answers, run, target, raw)
                del run
            del answers
        return _merged([history for history in histories if history])

    def together(self, target: np.ndarray, raw: bool) -> list[Record]:
        """All channels in step, so that every iteration is a whole picture. A channel that is done waits."""
        assert self.watch.each is not None
        runs = {(plane, channel): self._begin(plane, channel) for plane, group in self.groups for channel in group}

        def draw(into: np.ndarray, *, raw: bool = False) -> None:
            for plane, group in self.groups:
                answers = [Answer.of(runs[plane, channel]) for channel in group]
                self._draw((plane, group[-1]), answers, runs[plane, group[-1]], into, raw)

        history = []
        while busy := [run for run in runs.values() if not run.done]:
            for run in busy:
                self._advance(run)
            history.append(combined([run.record() for run in runs.values()]))
            self.watch.each(history[-1], draw)
        for key, run in runs.items():
            self._end(key, run)
        draw(target, raw=raw)
        return history


def _merged(histories: list[list[Record]]) -> list[Record]:
    """The iterations at which every channel either has a record or has finished."""
    known = [{record.iteration: record for record in history} for history in histories]
    merged = []
    for k in sorted(set().union(*known)):
        records = [
            history[-1] if k > history[-1].iteration else at.get(k)
            for history, at in zip(histories, known, strict=True)
        ]
        if all(records):
            merged.append(combined([record for record in records if record]))
    return merged
