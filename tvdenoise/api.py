"""The library's functions that denoise: they check their arguments, estimate a treatment and apply it."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import machine
from .arguments import Keywords, PerChannel, Progress, check_progress, planes_of_array, settings_of, with_signature
from .image.arrays import ChunkedArray, broadcast_weights, image_of, mask_of, real_array
from .image.planes import Planes
from .jit import guard_forks
from .options import Number
from .pipeline.estimate import estimate_treatment
from .pipeline.restore import Draw, Watch, restore
from .pipeline.result import Advice, Dual, Key, Result
from .pipeline.result import ConvergenceWarning as ConvergenceWarning
from .pipeline.review import Review
from .pipeline.treatment import Treatment
from .solvers.johnson import fused
from .solvers.records import Record
from .text import one_or_all


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes
    ----------
    image : ndarray of float64
        Of the input's shape, on λ's scale (integers divided by their type's span), and not rounded or clipped.
    lam : float, or tuple of float
        The λ used: one per channel, if they were given or chosen that way.
    objective : float
        At `image`, added over the channels.
    gap : float
        The relative duality gap: the optimum is at least ``objective * (1 - gap)``.
    iterations : int
        The most that any channel took.
    converged : bool
        Whether every channel's gap is at most `tol`.
    history : list of Record
        One for each iteration at which the gap was computed: with a `callback` or an ADMM method, all of them.
    sigma : float, tuple of float, or None
        The noise level behind an automatic λ or `refine`.
    color : str
        The basis that `lam`, `sigma` and `objective` refer to: "rgb" (the stored channels) or "opponent".
    bayer : bool
        Whether the phases of a mosaic were solved apart.
    noise : str
        "gaussian" or "varying"; or "poisson" or "speckle", under whose transform `objective` and `gap` were found.
    specks : str
        "keep", "remove" or "protect".
    fill : bool
    destripe : str, tuple of str, or None
    refine : bool
        If true, `objective` and `gap` are those of the TV result, and not of `image`.
    soft, roughness, background, saturation, nodata : float, tuple of float, or None
        As the keywords of the same names, whether they were given or guessed.
    warnings : tuple of str
        The warnings that the call raised.
    """

    image: np.ndarray = field(repr=False)
    lam: float | tuple[float, ...]
    objective: float
    gap: float
    iterations: int
    converged: bool
    history: list[Record] = field(repr=False)
    sigma: float | tuple[float, ...] | None = None
    color: str = "rgb"
    bayer: bool = False
    noise: str = "gaussian"
    specks: str = "keep"
    fill: bool = False
    destripe: str | tuple[str, ...] | None = None
    refine: bool = False
    soft: float | tuple[float, ...] | None = None
    background: float | tuple[float, ...] | None = None
    saturation: float | None = None
    nodata: float | None = None
    _duals: dict[Key, Dual] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()
    roughness: float | tuple[float, ...] | None = None


