"""The library's public functions: they check their arguments and hand over to the pipeline."""

import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .kernels import johnson
from .pipeline import Dual, Key, Outcome, Watch, choose, denoise_stack
from .settings import Settings, checked_number
from .solvers.driver import Record
from .stack import Stack, check_map_size, find_missing, scaled_weights, type_span

PerChannel = float | Sequence[float]


class ConvergenceWarning(UserWarning):
    """`max_iter` was reached before the gap fell to `tol`."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes
    ----------
    image : ndarray of float64
        Of the input's shape, on λ's scale (integers divided by their type's span), and not rounded or clipped.
    lam : float, or tuple of float
        The λ used: one a channel, if they were given or chosen that way.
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
        The noise level behind an automatic λ.
    color : str
        The basis that `lam`, `sigma` and `objective` refer to: "rgb" (the stored channels) or "opponent".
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
    _duals: dict[Key, Dual] = field(default_factory=dict, repr=False)


def denoise(
    image: ArrayLike,
    lam: PerChannel | str = "auto",
    *,
    channel_axis: int | None = None,
    method: str = Settings.method,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    rho: float | None = None,
    threads: int | None = None,
    linear_solver: str = Settings.linear_solver,
    sigma: PerChannel | None = None,
    color: str = Settings.color,
    tv: str = Settings.tv,
    volume: bool = False,
    axis_weights: Sequence[float] | None = None,
    weights: ArrayLike | None = None,
) -> np.ndarray:
    """Remove noise by minimising ½‖Y − Θ‖² + λ·Σ(|vertical differences of Θ| + |horizontal differences of Θ|).

    Parameters
    ----------
    image : array_like
        2-D, with one more axis each for `channel_axis` and `volume`. Integers are divided by the span of their
        type (255, 65535); floats are used as they stand. NaN and masked pixels are missing, and stay so.
    lam : float, sequence of float, or "auto"
        Larger smooths more, and 0 returns the input. A sequence has one λ a channel.
    channel_axis : int, optional
        The axis that holds the channels. Three channels are taken to be red, green and blue.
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
        A known noise level, on λ's scale, for the automatic λ.
    color : {"auto", "rgb", "opponent"}
        Solve each stored channel by itself ("rgb"), or brightness and two colour differences ("opponent").
        "auto" means "opponent" for three channels with an automatic λ, and "rgb" otherwise.
    tv : {"anisotropic", "isotropic"}
        "isotropic" penalises the length of each pixel's gradient, and so does not favour the axes.
    volume : bool
        Smooth along three axes.
    axis_weights : sequence of float, optional
        Multiplies λ along each axis: (Z, Y, X), or (Y, X).
    weights : array_like, optional
        Multiplies λ at each pixel; an edge takes the mean of its two. Integers are scaled like an image.

    Returns
    -------
    ndarray
        Of the input's shape and type, rounded to nearest, and within the input's range.

    Examples
    --------
    >>> denoise(np.array([[0.0, 0.0, 1.0, 1.0]]), 0.1).round(3)
    array([[0.05, 0.05, 0.95, 0.95]])
    """
    call = _Call(locals())
    result = np.empty(call.array.shape, call.array.dtype)
    call.run(result)
    return np.ma.array(result, mask=np.ma.getmaskarray(np.asanyarray(image)).copy()) if call.masked else result


def solve(
    image: ArrayLike,
    lam: PerChannel | str = "auto",
    *,
    channel_axis: int | None = None,
    method: str = Settings.method,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    rho: float | None = None,
    threads: int | None = None,
    linear_solver: str = Settings.linear_solver,
    sigma: PerChannel | None = None,
    color: str = Settings.color,
    tv: str = Settings.tv,
    volume: bool = False,
    axis_weights: Sequence[float] | None = None,
    weights: ArrayLike | None = None,
    callback: Callable[[Record, np.ndarray], object] | None = None,
    warm_start: Solution | None = None,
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
    call = _Call(locals())
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of a record and an image, not {callback!r}")
    if warm_start is not None and not isinstance(warm_start, Solution):
        raise TypeError(f"warm_start must be a Solution from solve, not {type(warm_start).__name__}")
    start = warm_start._duals if warm_start else {}
    if any(dual.axes[0].shape != call.stack.shape for dual in start.values()):
        raise ValueError("warm_start is the solution of an image of another shape; leave it out")

    def report(record: Record, draw: Callable[..., None]) -> None:
        assert callback is not None
        iterate = np.empty(call.array.shape)
        draw(call.arranged(iterate), raw=True)
        callback(record, iterate)

    result = np.empty(call.array.shape)
    outcome = call.run(result, raw=True, watch=Watch(each=report if callback else None, keep=True), start=start)
    record, (basis, lams, sigmas) = outcome.record, outcome.choice
    single = channel_axis is None
    return Solution(
        image=result,
        lam=lams[0] if single or len(call.settings.lam or ()) == 1 else lams,
        objective=record.objective,
        gap=record.gap,
        iterations=record.iteration,
        converged=outcome.converged,
        history=outcome.history,
        sigma=sigmas[0] if sigmas and single else sigmas,
        color=basis,
        _duals=outcome.duals,
    )


def fused_lasso_1d(signal: ArrayLike, lam: float) -> np.ndarray:
    """Minimise ½‖signal − x‖² + λ·Σ|x[i+1] − x[i]| exactly, in time linear in the length.

    The values are used as they stand, integers too, and the result is float64.

    Examples
    --------
    >>> fused_lasso_1d([0, 0, 1, 1], 0.1)
    array([0.05, 0.05, 0.95, 0.95])
    """
    lam = checked_number("lam", lam, zero=True)
    values = np.require(_real_array("signal", signal), np.float64, ["C", "A", "W"])
    if values.ndim != 1:
        raise ValueError(f"signal must be 1-D, not {values.ndim}-D; use denoise for images")
    if not np.isfinite(values).all():
        raise ValueError("signal has NaN or infinite values; remove or replace them")
    if lam == 0 or values.size < 2:
        return values.copy()
    result = np.empty_like(values)
    johnson.fuse_signal(values, np.array([lam]), result, np.empty(johnson.WORK * values.size))
    return result


def _real_array(name: str, value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


class _Call:
    """The checked arguments that `denoise` and `solve` share."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.settings = settings = Settings.checked(**{name: given[name] for name in Settings.__dataclass_fields__})
        self.array, self.channel_axis = _real_array("image", given["image"]), given["channel_axis"]
        self.masked = hasattr(given["image"], "mask") and isinstance(given["image"], np.ma.MaskedArray)
        self._check_shape()
        samples, dimensions = self.arranged(self.array), 3 if settings.volume else 2
        if settings.color == "opponent" and len(samples) != 3:
            raise ValueError("color='opponent' needs three channels along channel_axis; use color='rgb'")
        if (weights := given["weights"]) is not None:
            weights = _real_array("weights", weights)
            check_map_size(weights.shape, samples.shape[1:])
            weights = scaled_weights(weights, type_span(weights.dtype))
        self.stack = Stack(
            samples,
            type_span(samples.dtype),
            dimensions,
            rgb=len(samples) == 3,
            missing=find_missing(samples, self.arranged(np.ma.getmaskarray(given["image"])) if self.masked else None),
            weights=weights,
            axis_weights=settings.axis_weights,
        )

    def _check_shape(self) -> None:
        axes, axis = self.array.ndim, self.channel_axis
        if axis is not None and (isinstance(axis, bool) or not isinstance(axis, numbers.Integral)):
            raise TypeError(f"channel_axis must be a whole number or None, not {axis!r}")
        if axes != 2 + bool(self.settings.volume) + (axis is not None):
            remedies = {
                1: "use fused_lasso_1d for a signal",
                2: "leave out channel_axis and volume",
                3: "pass either channel_axis= (for colour) or volume=True (for a stack)",
                4: "pass both channel_axis= and volume=True",
            }
            raise ValueError(f"image is {axes}-D; {remedies.get(axes, 'give an array of 2 to 4 axes')}")
        if axis is not None and not -axes <= int(axis) < axes:
            raise ValueError(f"channel_axis={axis} is not an axis of a {axes}-D image")
        if not self.array.size:
            raise ValueError(f"image has no pixels: its shape is {self.array.shape}")

    def arranged(self, array: np.ndarray) -> np.ndarray:
        """A view with the channels first."""
        return array[None] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, 0)

    def run(self, result: np.ndarray, **options: Any) -> Outcome:
        stack, settings = self.stack, self.settings
        outcome = denoise_stack(stack, choose(stack, settings), settings, self.arranged(result), **options)
        if not outcome.converged:
            reached = f"with a gap of {outcome.record.gap:.2g}, not tol={settings.tol:g}"
            message = f"stopped at max_iter={settings.max_iter} {reached}; raise max_iter or tol"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return outcome
