"""Total variation as a proximal operator for other people's solvers: it checks the arguments, and arranges the axes."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .image.arrays import broadcast_weights, mask_of
from .jit import guard_forks
from .kernels.certificate import NO_BOUNDS
from .options import Count, Number, OneOf, Value, briefly
from .pipeline.result import ConvergenceWarning
from .solvers.batch import BatchOutcome, Regulariser, Stopping, WarmBatch

_MOST_AXES = 3
_GREATEST_WEIGHT = 1e20  # the solvers hold λ times a weight under a ceiling, which must leave the small weights alone


class TotalVariation:
    """The penalty λ·TV(x) with its proximal operator, for use inside another solver.

    Values are used as they stand, and nothing is guessed. Each call of `prox` starts from the dual of the call before,
    so give each thread, and each term of a problem, an operator of its own.

    Parameters
    ----------
    shape : tuple of int
        Of the arrays that it is for. They may also be passed flat.
    lam : float
        λ, which is 0 or more.
    axes : tuple of int, optional
        The one, two or three axes that differences are taken along; all by default. The others count separate pictures.
    tv : {"anisotropic", "isotropic"}
        Add up the size of each difference, or the Euclidean norm of those from a pixel to its next neighbours.
        The size of a complex difference is its modulus. Differences stop at the border.
    edge_weights : sequence of array_like, optional
        Multiplies each difference. One array for each of `axes`, which broadcasts to the shape of `np.diff` along it.
    bounds : (low, high), optional
        Two numbers that the result of `prox` stays between. Either may be None. For real data only.
    tol : float
        Stop when the relative duality gap is at most this. A result that misses it gets a `ConvergenceWarning`.
        With 0, run exactly `max_iter` iterations, and give no warning.
    max_iter : int
        Stop here in any case.
    threads : int, optional
        By default, all cores. The result does not depend on it.

    Examples
    --------
    >>> tv = TotalVariation((1, 4), 0.1)
    >>> tv([[0, 0, 1, 1]])
    0.1
    >>> tv.prox([0.0, 0.0, 1.0, 1.0], tau=2.0).round(3)
    array([0.1, 0.1, 0.9, 0.9])
    """

    __slots__ = ("_batch", "_lam", "_last", "_layout")  # so that `tv.lam = 2` is an error, and not silently ignored

    def __init__(
        self,
        shape: Sequence[int] | int,
        lam: float = 1.0,
        *,
        axes: Sequence[int] | int | None = None,
        tv: str = "anisotropic",
        edge_weights: Sequence[ArrayLike] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        tol: float = 1e-4,
        max_iter: int = 10_000,
        threads: int | None = None,
    ) -> None:
        self._layout = BatchLayout(shape, axes)
        isotropic = OneOf("anisotropic|isotropic").check("tv", tv) == "isotropic"
        weights = _checked_weights(edge_weights, self._layout)
        # The solvers take weights of up to 1, so λ takes over their scale.
        scale = max(float(each.max()) for each in weights) or 1.0
        self._lam = Number(zero=True).check("lam", lam) * scale
        regulariser = _regulariser(isotropic, [each / scale for each in weights], _checked_bounds(bounds), self._layout)
        stopping = Stopping(Number(zero=True).check("tol", tol), Count().check("max_iter", max_iter))
        threads = None if threads is None else Count().check("threads", threads)
        self._batch = WarmBatch(self._layout.batch_shape, regulariser, stopping, threads)
        self._last: BatchOutcome | None = None

    def __call__(self, x: ArrayLike) -> float:
        """λ·TV(x), whether or not x is within the bounds."""
        return self._lam * self._batch.regulariser.value(self._layout.as_batch(self._checked("x", x)))

    def prox(self, v: ArrayLike, tau: float = 1.0, out: np.ndarray | None = None) -> np.ndarray:
        """The x within the bounds that minimises ½‖x − v‖² + τ·λ·TV(x).

        It has the shape and the type of `v`, except that integers give float64. `out` is an array to put it in, which
        may be `v` itself.
        """
        return self._prox(self._checked("v", v), _checked_tau(tau, zero=True), out)

    def proxdual(self, v: ArrayLike, tau: float = 1.0) -> np.ndarray:
        """The proximal operator of the conjugate function, which by Moreau's identity is v − τ·prox(v/τ, 1/τ).

        Afterwards, `dual` and `gap` belong to that call of `prox`.
        """
        values, tau = self._checked("v", v), _checked_tau(tau, zero=False)
        return (values - tau * self._prox(values / tau, 1 / tau, None)).astype(values.dtype, copy=False)

    def reset(self) -> None:
        """Forget the warm start, so that the next call is like the first."""
        self._batch.forget()
        self._last = None

    @property
    def dual(self) -> tuple[np.ndarray, ...]:
        """The last call's p, in double precision: for each of `axes`, a new array of the shape of `np.diff` along it.

        Without bounds, the result is near v − Dᵀp.
        """
        duals = self._batch.duals()
        return tuple(self._layout.as_edges(duals, axis) for axis in self._layout.given)

    @property
    def gap(self) -> float:
        """The last call's relative duality gap: the optimum is at least (1 − gap) times the result's objective."""
        return math.nan if self._last is None else self._last.certificate.gap

    @property
    def iterations(self) -> int:
        """Of the last call; in a batch, the most that any picture took."""
        return 0 if self._last is None else self._last.iterations

    def _checked(self, name: str, value: ArrayLike) -> np.ndarray:
        """As an array of real or complex floats."""
        values, hidden, shape = np.asarray(value), mask_of(value), self._layout.shape
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be an array of real or complex numbers, not of {values.dtype}")
        if hidden is not None and hidden.any():
            raise ValueError(f"{name} has masked values; fill them, and give their edges the weight 0")
        if values.shape not in (shape, (math.prod(shape),)):
            raise ValueError(f"{name} has the shape {values.shape}; give it {shape}, or {math.prod(shape)} flat values")
        if values.dtype.kind == "c" and self._batch.regulariser.bounds != NO_BOUNDS:
            raise ValueError(f"{name} is complex, and bounds are for real data; leave them out, or pass {name}.real")
        return values if values.dtype.kind in "fc" else values.astype(np.float64)

    def _prox(self, values: np.ndarray, tau: float, out: np.ndarray | None) -> np.ndarray:
        guard_forks()
        result = np.empty(values.shape, values.dtype) if out is None else _checked_out(out, values)
        pictures = self._layout.as_batch(values)
        # The answers go straight into the result if it has their order, and holds nothing that is still to be read.
        is_direct = self._layout.is_in_order and result.flags.c_contiguous and not np.may_share_memory(result, pictures)
        answers = np.asarray(result).reshape(pictures.shape) if is_direct else np.empty(pictures.shape, values.dtype)
        self._last = self._batch.solve(pictures, self._lam * tau, answers)
        if not is_direct:
            result[...] = self._layout.as_given(answers).reshape(values.shape)
        if self.gap > self._batch.stopping.tol > 0:
            warnings.warn(self._why_unconverged(values.dtype), ConvergenceWarning, stacklevel=3)
        return result

    def _why_unconverged(self, dtype: np.dtype) -> str:
        """It does not give the gap, so that in a loop the text stays the same, and Python shows it once."""
        tol, max_iter = self._batch.stopping
        if self.iterations < max_iter:
            return f"rounding the result to {dtype} leaves the gap above tol={tol:g}; raise tol, or use a wider type"
        cause = f"the gap was still above tol={tol:g} after max_iter={max_iter} iterations"
        return f"{cause}; raise either, or pass tol=0 for a fixed count"


class BatchLayout:
    """Between the caller's axes and those of a batch: one axis that counts the pictures, and then the pictures' own."""

    def __init__(self, shape: Any, axes: Any) -> None:
        self.shape = tuple(Count().check("each size in shape", size) for size in _whole_numbers("shape", shape))
        self.given = _checked_axes(axes, len(self.shape))
        # An axis of one pixel has no edges, and a problem with fewer axes is solved more quickly.
        self.solved = sorted(axis for axis in self.given if self.shape[axis] > 1) or [self.given[0]]
        others = [axis for axis in range(len(self.shape)) if axis not in self.solved]
        self.order = (*others, *self.solved)
        self.is_in_order = list(self.order) == sorted(self.order)
        self.batch_shape = (math.prod(self.shape[axis] for axis in others), *(self.shape[axis] for axis in self.solved))

    def edge_shape(self, axis: int) -> tuple[int, ...]:
        """That of `np.diff` along one of the caller's axes."""
        return tuple(size - 1 if each == axis else size for each, size in enumerate(self.shape))

    def as_batch(self, values: np.ndarray) -> np.ndarray:
        """Contiguous, and a view if it can be."""
        return np.ascontiguousarray(values.reshape(self.shape).transpose(self.order)).reshape(self.batch_shape)

    def edges_as_batch(self, weights: np.ndarray, axis: int) -> np.ndarray:
        """Of an array that broadcasts to the edges along one of the caller's axes."""
        moved = np.broadcast_to(weights, self.edge_shape(axis)).transpose(self.order)
        return moved.reshape(self.batch_shape[0], *moved.shape[-len(self.solved) :])

    def as_given(self, pictures: np.ndarray) -> np.ndarray:
        return pictures.reshape([self.shape[axis] for axis in self.order]).transpose(np.argsort(self.order))

    def as_edges(self, duals: list[np.ndarray], axis: int) -> np.ndarray:
        """The dual along one of the caller's axes, from the batch's duals, which have a value for each pixel."""
        if axis not in self.solved:
            return np.zeros(self.edge_shape(axis), duals[0].dtype)
        return np.delete(self.as_given(duals[self.solved.index(axis)]), -1, axis)