@with_signature
def denoise(
    image: ArrayLike,
    lam: PerChannel | str = "auto",
    *,
    axes: str | None = None,
    channel_axis: int | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> np.ndarray:
    """Remove noise by minimising ½‖Y − Θ‖² + λ·Σ(|vertical differences of Θ| + |horizontal differences of Θ|).

    Parameters
    ----------
    image : array_like
        With the named `axes`; or else 2-D, with one more axis each for `channel_axis` and `volume`. Integers are
        divided by the span of their type (255, 65535); floats are used as they stand. NaN, infinite and masked pixels
        are missing, and stay so.
    lam : float, sequence of float, or "auto"
        Larger smooths more, and 0 returns the input. A sequence has one λ per channel.
    axes : str, optional
        A letter for each axis, in any order, such as ``"TCYX"``. Y and X are rows and columns. C is channels that stay
        apart, each with its own λ. S is RGB, or RGB and alpha. Z, T and Q (any other) count separate planes.
        For an xarray with more than two dimensions, their names stand in for the letters.
    channel_axis : int, optional
        In place of `axes`, the axis that holds the channels. Three channels are taken to be red, green and blue.
    strength : float or sequence of float
        Multiplies the automatic λ. That gives the lowest error, which still leaves a little grain.
        2 is flatter, but erases small coloured things. A sequence has one for each channel of the basis, so for a
        photograph ``(1, 2, 2)`` doubles λ for colour and not for brightness.
    method : {"accelerated", "specialized", "standard"}
        All reach the same answer; the first is much the fastest.
    tol : float
        Stop when the relative duality gap is at most this.
    max_iter : int
        Stop here in any case, with a `ConvergenceWarning`.
    rho : float, optional
        Makes an ADMM method run its textbook iteration, with this ρ.
    threads : int, optional
        By default, all cores. The result does not depend on it.
    linear_solver : {"auto", "sparse", "dct"}
        How "standard" solves with I + ρL.
    sigma : float or sequence of float, optional
        A known noise level, on λ's scale, for the automatic λ and for `refine`.
    color : {"auto", "rgb", "opponent"}
        Solve each stored channel by itself ("rgb"), or brightness and two colour differences ("opponent").
        "auto" means "opponent" for colours with an automatic λ, and "rgb" otherwise, as for a merge of stains.
    tv : {"anisotropic", "isotropic"}
        "isotropic" penalises the length of each pixel's gradient, and so does not favour the axes.
    volume : bool
        Smooth along a third axis too: Z, or else T.
    axis_weights : sequence of float, optional
        Multiplies λ along each axis: (Z, Y, X), or (Y, X).
    weights : array_like, optional
        Multiplies λ at each pixel; an edge takes the mean of its two. Integers are scaled like an image.
        It has the shape of one plane or volume, with its axes in the image's order.
    mask : array_like, optional
        Pixels at which this is not zero are missing too. It has the image's shape, with or without the channels,
        or the shape of one plane.
    nodata : float, optional
        Pixels of this stored value are missing too.
    bayer : bool, optional
        Whether the image is a raw colour mosaic, whose phases are denoised apart. By default one is
        recognised if λ is automatic.
    noise : {"auto", "gaussian", "poisson", "speckle", "varying"}
        How the noise depends on brightness. Photon counts are solved under a root, and speckle under a logarithm.
        "varying" lets λ follow noise that changes between frames or places. "auto" is "gaussian" unless λ is automatic.
    specks : {"auto", "keep", "remove", "protect"}
        Whether to fill salt and pepper, and hot and dead pixels, from their neighbours. "auto" removes only what is
        beyond doubt, and only if λ is automatic. "protect" leaves lone bright pixels exactly as they are.
    fill : bool
        Fill missing pixels smoothly, instead of keeping them.
    destripe : {"rows", "columns"}, or both in a tuple, optional
        Take out an offset for each row or column. The result may then leave the input's range.
    refine : bool
        Recommended for photographs. A fitted network redraws the TV result: it smooths the steps, and brings back
        texture and the light of small things. The gap proves only the TV result.
    psf : array_like or str, optional
        A blur to undo: a kernel with its centre at ``size // 2``, a file that holds one, or ``"gaussian:SIGMA"``.
        The first term is then ½‖Y − K∗Θ‖², `tol` defaults to 1e-3, and the result may leave the input's range.
        With one more axis, where the image has its channels, each has its own kernel. With ``noise="poisson"`` the
        first term is Poisson's likelihood.
    soft : float, optional
        With `psf`, adds ½·soft·‖DΘ‖², which keeps soft edges soft. It is chosen along with an automatic λ.
    roughness : float, optional
        Like `soft`, but divided by the local brightness over the mean one, so that bright things stay sharp. For
        photon counts, it is chosen in place of `soft`.
    background : float, optional
        With `psf`, a stored value that nothing is darker than. With an automatic λ, a sky's level is found.
    saturation : float, optional
        With `psf`, the stored value of pixels that may have been brighter. With an automatic λ it is recognised.
    progress : callable, optional
        Called often, with the number of planes that are done and the number of all. An exception in it ends the call.

    Returns
    -------
    ndarray
        Of the input's shape and type, rounded to nearest, and within the input's range.

    Warns
    -----
    RuntimeWarning
        Whatever the command would warn of, such as a λ that does not suit the picture's scale.

    Examples
    --------
    >>> denoise(np.array([[0.0, 0.0, 1.0, 1.0]]), 0.1).round(3)
    array([[0.05, 0.05, 0.95, 0.95]])
    """
    guard_forks()
    settings = settings_of(lam, options)
    planes = planes_of_array(image_of(image, axes, channel_axis, settings), settings, weights, mask)
    return denoised(image, planes, progress)


def denoised(
    image: ArrayLike, planes: Planes, progress: Progress | None, recipe: Treatment | None = None
) -> np.ndarray:
    """The work of `denoise` and of `Recipe.apply`. The planes are those of the image."""
    check_progress(progress)
    done = 0

    def report(finished: int = 0) -> None:
        nonlocal done
        done += finished
        if progress is not None:
            progress(done, math.prod(planes.planes))

    samples = planes.image.samples
    result = np.empty(samples.shape[:-1], samples.dtype)
    if isinstance(samples, ChunkedArray):  # it is read into the result, and restored there
        planes.image.samples = samples.read_into(result[..., None], before_each_piece=report)
    elif planes.has_alpha:
        result[..., None] = samples

    stack, target = planes.all_planes(), planes.like_stack(result[..., None])
    treatment = estimate_treatment(stack, planes.settings, recipe=recipe)
    review = Review(planes, stack, treatment)
    watch = None if progress is None else Watch(lambda gap: report(), plane_done=lambda: report(finished=1))
    restored = restore(treatment, stack, target, watch=watch, more_may_follow=True)
    warn_of(restored.with_advice(review.advice(replace(stack, samples=target))).warnings, calls_deep=2)
    hidden = mask_of(image)
    if hidden is None:
        return result
    return np.ma.array(result, mask=np.zeros_like(hidden) if planes.settings.fill else hidden.copy())


@with_signature
def solve(
    image: ArrayLike,
    lam: PerChannel | str = "auto",
    *,
    axes: str | None = None,
    channel_axis: int | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    callback: Callable[[Record, np.ndarray], object] | None = None,
    warm_start: Solution | None = None,
    **options: Unpack[Keywords],
) -> Solution:
    """Like `denoise`, but return the unrounded answer with its certificate and history.

    Parameters
    ----------
    callback : callable, optional
        Called after every iteration with its `Record` and a copy of the iterate. It is off the clock, and changes
        no iterate.
    warm_start : Solution, optional
        An earlier solution of the same shape to start from, at any λ and by any method.

    Examples
    --------
    >>> solution = solve(np.array([[0, 0, 255, 255]], np.uint8), 0.1)
    >>> round(solution.objective, 4), solution.gap < 1e-4
    (0.095, True)
    """
    guard_forks()
    settings = settings_of(lam, options)
    planes = planes_of_array(image_of(image, axes, channel_axis, settings), settings, weights, mask)
    planes.image.samples = planes.image.samples[()]  # a lazy array is read now
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of a record and an image, not {callback!r}")
    if warm_start is not None and not isinstance(warm_start, Solution):
        raise TypeError(f"warm_start must be a Solution from solve, not {type(warm_start).__name__}")
    start = {} if warm_start is None else warm_start._duals
    if any(dual.shape != planes.shape for dual in start.values()):
        raise ValueError("warm_start is the solution of an image of another shape; leave it out")

    def report(record: Record, draw: Draw) -> None:
        assert callback is not None
        iterate = _unrounded_like(planes)
        draw(planes.like_stack(iterate), raw=True)
        callback(record, iterate[..., 0])

    stack, theta = planes.all_planes(), _unrounded_like(planes)
    treatment = estimate_treatment(stack, planes.settings)
    review, watch = Review(planes, stack, treatment), Watch(each=None if callback is None else report, keep=True)
    result = restore(treatment, stack, planes.like_stack(theta), raw=True, watch=watch, start=start)
    result = result.with_advice(
        review.advice(replace(stack, samples=planes.like_stack(theta), span=1.0), rounded=False)
    )
    warn_of(result.warnings)
    return _solution(theta[..., 0], result, has_channels=planes.layout.channel < theta.ndim - 1)


def _unrounded_like(planes: Planes) -> np.ndarray:
    """Room for θ, in the layout of the image's samples. It already holds any alpha, which is not solved for."""
    image = planes.image
    return image.samples[()] / np.float64(image.span) if planes.has_alpha else np.empty(image.samples.shape)


def _solution(theta: np.ndarray, result: Result, *, has_channels: bool) -> Solution:
    """Along a channel axis, what was chosen is a tuple even if there is only one channel."""
    treatment, settings = result.treatment, result.treatment.settings
    return Solution(
        image=theta,
        lam=treatment.lams if has_channels and treatment.chose_lam else treatment.reported_lam,
        objective=result.record.objective,
        gap=result.record.gap,
        iterations=result.record.iteration,
        converged=result.converged,
        history=result.history,
        sigma=treatment.sigmas if has_channels else treatment.reported_sigma,
        color=treatment.color,
        bayer=treatment.period is not None,
        noise=treatment.noise,
        specks=treatment.specks,
        fill=settings.fill,
        destripe=treatment.destripe,
        refine=settings.refine,
        soft=one_or_all(settings.soft),
        roughness=one_or_all(settings.roughness),
        background=one_or_all(settings.background),
        saturation=settings.saturation,
        nodata=settings.nodata,
        _duals=result.duals,
        warnings=tuple(advice.in_python for advice in result.warnings),
    )


def fused_lasso_1d(signal: ArrayLike, lam: ArrayLike) -> np.ndarray:
    """Minimise ½‖signal − x‖² + Σ λ[i]·|x[i+1] − x[i]| exactly, in time linear in the length.

    `lam` is one number, or an array with one for each edge, which is one fewer than the samples.
    The values are used as they stand, integers too, and the result is float64.

    Examples
    --------
    >>> fused_lasso_1d([0, 0, 1, 1], 0.1)
    array([0.05, 0.05, 0.95, 0.95])
    >>> fused_lasso_1d([0, 2, 4, 6], [9, 0, 9])
    array([1., 1., 5., 5.])
    """
    guard_forks()
    values = np.require(real_array("signal", signal), np.float64, ["C", "A", "W"])
    if values.ndim != 1:
        raise ValueError(f"signal must be 1-D, not {values.ndim}-D; use denoise for images")
    if np.ndim(lam) == 0:
        lams = np.array([Number(zero=True).check("lam", lam)])
    else:
        lams = broadcast_weights("lam", lam, (max(values.size - 1, 0),))
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError("signal has NaN or infinite values; remove or replace them")
    if low == high or not lams.any():
        return values.copy()
    return fused(values, lams, high - low, machine.cores())


def warn_of(advice: Iterable[Advice], calls_deep: int = 1) -> None:
    """The warnings point at the caller's own line, which is so many calls above the function that asks for them."""
    for each in advice:
        warnings.warn(each.in_python, each.category, stacklevel=2 + calls_deep)
