"""The axes and colours that the page of a comparison and its figures share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from .contenders import Contender, scientific

_MOST_GAP_TICKS = 7
_ROOM = 1.5  # an axis goes this factor beyond its values, so that no curve runs along its edge
_MOST_OVERSHOOT = 10  # a last step can take the gap far below the target, even to 0; it is drawn no further than this
_DECADES = 4  # that the colours of a difference span
_NO_DIFFERENCE = 128  # its index among the 256 colours


@dataclass(frozen=True)
class Tick:
    value: float
    label: str


@dataclass(frozen=True)
class LogAxis:
    label: str
    low: float
    high: float
    ticks: list[Tick]


def _round_ticks(low: float, high: float, digits: tuple[int, ...] = (1, 3)) -> list[Tick]:
    """At those digits times each power of ten."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = [float(f"{digit}e{power}") for power in powers for digit in digits]
    return [Tick(value, f"{value:g}") for value in values if low <= value <= high]


def iteration_axis(contenders: Sequence[Contender]) -> LogAxis:
    high = _ROOM * max(2, *(each.end.iteration for each in contenders))
    return LogAxis("iteration", 1, high, _round_ticks(1, high))


def seconds_axis(contenders: Sequence[Contender]) -> LogAxis:
    seconds = [record.seconds for each in contenders for record in each.curve if record.seconds > 0] or [1.0]
    low, high = min(seconds) / _ROOM, max(seconds) * _ROOM
    decades = _round_ticks(low, high, digits=(1,))
    return LogAxis("seconds", low, high, decades if len(decades) > 2 else _round_ticks(low, high))


def target_line(contenders: Sequence[Contender]) -> Tick:
    target = contenders[0].settings.tol
    return Tick(target, f"target {scientific(target)}")


def gap_axis(contenders: Sequence[Contender]) -> LogAxis:
    """It always holds the target."""
    target = contenders[0].settings.tol
    gaps = [target, *(record.gap for each in contenders for record in each.curve)]
    low, high = max(min(gaps), target / _MOST_OVERSHOOT) / _ROOM, max(gaps) * _ROOM
    powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    ticks = [Tick(10.0**power, f"1e{power}" if power else "1") for power in powers]
    every = max(math.ceil(len(ticks) / _MOST_GAP_TICKS), 1)
    return LogAxis("relative duality gap", low, high, ticks[::every] or [Tick(target, scientific(target))])


@dataclass(frozen=True)
class DifferenceScale:
    """Red above the solution and blue below. It is logarithmic, or nothing would show after a few iterations."""

    deepest: float

    @property
    def faintest(self) -> float:
        """Smaller differences are white."""
        return self.deepest / 10**_DECADES

    def indices(self, difference: np.ndarray) -> np.ndarray:
        """Into the palette."""
        decades = np.log10(np.maximum(np.abs(difference) / self.faintest, 1))
        depth = np.sign(difference) * np.minimum(decades / _DECADES, 1)
        return np.rint(_NO_DIFFERENCE + (_NO_DIFFERENCE - 1) * depth).astype(np.uint8)

    @staticmethod
    def palette() -> np.ndarray:
        return colormaps["RdBu_r"](np.arange(256), bytes=True)[:, :3]