def _whole_numbers(name: str, value: Any) -> tuple[int, ...]:
    """One number stands for a tuple of one."""
    items = tuple(value) if np.iterable(value) else (value,)
    if any(isinstance(each, bool) or not isinstance(each, numbers.Integral) for each in items):
        raise TypeError(f"{name} must be a tuple of whole numbers, not {briefly(value)}")
    if not items:
        raise ValueError(f"{name} is empty; give at least one number")
    return tuple(int(each) for each in items)


def _checked_axes(axes: Any, dimensions: int) -> tuple[int, ...]:
    given = tuple(range(dimensions)) if axes is None else _whole_numbers("axes", axes)
    if not all(-dimensions <= axis < dimensions for axis in given):
        raise ValueError(f"axes={axes!r} has a number that is not an axis of a {dimensions}-D shape")
    given = tuple(axis % dimensions for axis in given)
    if len(set(given)) < len(given):
        raise ValueError(f"axes={axes!r} names an axis twice; give each once")
    if len(given) > _MOST_AXES:
        raise ValueError(f"differences can be taken along three axes, but not {len(given)}; choose them with axes=")
    return given


def _checked_weights(edge_weights: Any, layout: BatchLayout) -> list[np.ndarray]:
    """One array for each axis that is solved, in that order, and not yet broadcast."""
    if edge_weights is None:
        edge_weights = [1.0] * len(layout.given)
    if not np.iterable(edge_weights):
        raise TypeError(f"edge_weights must be a list with one array for each axis, not {edge_weights!r}")
    arrays = list(edge_weights)
    if len(arrays) != len(layout.given):
        remedy = f"give a list with an array for each of {layout.given}"
        raise ValueError(f"edge_weights has {len(arrays)} items; {remedy}")
    by_axis = {}
    for number, (axis, value) in enumerate(zip(layout.given, arrays, strict=True)):
        name = f"edge_weights[{number}]"
        has_edges = broadcast_weights(name, value, layout.edge_shape(axis)).size > 0  # an axis of one pixel has none
        by_axis[axis] = np.asarray(value if has_edges else 0.0, np.float64)
        if by_axis[axis].max() > _GREATEST_WEIGHT:
            raise ValueError(f"{name} has a value above {_GREATEST_WEIGHT:g}; a smaller one holds an edge just as flat")
    return [by_axis[axis] for axis in layout.solved]


