"""A recipe as a sentence for a paper's methods."""

from collections.abc import Sequence

from .. import __version__
from ..settings import GAUSSIAN
from ..text import numbers, three_digits
from .treatment import Treatment


def methods_sentence(recipe: Treatment) -> str:
    assert recipe.origin is not None
    settings, kind = recipe.settings, recipe.origin.kind
    done = "denoised" if settings.psf is None else "deconvolved and denoised"
    method = f"{settings.tv} total variation in {kind.dimensions}-D"
    first = (
        f"Images were {done} with tvdenoise {__version__} by {method}, with λ = {_for_each_channel(recipe)}"
        f"{_about_lam(recipe)}, to a relative duality gap of {settings.tol:g}"
    )
    return "; ".join([first, *_about_the_model(recipe), *(stage.in_words() for stage in recipe.stages)]) + "."


def strengths_of(recipe: Treatment) -> tuple[float, ...] | None:
    """Each λ over the automatic one, in the fewest digits that give that λ. None if there is no such ratio."""
    if recipe.automatic_lams is None or not any(recipe.lams):
        return None
    strengths = []
    for lam, automatic in zip(recipe.lams, recipe.automatic_lams, strict=True):
        if lam and not automatic:
            return None
        strengths.append(_shortest_factor(lam, automatic) if automatic else 1.0)
    return tuple(strengths)


def _shortest_factor(lam: float, automatic: float) -> float:
    """λ has three digits, so the plain ratio for `--strength 1.5` could be 1.49."""
    for digits in (1, 2):
        factor = float(f"{lam / automatic:.{digits}g}")
        if three_digits(factor * automatic) == lam:
            return factor
    return three_digits(lam / automatic)


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _values(values: Sequence[float]) -> str:
    """Once, if they are all the same."""
    return _listed(numbers(values).split(","))


def _for_each_channel(recipe: Treatment) -> str:
    assert recipe.origin is not None
    kind, lams = recipe.origin.kind, _values(recipe.lams)
    if recipe.color == "opponent":
        return f"{lams} for brightness and two colour differences"
    if len(set(recipe.lams)) == 1:
        return lams
    if kind.rgb and kind.channels == 3:
        return f"{lams} for red, green and blue"
    return f"{lams} for {_listed(kind.channel_names) if kind.channel_names else f'the {kind.channels} channels'}"


def _about_lam(recipe: Treatment) -> str:
    """How it was chosen, and its scale."""
    assert recipe.origin is not None
    strengths, pictures, remarks = strengths_of(recipe), recipe.origin.pictures, []
    if strengths is not None:
        times = "" if set(strengths) == {1} else f"{_values(strengths)} times "
        measured = "one image" if pictures == 1 else f"{pictures} images together"
        remarks.append(f"{times}the automatic choice for {measured}")
    if recipe.span != 1:
        remarks.append(f"on pixel values divided by {recipe.span:.0f}")
    return f" ({', '.join(remarks)})" if remarks else ""


def _about_the_model(recipe: Treatment) -> list[str]:
    assert recipe.origin is not None
    settings, clauses = recipe.settings, []
    if any(weight != 1 for weight in settings.axis_weights or ()):
        weights = [f"{weight:.3g}" for weight in settings.axis_weights or ()]
        clauses.append(f"λ was multiplied by {_listed(weights)} along {_listed('ZYX'[-len(weights) :])}")
    if recipe.origin.weighted:
        clauses.append("λ was multiplied by a map of weights")
    if recipe.period is not None:
        clauses.append(f"the phases of the {recipe.period}×{recipe.period} colour mosaic were solved apart")
    if settings.nodata is not None and not recipe.origin.guessed_nodata:
        clauses.append(f"pixels of the value {settings.nodata:g} counted as missing")
    return clauses if settings.psf is None else [*clauses, _about_the_blur(recipe)]


def _about_the_blur(recipe: Treatment) -> str:
    settings = recipe.settings
    assert settings.psf is not None
    blur = f"a given kernel of {'×'.join(map(str, reversed(settings.psf.kernels.shape[1:])))} pixels"
    if settings.psf.text.startswith(GAUSSIAN):
        blur = f"a Gaussian of σ = {_listed(settings.psf.text.removeprefix(GAUSSIAN).split(','))} pixels"
    misfit, terms = "Poisson's likelihood" if recipe.noise == "poisson" else "least squares", []
    for name, values in (("soft term", settings.soft), ("roughness term", settings.roughness)):
        if values is not None and any(values):
            terms.append(f"a {name} of {_values(values)}")
    if settings.background is not None:
        terms.append(f"a background of {_values(settings.background)}")
    if settings.saturation is not None:
        terms.append(f"saturation at {settings.saturation:g}")
    more = f", with {_listed(terms)}" if terms else ""
    return f"the point spread function was {blur}, and the data term was {misfit}{more}"
