"""Hold the settings and the result against the picture itself, to tell the user why the result may disappoint.

A given λ is obeyed, whatever the picture looks like. Every call of the library is reviewed, and most have nothing to
be told. So each test first glances at a few rows, and only a picture that looks suspect there is measured.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..estimation.mosaic import may_be_mosaic, period_of
from ..image.patches import FEW_PIXELS, take_patches
from ..image.phases import AllPhases
from ..image.planes import Planes
from ..image.stack import Source, Stack, middle_plane
from ..image.storage import pieces
from ..jit import cached_property
from ..solvers.workspace import squared_norm
from ..text import numbers, three_digits
from .estimate import estimate_treatment, seen_through
from .result import Advice
from .treatment import Treatment

if TYPE_CHECKING:
    from .removed import Removed

_SAMPLE_PIXELS = 2**14  # enough for a hint
_GLANCED_ROWS, _GLANCED_COLUMNS = 6, 512
_LENIENCE = 2  # by this factor the glance is quicker to suspect, since its rows may not be typical
_SMALL_LAM = 0.01  # times the step between neighbours; a λ under that changes nothing that can be seen
_SMALL_PART = 1 / 8  # of the type's range; 12 bits in 16 fill half as much
_LARGE_LAM = 0.5  # times the picture's standard deviation; a λ above that wipes out most detail
_LAM_FOR_NOISE = 2  # times the step between neighbours; noise alone can call for a λ of nearly this
_FAR_FROM_AUTOMATIC = 2.5  # times; more than the usual --strength 2
_SEVERAL = 3  # times the automatic λ; from there on, the summary says so
_LAM_FOR_FINE_STEPS = 2.5  # noise calls for a λ above the fine step, so a λ under this many is not several times that
_FAINT_WEIGHTS = 1 / 128  # a map of whole numbers whose weights stay under this was meant to be read as it stands
_FEW_LEVELS = 4  # steps of the type in one standard deviation; rounding then adds an error of 7 % of the contrast
_ROUNDING = 1 / 12  # the variance of rounding, in steps squared
_NOTICEABLE = 0.25  # of the error that is left, which is a decibel
_LEAST_LEFT = 0.05  # of the noise's variance is taken to be left, however much was removed
_OWN_RECIPE = "make a recipe from pictures like this one"
_MOST_CHANNELS = 16  # on a last axis; more than this are columns


class _Spread:
    """Of some values, on λ's scale. Most reviews need only one of the measures."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values if values.size > 1 else np.zeros(2)

    @cached_property
    def filled(self) -> float:
        """Their range."""
        return float(self.values.max() - self.values.min())

    @cached_property
    def contrast(self) -> float:
        """Their standard deviation."""
        deviations = self.values - self.values.sum() / self.values.size
        return math.sqrt(squared_norm(deviations) / self.values.size)

    @cached_property
    def step(self) -> float:
        """The mean difference between neighbours."""
        steps = self.values[1:] - self.values[:-1]
        return float(np.abs(steps).sum()) / steps.size

    @cached_property
    def fine_step(self) -> float:
        """The lower quartile of the differences between neighbours. It is the noise's, and not that of the edges."""
        steps = np.abs(self.values[1:] - self.values[:-1])
        return float(np.partition(steps, steps.size // 4)[steps.size // 4])


class Review:
    """Make it before the pixels are replaced, and ask for its `advice` afterwards."""

    def __init__(self, planes: Planes, source: Source, treatment: Treatment) -> None:
        """`source` is the planes themselves, or a stack of them all."""
        self.planes, self.source, self.treatment = planes, source, treatment
        self.is_whole_numbers = planes.image.samples.dtype.kind in "iu"
        self.level = 1 / planes.image.span  # one step of the type
        self.hints = list(self._about_the_axes())
        self.before: np.ndarray | None = None  # some patches, if rounding may matter
        self.glanced_rows: np.ndarray | None = None
        self.removed = self._watch_what_is_removed()
        if not any(treatment.lams):
            return
        self.glanced_rows = rows = _glance_at(source)
        glance = None if rows is None else _Spread(rows.ravel())
        if planes.settings.lam is not None:
            self.hints += self._about_the_scale(glance)
        elif treatment.origin is not None:
            self.hints += self._about_the_recipe(glance)
        if planes.settings.lam is not None or treatment.origin is not None:
            self.hints += self._about_a_mosaic(rows)
        if treatment.origin is not None:
            self.hints += self._about_what_is_cut_off()
        self.hints += self._about_the_weights()
        if not self.is_whole_numbers:
            return
        is_coarse = glance is None or glance.contrast < _LENIENCE * 2 * _FEW_LEVELS * self.level
        is_quiet = treatment.sigmas is not None and self._rounding > _NOTICEABLE * _LEAST_LEFT * self._noise
        if is_coarse or is_quiet:
            self.before = _sample_of(source)

    def _watch_what_is_removed(self) -> "Removed | None":
        """Unless the user has asked for more than the noise to go."""
        given = self.planes.settings
        is_automatic = given.lam is None and given.sigma is None and max(given.strengths()) <= 1
        takes_more = given.specks == "remove" or given.destripe or self.treatment.model.spreads_light
        if not is_automatic or takes_more or not self.treatment.changes_pixels:
            return None
        from .removed import Removed  # a run with a given λ does without it

        return Removed(self.source, self.treatment)

    def advice(self, restored: Source, *, rounded: bool = True) -> list[Advice]:
        """`restored` holds the result: in the picture's own type if it was `rounded`."""
        advice = [Advice(hint) for hint in self.hints]
        if rounded and self.before is not None and self._rounding_shows(self.before, _sample_of(restored)):
            what = "rounding to whole numbers loses a noticeable part of the result"
            remedy = "keep it with --dtype float32 in a .tif, or --dtype uint16 for 8-bit pictures"
            advice.append(Advice(f"{what}; {remedy}", for_library=f"{what}; keep it with solve, which does not round"))
        if self.removed is not None:
            advice += self.removed.advice(restored)
        return advice

    def lam_over_noise(self) -> float | None:
        """How many times a given λ is what the noise calls for, if that is several. Ask before the pixels change."""
        return None if self.treatment.chose_lam else self._over_noise(self.treatment.lams)

    def _over_noise(self, lams: tuple[float, ...]) -> float | None:
        """How many times these are what the noise calls for, if that is several. It is infinite if none is found.

        The answer is rough, since it must cost no noticeable time: it comes from a few patches, and from the network
        alone.
        """
        treatment = self.treatment
        if not any(lams) or treatment.model.spreads_light:
            return None
        # The network's λ is for a plane, whose two axes have a weight of 1 each.
        axis_weights = self.source.axis_weights or [1] * len(self.source.shape)
        lam = max(lams) * sum(axis_weights) / 2
        rows = self.glanced_rows
        if rows is not None and lam < _LAM_FOR_FINE_STEPS * _Spread(rows[:, :: treatment.period].ravel()).fine_step:
            return None
        from ..estimation.choose import measure  # most runs with a given λ do without it

        seen = self.source if treatment.period is None else AllPhases(self.source, treatment.period)
        transform, automatic = "gaussian", 0.0
        if treatment.origin is not None:  # its transform may come from a much brighter picture, and changes the scale
            seen, transform = seen_through(seen, treatment.stages, treatment.settings), treatment.noise
        for group in treatment.groups:
            patches = take_patches(seen, group, max(FEW_PIXELS // seen.channels, _SAMPLE_PIXELS))
            noises, suited, uncertain, _ = measure(patches, transform)
            if suited is None or not np.nanstd(patches.values):  # the picture is too small to tell, or blank
                return None
            automatic = max(automatic, *suited)
            if uncertain:  # λ was held back for grain that may be texture, which the user may know to be noise
                automatic = max(automatic, *(noise.usual_lam for noise in noises))
        if patches.weights is not None:
            lam *= float(patches.weights.mean())
        if lam <= _SEVERAL * automatic:
            return None
        return lam / automatic if automatic else math.inf

    def _about_the_recipe(self, glance: _Spread | None) -> list[str]:
        """Its λ was chosen for other pictures, whose noise may have been quite different."""
        treatment = self.treatment
        if not self.is_whole_numbers and self._about_the_scale(glance):
            return [f"the picture's floats are so large that the recipe's λ changes next to nothing; {_OWN_RECIPE}"]
        if treatment.noise == "varying":  # then λ follows this picture's noise
            return []
        assert treatment.automatic_lams is not None
        times = self._over_noise(tuple(map(min, treatment.lams, treatment.automatic_lams)))
        if times is None:
            return []
        cause = f"the recipe's λ is about {float(f'{times:.1g}'):g} times what this picture's noise calls for"
        if times == math.inf:
            cause = "no noise was found in this picture that calls for the recipe's λ"
        return [f"{cause}, so detail may be lost; compare with the input, or {_OWN_RECIPE}"]

    def _about_what_is_cut_off(self) -> Iterator[str]:
        """A recipe's transform or background has a lowest level, and another camera's offset may lie under it."""
        from ..estimation.ground import share_under  # most runs do without it

        treatment = self.treatment
        for channel in range(self.source.channels):
            low, high = treatment.faithful_range(channel)
            if not treatment.lams[channel] or (low, high) == (-math.inf, math.inf):
                continue
            patches = take_patches(self.source, [channel], FEW_PIXELS)
            treatment.mark_padding(patches)
            values = patches.values[0]
            sides = [("darker", low, share_under(values, low)), ("brighter", high, share_under(-values, -high))]
            for side, level, share in sides:
                if share:
                    cause = f"about {share:.0%} of the picture is {side} than {level * treatment.span:.4g}"
                    yield f"{cause}, which the recipe does not allow for, and is spoilt; {_OWN_RECIPE}"
                    return

    def _about_the_axes(self) -> Iterator[str]:
        planes, settings = self.planes, self.planes.settings
        if settings.volume and len(planes.shape) == 2:
            yield "the picture has no third axis for --volume, and was denoised as a plane"
        if settings.color == "opponent" and not planes.rgb and planes.channels > 1:
            yield "the picture is not RGB, so its channels were kept apart despite --color opponent"
        if planes.image.guessed and any(self.treatment.lams):
            yield from self._about_guessed_axes()

    def _about_guessed_axes(self) -> Iterator[str]:
        shape = self.planes.layout.shape
        lead = "TZ"[2 - min(len(shape) - 3, 2) :]
        remedy = f"say --axes {lead}YXC for separate channels, or --axes {lead}YXS for colour"
        if self.planes.has_alpha:
            yield f"the file does not say what its {shape[-1]} channels are, and the last was left as alpha; {remedy}"
        elif self.treatment.color == "opponent" and self.planes.settings.color == "auto":
            yield f"the file does not say what its 3 channels are, and they were mixed as RGB; {remedy}"
        elif len(shape) > 3 and shape[-1] == 1 and shape[-2] <= _MOST_CHANNELS < min(shape[-4:-2]):
            guess = f"the file does not say what its axes are, and was taken as planes only {shape[-2]} wide"
            yield f"{guess}; try --axes {lead[1:]}YXC"

    def _is_off_scale(self, spread: _Spread, lenience: float = 1) -> bool:
        """Whether λ looks as if it were meant for a picture that runs from 0 to 1, which this one does not."""
        lam = max(self.treatment.lams)
        if self.is_whole_numbers:
            is_large = lam * lenience > _LARGE_LAM * spread.contrast and lam * lenience > _LAM_FOR_NOISE * spread.step
            return is_large and spread.filled < _SMALL_PART * lenience
        is_small = lam < _SMALL_LAM * spread.step * lenience and not self.treatment.model.spreads_light
        return is_small and spread.filled * lenience > 2

    def _about_the_scale(self, glance: _Spread | None) -> list[str]:
        if glance is not None and not self._is_off_scale(glance, _LENIENCE):
            return []
        spread = _Spread(_sample_of(self.source))
        if not spread.filled or not self._is_off_scale(spread):
            return []
        given, automatic = max(self.treatment.lams), self._automatic_lams()
        if max(automatic) / _FAR_FROM_AUTOMATIC < given < max(automatic) * _FAR_FROM_AUTOMATIC:
            return []  # the noise calls for about that much
        offered = automatic if any(automatic) else [three_digits(given * spread.filled)]
        remedy = f"try --lam {numbers(offered)}, or leave it out"
        if self.is_whole_numbers:
            cause = f"the picture fills only 1/{1 / spread.filled:,.0f} of its type's range, on which λ is meant"
            return [f"{cause}, so --lam acts that much more strongly; {remedy}"]
        cause = f"the picture has floats that span {spread.filled:.3g}, and λ is in their units"
        return [f"{cause}, so this --lam changes next to nothing; {remedy}"]

    def _automatic_lams(self) -> tuple[float, ...]:
        """For the same problem, with nothing else guessed."""
        treatment = self.treatment
        named = {"color": treatment.color, "noise": treatment.noise, "specks": treatment.specks}
        settings = replace(treatment.settings, lam=None, bayer=treatment.period is not None, **named)  # type: ignore[arg-type]
        return estimate_treatment(self.source, settings).lams

    def _about_a_mosaic(self, rows: np.ndarray | None) -> list[str]:
        if self.planes.settings.bayer is not None or self.treatment.model.spreads_light:
            return []
        is_suspect = self.source.channels == 1 and (rows is None or may_be_mosaic(rows))
        if not (self.planes.image.mosaic or (is_suspect and period_of(self.source))):
            return []
        return [
            "the picture looks like a raw colour mosaic, whose pattern this λ smooths away; add --bayer, or --no-bayer"
        ]

    def _about_the_weights(self) -> list[str]:
        weights = self.planes.weights
        if weights is None or weights.samples.dtype.kind not in "iu" or weights.inverted:
            return []
        greatest = max(float(weights.samples[piece][..., 0].max()) for piece in pieces(weights.samples))
        if not 0 < greatest < _FAINT_WEIGHTS * weights.span:
            return []
        cause = (
            f"--weights holds whole numbers up to {greatest:g}, which are divided by {weights.span:.5g} as pixels are"
        )
        return [f"{cause}, so next to nothing was smoothed; give floats, or use the type's whole range"]

    @property
    def _rounding(self) -> float:
        """Its variance, on λ's scale."""
        return _ROUNDING * self.level**2

    @property
    def _noise(self) -> float:
        """Its variance, if it was measured."""
        sigmas = self.treatment.sigmas or (0.0,)
        return sum(sigma**2 for sigma in sigmas) / len(sigmas)

    def _rounding_shows(self, before: np.ndarray, after: np.ndarray) -> bool:
        if not (before.size and after.size and before.std()):
            return False
        if max(after.std(), before.std() / 2) < _FEW_LEVELS * self.level:
            return True
        # After sharpening, the change says nothing about the error that is left.
        if self.treatment.sigmas is None or after.shape != before.shape or self.treatment.model.spreads_light:
            return False
        rounding, noise = self._rounding, self._noise
        removed = float(np.mean((after - before) ** 2))
        left = max(noise - removed + rounding, _LEAST_LEFT * noise)
        return removed > rounding and rounding > _NOTICEABLE * left


def _glance_at(source: Source) -> np.ndarray | None:
    """A few rows of the middle plane's first channel, on λ's scale. It is None unless that is quick and telling."""
    if not isinstance(source, Stack) or source.missing is not None:
        return None
    plane = source.samples[(*middle_plane(source), 0, *(size // 2 for size in source.shape[:-2]))]
    every = len(plane) // _GLANCED_ROWS | 1  # odd, so as to meet every row of a mosaic's pattern
    left = max(plane.shape[1] - _GLANCED_COLUMNS, 0) // 2
    return np.divide(plane[every // 2 :: every, left : left + _GLANCED_COLUMNS], source.span, dtype=np.float64)


def _sample_of(source: Source) -> np.ndarray:
    """The values of some patches of the first channel, without the missing ones."""
    values = take_patches(source, [0], _SAMPLE_PIXELS).values
    return values[~np.isnan(values)]
