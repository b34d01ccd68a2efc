"""The values of λ that a sweep shows, on a page or on a sheet."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..pipeline.recipe import Recipe
from ..settings import Settings
from ..text import three_digits

_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show


class Step(NamedTuple):
    recipe: Recipe
    strength: float | None  # its λ over the automatic one, if there is one
    automatic: bool


class Swept(NamedTuple):
    steps: list[Step]
    largest_gap: float


def steps_for(
    estimate: Callable[[Settings], Recipe], settings: Settings, factors: Sequence[float], contrast: float
) -> list[Step]:
    """Each λ of the settings, with the recipe that `--lam` would use for it, or else `factors` of the automatic one.

    `contrast` is the picture's, on the scale of λ.
    """
    if settings.lam is not None:
        return [Step(estimate(replace(settings, lam=(lam,))), None, False) for lam in sorted(set(settings.lam))]
    chosen = estimate(settings)

    def scaled(lams: Sequence[float], factor: float) -> Recipe:
        return replace(chosen, lams=tuple(three_digits(lam * factor) for lam in lams))

    if any(chosen.lams):
        return [Step(scaled(chosen.lams, factor), factor * settings.strength, factor == 1) for factor in factors]
    visible = [_VISIBLE * contrast] * len(chosen.lams)
    return [Step(chosen, None, True), *(Step(scaled(visible, factor), None, False) for factor in factors[:-1])]