def _regulariser(
    isotropic: bool, weights: list[np.ndarray], bounds: tuple[float, float], layout: BatchLayout
) -> Regulariser:
    """If the edges of each axis have one weight, the solvers need no array of them, and are quicker."""
    if all(each.min() == each.max() for each in weights):
        return Regulariser(isotropic, tuple(float(each.max()) for each in weights), None, bounds)
    edge_weights = tuple(layout.edges_as_batch(each, axis) for each, axis in zip(weights, layout.solved, strict=True))
    return Regulariser(isotropic, (1.0,) * len(weights), edge_weights, bounds)


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return NO_BOUNDS
    if not np.iterable(bounds) or len(ends := tuple(bounds)) != 2:
        raise TypeError(f"bounds must be a pair, such as (0, None), not {briefly(bounds)}")
    low = -math.inf if ends[0] is None else Value().check("the lower bound", ends[0])
    high = math.inf if ends[1] is None else Value().check("the upper bound", ends[1])
    if not low <= high or low == math.inf or high == -math.inf:
        raise ValueError(f"no number lies within bounds=({low}, {high}); give the lower one first")
    return low, high


def _checked_tau(tau: Any, *, zero: bool) -> float:
    """Some solvers keep their step in an array of one number."""
    if isinstance(tau, np.ndarray):
        if tau.size != 1:
            raise ValueError(f"tau must be one number, not {briefly(tau)}; use edge_weights for a λ that varies")
        tau = tau.item()
    return Number(zero=zero).check("tau", tau)


def _checked_out(out: Any, values: np.ndarray) -> np.ndarray:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if (out.shape, out.dtype) != (values.shape, values.dtype):
        wanted = f"the shape {values.shape} and the type {values.dtype}"
        raise ValueError(f"out must have {wanted}, like the result; not {out.shape} and {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; give an array that can be written to")
    return out
