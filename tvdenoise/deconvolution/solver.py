"""ADMM for a picture with a known blur (Almeida and Figueiredo 2013): the splits are v = Kθ, z = Dθ and w = θ."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from .. import machine
from ..image.stack import PerPixel
from ..jit import ParallelLoop
from ..jit.vector import LANES
from ..settings import Settings
from ..solvers.accelerated import Accelerated
from ..solvers.grid import laplacian_response
from ..solvers.method import Method
from ..solvers.problem import Certificate, Problem
from ..solvers.workspace import Workspace, squared_norm
from .kernels import BAND_ROWS, BoxSplit, Misfit, Penalty, Splits, gather_pulls, solve_spectra, update_splits
from .problem import ScaledProblem, differences
from .psf import kernel_shape

# Each ρ took the fewest iterations in a search on Gaussian, box and shake kernels, with the picture's standard
# deviation as the unit. Half or twice any of them costs up to a third more.
_RELAXATION = 1.7
_RHO_BLURRED, _RHO_BLURRED_PHOTONS = 0.075, 0.24  # for least squares, and for Poisson's likelihood
_RHO_FAINT = 0.5  # times the root of the edges' ρ, if that is less; it is for pictures with next to no noise
_RHO_EDGES, _RHO_EDGES_FLOOR = 4.0, 2.0  # times λ; the second is for a picture that lies on a dark ground
_RHO_SOFT = 3.0  # times `soft`, and added to the ρ of the edges
_RHO_BOXED, _RHO_BOXED_FLOOR = 0.1, 0.3  # times the ρ of the edges; without a floor, the box is seldom met
_SINGLE_PRECISION_TOL = 3e-4  # float32 iterates can prove this gap, but not a third of it
_FIELDS, _FIELDS_PER_AXIS = 22, 5  # the state, the spectra and the certificate's arrays
_FIRST_BOUND = 8  # iterations; before that, a better bound than 0 costs more than they do, and leaves a gap of a third
_USUAL_GAP = (80, 1e-3)  # an iteration and its gap, from which the first check is planned
_GAP_FALLS = 3.5  # about as this power of the iterations

_REPAIR_STEPS = 4  # of the denoiser that repairs the dual, each time
_LEAST_SOFT = 1e-5  # under a weaker quadratic term, p pays too much for passing its limits
_DAMPING = 3e-3  # r is moved only at frequencies of which the blur passes more power than this


class DeconvolutionAdmm(Method):
    name = "standard"  # it is that ADMM, with two more splits
    may_end_flat = False
    check_cost = 16.0
    first_review = 384
    rho: float

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        machine.keep_freed_memory()
        self.problem = problem = ScaledProblem(space)
        self.convolution = convolution = problem.convolution
        typical_factor = 1.0 if problem.weights is None else float(np.exp(np.log(problem.weights).mean()))
        per_lam = _RHO_EDGES_FLOOR if problem.has_floor else _RHO_EDGES
        self.rho = settings.rho or float(per_lam * problem.lam * typical_factor + _RHO_SOFT * problem.soft)
        self.steps, self.last_check = 0, _USUAL_GAP  # the iteration and its gap
        self.answer = space.grid.fields(1, space.dtype)[0]

        dtype = np.dtype(np.float32 if settings.tol >= _SINGLE_PRECISION_TOL else np.float64)
        sides = zip(convolution.frame, convolution.shape, strict=True)
        start = np.where(problem.is_seen, problem.y, problem.y.mean(where=problem.is_seen)).astype(dtype)
        self.theta = np.pad(start, [(part.start, size - part.stop) for part, size in sides], "edge")
        blurred = np.roll(self.theta, [size // 2 for size in convolution.kernel.shape], range(start.ndim))
        self._set_up(blurred, self.theta.copy(), np.zeros((start.ndim, *self.theta.shape), dtype))

    @classmethod
    def bytes_needed(cls, shape: tuple[int, ...], settings: Settings) -> int:
        sides = zip(shape, kernel_shape(settings, len(shape)), strict=True)
        fields = (_FIELDS + _FIELDS_PER_AXIS * len(shape)) * (1 if settings.tol >= _SINGLE_PRECISION_TOL else 2)
        return 8 * fields * math.prod(size + extra + LANES for size, extra in sides)

    def _on_grid(self, values: PerPixel | None, where: tuple[slice, ...], elsewhere: float) -> np.ndarray:
        """As the kernels take a field, which is empty unless each pixel has its own value."""
        if not isinstance(values, np.ndarray):
            return np.empty((0, 0, 0), self.theta.dtype)
        field = np.full(self.convolution.shape, elsewhere, self.theta.dtype)
        field[where] = values
        return field.reshape((1, *field.shape)[-3:])

    def _set_up(self, blurred: np.ndarray, boxed: np.ndarray, edges: np.ndarray) -> None:
        """From the three splits' points, in the precision of θ."""
        problem, convolution, dtype = self.problem, self.convolution, self.theta.dtype
        shape, axes = (1, *convolution.shape)[-3:], len(convolution.shape)
        rho_blurred = _RHO_BLURRED_PHOTONS if problem.curvature else min(_RHO_BLURRED, _RHO_FAINT * self.rho**0.5)
        rho_boxed = self.rho * (_RHO_BOXED_FLOOR if problem.has_floor else _RHO_BOXED)
        data = self._on_grid(np.where(problem.is_seen, problem.y, np.nan), convolution.seen, np.nan)
        saturated = self._on_grid(problem.saturated, convolution.seen, 0)
        misfit = Misfit(blurred.reshape(shape), data, saturated, problem.curvature, rho_blurred)
        high = float(np.min(problem.high))
        highs = self._on_grid(problem.high, convolution.domain, high)
        box = BoxSplit(boxed.reshape(shape), problem.low, high, highs, rho_boxed)
        self.splits = Splits(misfit, box, self._penalty(edges.reshape(axes, *shape)), relaxation=0.0)

        response = convolution.response
        system = (rho_blurred * (response * response.conj()).real + rho_boxed).astype(dtype)
        system += self.rho * laplacian_response(response.shape, problem.axis_weights, convolution.shape)
        self.inverse = (1 / system).repeat(2)
        self.response = np.empty((2, response.size, 2), dtype)
        self.response[0], self.response[1] = response.real.reshape(-1, 1), response.imag.reshape(-1, 1)
        self.response[1, :, 0] *= -1
        self.pulls, self.direct = np.empty_like(self.splits.penalty.points), np.empty(convolution.shape, dtype)
        self.rings = np.empty((self.space.threads, 2 * LANES), dtype)
        self._update(np.zeros(convolution.shape, dtype))  # with no relaxation this only works out the pulls
        self.splits = self.splits._replace(relaxation=_RELAXATION)

    def _penalty(self, points: np.ndarray) -> Penalty:
        problem, shape, domain = self.problem, self.convolution.shape, self.convolution.domain
        rows = np.zeros((len(shape), *shape[:-1]), points.dtype)
        columns = np.zeros((len(shape), shape[-1]), points.dtype)
        for axis in range(len(shape)):
            inside = [slice(0, part.stop - (other == axis)) for other, part in enumerate(domain)]
            rows[axis][tuple(inside[:-1])] = 1
            columns[axis, inside[-1]] = 1
        softs = np.concatenate([self._on_grid(each, domain, 1) for each in problem.softs])
        return Penalty(
            points,
            rows.reshape(len(shape), -1),
            columns,
            axis_weights=np.array(problem.axis_weights, points.dtype),
            threshold=problem.lam / self.rho,
            thresholds=np.concatenate([self._on_grid(each, domain, 1) for each in problem.limits]) / self.rho,
            softening=problem.soft / (problem.soft + self.rho),
            softenings=np.divide(softs, softs + self.rho, out=softs),
            isotropic=problem.isotropic,
            rho=self.rho,
        )

    def _update(self, image: np.ndarray) -> None:
        splits, shape = self.splits, self.splits.box.point.shape
        tasks = (math.ceil(shape[0] * shape[1] / BAND_ROWS), self.space.threads)
        theta, direct = self.theta.reshape(shape), self.direct.reshape(shape)
        ParallelLoop(update_splits, *tasks, splits, theta, image, self.pulls, self.rings).run()
        ParallelLoop(gather_pulls, *tasks, splits, self.pulls, direct, self.rings).run()
        self.through_blur = image

    def step(self) -> None:
        """With u for the scaled multipliers, and S the soft threshold:

        θ ← (ρ₁KᵀK + ρ₂DᵀD + ρ₃)⁻¹ (ρ₁Kᵀ(v − u₁) + ρ₂Dᵀ(z − u₂) + ρ₃(w − u₃)), one division in the Fourier domain
        v ← argmin misfit(v) + ½ρ₁‖v − Kθ − u₁‖², pixel by pixel
        z ← S_{λ/ρ₂}(Dθ + u₂) / (1 + soft/ρ₂)
        w ← θ + u₃, clipped to the box
        and each u gains its split's residual.
        """
        spectra = [self.convolution.transform(field) for field in (self.through_blur, self.direct)]
        tasks = self.convolution.shape[-2] // (LANES // 2)
        rows = [spectrum.view(self.theta.dtype).reshape(tasks, -1) for spectrum in spectra]
        ParallelLoop(solve_spectra, tasks, self.space.threads, self.response, self.inverse, *rows).run()
        image, self.theta = (self.convolution.restore(spectrum) for spectrum in spectra)
        self._update(image)
        self.steps += 1

    def _boxed(self) -> np.ndarray:
        return self.theta[self.convolution.domain].clip(self.problem.low, self.problem.high, dtype=np.float64)

    def _multipliers(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """r and p, each ρ·(a − prox(a)) for its split's point a."""
        problem, convolution, (misfit, _, penalty, _) = self.problem, self.convolution, self.splits
        # The kernel has left ρ·(2·prox(a) − a).
        residual = (misfit.rho * misfit.point.reshape(convolution.shape) - self.through_blur)[convolution.seen] / 2
        points, pulls = (each.reshape(-1, *convolution.shape) for each in (penalty.points, self.pulls))
        duals = []
        for axis, weight in enumerate(problem.axis_weights):
            duals.append(((self.rho * points[axis] - pulls[axis] / (weight or np.inf)) / 2)[convolution.domain])
            duals[-1].swapaxes(0, axis)[-1] = 0
        return residual, duals

    def certify(self) -> tuple[Certificate, float]:
        problem, box, bound = self.problem, self.splits.box, 0.0  # no objective is negative
        if self.steps >= _FIRST_BOUND:
            point = box.point.reshape(self.convolution.shape)[self.convolution.domain]
            held = box.rho * (point - point.clip(problem.low, problem.high))
            bound = max(problem.bound(*repaired(problem, *self._multipliers(), held)), 0.0)
        return Certificate(problem.objective(self._boxed()) * problem.unit**2, bound * problem.unit**2), 0.0

    def checked(self, gap: float) -> None:
        self.last_check = (self.steps, gap)

    def forecast(self) -> float:
        steps, gap = self.last_check
        return gap * (steps / self.steps) ** _GAP_FALLS

    def recover(self) -> None:
        if self.theta.dtype == np.float32:
            misfit, box, penalty, _ = self.splits
            self.theta = self.theta.astype(np.float64)
            self._set_up(*(each.astype(np.float64) for each in (misfit.point, box.point, penalty.points)))

    def duals(self) -> Sequence[np.ndarray]:
        return []  # they lie on the larger grid, so no other run can start from them

    def image(self) -> np.ndarray:
        problem = self.problem
        theta = problem.with_its_light(self._boxed(), self.theta.dtype) if problem.curvature else self._boxed()
        framed = theta[self.convolution.frame]
        self.space.grid.view(self.answer)[...] = framed * problem.unit + (problem.origin - self.space.centre)
        return self.answer

    def residuals(self, mismatch: float) -> tuple[float, float]:
        """‖Kθ − v‖ where y was seen, and ‖Kᵀr + Dᵀp‖ over the pixels that the box does not hold."""
        problem, convolution, (residual, duals) = self.problem, self.convolution, self._multipliers()
        misfit, theta = self.splits.misfit, self._boxed()
        fitted = misfit.point.reshape(convolution.shape)[convolution.seen] - residual / misfit.rho
        primal = (convolution.blurred(self.theta) - fitted) * problem.is_seen
        dual = problem.pull(residual, duals) * ((theta > problem.low) & (theta < problem.high))
        return math.sqrt(squared_norm(primal)) * problem.unit, math.sqrt(squared_norm(dual)) * problem.unit


def repaired(
    problem: ScaledProblem, residual: np.ndarray, duals: list[np.ndarray], held: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A better dual point r and p than ADMM's multipliers. `held` is the box's, and −held is what q should be.

    The bound charges q = Kᵀr + Dᵀp by the whole width of the box, so it lags far behind the picture. But q can be
    taken out almost for nothing: its fine scales by moving p within its limits, and its coarse scales by moving r. The
    first is itself a TV denoising problem, of which the default method needs only a few steps. A quadratic term lets
    p pass its limits at a small cost, and so take all that is left.
    """
    if problem.isotropic:  # its denoiser takes too many steps to be worth it
        return residual, duals
    convolution = problem.convolution
    # What the quadratic term adds to p stays as it is.
    movable = problem.within_limits(duals)
    fixed = [dual - own for dual, own in zip(duals, movable, strict=True)]
    signal = -(problem.pull(residual, fixed) + held)
    movable, left = _denoised(problem, signal, movable)
    change = convolution.unblurred(left, _DAMPING) * problem.may_move(residual)
    taken = convolution.adjoint(change)
    if problem.soft >= _LEAST_SOFT:
        movable = [own + more for own, more in zip(movable, _least_flow(problem, left - taken), strict=True)]
    else:
        movable, _ = _denoised(problem, signal - taken, movable)
    return residual + change, [own + more for own, more in zip(movable, fixed, strict=True)]


def _least_flow(problem: ScaledProblem, signal: np.ndarray) -> Iterator[np.ndarray]:
    """The least p for which Dᵀp is the signal less its mean. The cosine transform makes DᵀD diagonal."""
    response = laplacian_response(signal.shape, problem.axis_weights)
    spectrum = fft.dctn(signal, workers=problem.convolution.threads)
    spectrum /= np.where(response > 0, response, np.inf).astype(signal.dtype)
    return differences(fft.idctn(spectrum, workers=problem.convolution.threads), problem.axis_weights)


def _denoised(
    problem: ScaledProblem, signal: np.ndarray, start: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The duals that bring signal − Dᵀp nearest to 0, and that remainder."""
    plain = Problem(signal, problem.lam, axis_weights=problem.axis_weights, weights=problem.weights)
    space = Workspace(plain, problem.convolution.threads, single=signal.dtype == np.float32, centre=0.0)
    if space.trivial:
        return start, signal
    method = Accelerated(space, Settings())
    for field, dual, weight in zip(method.duals(), start, problem.axis_weights, strict=True):
        np.multiply(dual, weight, out=space.grid.view(field))
    for _ in range(_REPAIR_STEPS):
        method.step()
    pairs = zip(method.duals(), problem.axis_weights, strict=True)
    return [space.grid.view(field) / (weight or np.inf) for field, weight in pairs], space.grid.view(method.image())
