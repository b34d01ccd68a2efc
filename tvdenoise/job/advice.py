"""What a user should be told about a file that was denoised."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..base.settings import Settings
from ..files.picture import Picture
from ..noise.mosaic import period_of
from ..planes.patches import take_patches
from ..planes.stack import Source
from ..restore.apply import Outcome
from ..restore.recipe import Recipe
from .request import Options
from .result import Summary
from .retype import Retyping
from .source import LayerSource

_SAMPLE_PIXELS = 2**14  # enough for a hint
_SMALL_LAM = 0.01  # times the step between neighbours; a λ under that changes nothing that can be seen
_SMALL_PART = 1 / 8  # of the type's range; 12 bits in 16 fill half as much
_LARGE_LAM = 0.5  # times the picture's standard deviation; a λ above that wipes out most detail
_FEW_LEVELS = 4  # steps of the type in one standard deviation; rounding then adds an error of 7 % of the contrast
_ROUNDING = 1 / 12  # the variance of rounding, in steps squared
_NOTICEABLE = 0.25  # of the error that is left, which is a decibel
_LEAST_LEFT = 0.05  # of the noise's variance is taken to be left, however much was removed
_MOST_CHANNELS = 16  # on a last axis; more than this are columns


def about_the_solve(summary: Summary, outcomes: Sequence[Outcome], settings: Settings) -> list[str]:
    warnings = []
    if not summary.converged:
        record = summary.record
        remedy = "--max-iter" if record.iteration >= settings.max_iter else "--memory"
        reached = f"after {record.iteration} iterations with a gap of {record.gap:.2g}, not {settings.tol:g}"
        warnings.append(f"stopped {reached}; raise {remedy} or --tol")
    if settings.lam is not None and all(outcome.flat for outcome in outcomes):
        warnings.append("λ is too large for this image and leaves it flat; lower --lam, or leave it out")
    if any(outcome.huge for outcome in outcomes):
        what = "has pixels a million times further out than the rest, which were left as they are"
        warnings.append(f"{what}; name a marker for missing pixels with --nodata")
    return warnings


def about_the_file(picture: Picture, options: Options, changed: bool, retypings: Iterable[Retyping]) -> list[str]:
    warnings = []
    if any(layer.classes for layer in picture.layers):
        if changed:
            blended = "is a map of classes, and they were blended (a palette into RGB)"
            warnings.append(f"{blended}; leave out --lam to keep it as it is")
        elif options.settings.lam is None:
            warnings.append(
                "is a map of classes or flags, and was left as it is; give a --lam to blend them all the same"
            )
    if picture.doubt is not None and options.settings.volume and options.axes is None:
        warnings.append(
            f"{picture.doubt}, so --volume may have smoothed across channels; say what they are with --axes"
        )
    if any(retyping.is_coarse for retyping in retypings):
        warnings.append(
            f"fills so little of its type's range that few levels are left in {options.dtype}; use a wider --dtype"
        )
    return warnings


def about_the_axes(source: LayerSource, recipe: Recipe, settings: Settings) -> list[str]:
    warnings = []
    if settings.volume and len(source.shape) == 2:
        warnings.append("has no third axis for --volume, and was denoised as a plane")
    if settings.color == "opponent" and not source.rgb and source.channels > 1:
        warnings.append("is not RGB, so its channels were kept apart despite --color opponent")
    if source.layer.guessed and not source.axes.from_option and any(recipe.lams):
        warnings += _guesses(source, recipe, settings)
    return warnings


def _guesses(source: LayerSource, recipe: Recipe, settings: Settings) -> list[str]:
    shape = source.axes.shape
    lead = "TZ"[2 - min(len(shape) - 3, 2) :]
    remedy = f"say --axes {lead}YXC for separate channels, or --axes {lead}YXS for colour"
    if source.has_alpha:
        return [f"does not say what its {shape[-1]} channels are, and the last was left as alpha; {remedy}"]
    if recipe.color == "opponent" and settings.color == "auto":
        return [f"does not say what its 3 channels are, and they were mixed as RGB; {remedy}"]
    if len(shape) > 3 and shape[-1] == 1 and shape[-2] <= _MOST_CHANNELS < min(shape[-4:-2]):
        guess = f"does not say what its axes are, and was taken as planes only {shape[-2]} wide"
        return [f"{guess}; try --axes {lead[1:]}YXC"]
    return []


class ResultCheck:
    """A few patches of a picture's first channel, taken before it is denoised, to hold the result against."""

    def __init__(self, source: LayerSource, recipe: Recipe, settings: Settings) -> None:
        self.source, self.recipe, self.settings = source, recipe, settings
        self.step = 1 / source.layer.span if source.layer.samples.dtype.kind in "iu" else None
        self.before = _present(source) if any(recipe.lams) else np.empty(0)
        self.hints = self._hints() if self.before.size and settings.lam is not None else []

    def _hints(self) -> list[str]:
        """A given λ is obeyed, whatever the picture looks like. These say why the result may disappoint."""
        hints = []
        filled, contrast = float(np.ptp(self.before)), float(self.before.std())
        if self.step is not None and 0 < filled < _SMALL_PART and max(self.recipe.lams) > _LARGE_LAM * contrast:
            cause = f"fills only 1/{1 / filled:.0f} of its type's range, on which λ is meant"
            remedy = f"try --lam {max(self.recipe.lams) * filled:.2g}, or leave it out"
            hints.append(f"{cause}, so --lam acts that much more strongly; {remedy}")
        steps = np.abs(np.diff(self.before))
        if (
            self.step is None
            and filled > 2
            and self.settings.psf is None
            and max(self.recipe.lams) < _SMALL_LAM * steps.mean()
        ):
            cause = f"has floats that span {filled:.3g}, and λ is in their units, so this --lam changes next to nothing"
            hints.append(f"{cause}; try --lam {max(self.recipe.lams) * filled:.2g}, or leave it out")
        may_be_mosaic = self.settings.bayer is None and self.settings.psf is None
        if may_be_mosaic and (self.source.layer.mosaic or period_of(self.source)):
            hints.append(
                "looks like a raw colour mosaic, whose pattern this λ smooths away; add --bayer, or --no-bayer"
            )
        return hints

    def about_the_result(self) -> list[str]:
        """Call it once the source holds the result."""
        if self.step is None or not self.before.size or not self.before.std():
            return self.hints
        after = _present(self.source)
        rounding = _ROUNDING * self.step**2
        noticeable = bool(after.size) and max(after.std(), self.before.std() / 2) < _FEW_LEVELS * self.step
        sharpened = self.recipe.model.spreads_light  # then the change says nothing about the error that is left
        if self.recipe.sigmas is not None and after.shape == self.before.shape and not sharpened:
            noise = float(np.mean(np.square(self.recipe.sigmas)))
            removed = float(np.mean((after - self.before) ** 2))
            left = max(noise - removed + rounding, _LEAST_LEFT * noise)
            noticeable |= removed > rounding and rounding > _NOTICEABLE * left
        if not noticeable:
            return self.hints
        what = "rounding to whole numbers loses a noticeable part of the result"
        return [*self.hints, f"{what}; keep it with --dtype float32 in a .tif, or --dtype uint16 for 8-bit pictures"]


def _present(source: Source) -> np.ndarray:
    values = take_patches(source, [0], _SAMPLE_PIXELS).values
    return values[~np.isnan(values)]
