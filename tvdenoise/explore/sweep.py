"""The values of λ that a sweep shows, on a page or on a sheet."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..pipeline.treatment import Treatment
from ..settings import Settings
from ..text import three_digits

_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show


class Step(NamedTuple):
    treatment: Treatment
    strength: float | None  # its λ over the automatic one, if there is one
    automatic: bool


class Swept(NamedTuple):
    steps: list[Step]
    largest_gap: float
    warnings: Sequence[str] = ()


def overall_strength(settings: Settings) -> float:
    """With one strength for each channel, the sweep keeps their proportions, and counts that mixture as 1."""
    return 1.0 if isinstance(settings.strength, tuple) else settings.strength


def steps_for(
    estimate: Callable[[Settings], Treatment], settings: Settings, factors: Sequence[float], contrast: float
) -> list[Step]:
    """Each λ of the settings, with the treatment that `--lam` would use for it, or else `factors` of the chosen one.

    The automatic choice is that at strength 1. It is among the latter, whatever one strength was asked for.
    `contrast` is the picture's, on the scale of λ.
    """
    if settings.lam is not None:
        return [Step(estimate(replace(settings, lam=(lam,))), None, False) for lam in sorted(set(settings.lam))]
    chosen = estimate(settings)

    def scaled(lams: Sequence[float], factor: float) -> Treatment:
        return replace(chosen, lams=tuple(three_digits(lam * factor) for lam in lams))

    if not any(chosen.lams):
        visible = [_VISIBLE * contrast] * len(chosen.lams)
        return [Step(chosen, None, True), *(Step(scaled(visible, factor), None, False) for factor in factors[:-1])]
    strength = overall_strength(settings)
    steps = {factor: Step(scaled(chosen.lams, factor), factor * strength, False) for factor in factors}
    if strength == 1:
        steps[1] = Step(chosen, 1.0, automatic=settings.strength == 1)
    else:  # it takes the place of the nearest step, other than the one that was asked for
        nearest = min(set(factors) - {1}, key=lambda factor: abs(math.log(factor * strength)))
        steps[nearest] = Step(estimate(replace(settings, strength=1.0)), 1.0, True)
    return sorted(steps.values(), key=lambda step: step.strength or 0)
