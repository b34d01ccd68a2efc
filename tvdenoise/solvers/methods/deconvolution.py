"""ADMM for a picture with a known blur (Almeida and Figueiredo 2013): the splits are v = Kθ, z = Dθ and w = θ."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.settings import Settings
from ...kernels import deconvolution
from ...kernels.team import run_parallel
from ...kernels.vector import LANES
from ..layout.workspace import Workspace, squared_norm
from ..problem import Certificate
from ..steps.convolution import Blur
from .method import Method

# Measured on Gaussian, box and shake kernels: half or twice any ρ costs up to a third more iterations.
_RELAXATION = 1.7
_RHO_BLURRED = 0.12
_RHO_EDGES = 4.0  # times λ over the picture's standard deviation
_RHO_BOXED = 0.1  # times the ρ of the edges; the box is seldom met, and a larger pull only slows the rest
_SINGLE_PRECISION_TOL = 3e-4  # float32 iterates can prove this gap, but not a third of it
_GAP_FALLS = 2.5  # about as this power of the iterations


class Deconvolution(Method):
    """Works in units of the picture's standard deviation, so that float32 serves at any scale."""

    check_cost = 12.0
    rho: float

    def __init__(self, space: Workspace, settings: Settings) -> None:
        super().__init__(space, settings)
        problem = space.problem
        assert problem.kernel is not None
        self.blur = Blur(problem.kernel, problem.samples.shape, space.threads)
        self.unit = math.sqrt(space.energy / space.count)
        self.data = space.grid.view(space.data) / self.unit
        start = self.data
        if problem.missing is not None:
            self.data = np.where(problem.missing, np.nan, self.data)
        self.low, self.high = ((end - space.centre) / self.unit for end in problem.box)
        self.lam = max(space.lams) / self.unit
        self.weights = tuple(lam / max(space.lams) for lam in space.lams)
        self.rho = settings.rho or _RHO_EDGES * self.lam
        self.steps, self.last_check = 0, (1, 1.0)  # the iteration and its gap
        self.answer = space.grid.fields(1, space.dtype)[0]

        dtype = np.dtype(np.float32 if settings.tol >= _SINGLE_PRECISION_TOL else np.float64)
        padding = [(part.start, size - part.stop) for part, size in zip(self.blur.frame, self.blur.shape, strict=True)]
        self.theta = np.pad(start.astype(dtype), padding, "edge")
        self._set_up(dtype, None)

    def _set_up(self, dtype: np.dtype, state: deconvolution.Splits | None) -> None:
        """With the state's fields, or else from θ."""
        blur, axes = self.blur, len(self.weights)
        shape = (1, *blur.shape)[-3:]
        data = np.full(blur.shape, np.nan, dtype)
        data[blur.seen] = self.data
        if state is None:
            blurred = np.roll(self.theta, [size // 2 for size in blur.kernel.shape], range(axes)).reshape(shape)
            boxed, edges = self.theta.reshape(shape).copy(), np.zeros((axes, *shape), dtype)
        else:
            blurred, boxed, edges = (field.astype(dtype) for field in (state.blurred, state.boxed, state.edges))
        rows, columns = np.zeros((axes, *blur.shape[:-1]), dtype), np.zeros((axes, shape[-1]), dtype)
        for axis in range(axes):
            inside = [slice(0, part.stop - (other == axis)) for other, part in enumerate(blur.domain)]
            rows[axis][tuple(inside[:-1])] = 1
            columns[axis, inside[-1]] = 1
        self.splits = deconvolution.Splits(
            data=data.reshape(shape),
            blurred=blurred,
            boxed=boxed,
            edges=edges,
            rows=rows.reshape(axes, -1),
            columns=columns,
            weights=np.array(self.weights, dtype),
            threshold=self.lam / self.rho,
            isotropic=self.space.problem.isotropic,
            rho_blurred=_RHO_BLURRED,
            rho_boxed=_RHO_BOXED * self.rho,
            rho_edges=self.rho,
            low=self.low,
            high=self.high,
            relaxation=0.0,
        )
        response = blur.response
        system = _RHO_BLURRED * np.abs(response) ** 2 + self.rho * (blur.laplacian(self.weights) + _RHO_BOXED)
        self.inverse = (1 / system).astype(dtype).repeat(2)
        self.response = np.stack([response.real.repeat(2), np.multiply.outer(response.imag, [-1, 1]).ravel()]).astype(
            dtype
        )
        self.pulls, self.rings = np.empty_like(edges), np.empty((self.space.threads, 2 * LANES), dtype)
        self.theta, self.direct = self.theta.astype(dtype), np.empty(blur.shape, dtype)
        self._update(np.zeros(blur.shape, dtype))  # with no relaxation this only works out the pulls
        self.splits = self.splits._replace(relaxation=_RELAXATION)

    def _update(self, image: np.ndarray) -> None:
        splits, threads, shape = self.splits, self.space.threads, self.splits.data.shape
        count = math.ceil(shape[0] * shape[1] / deconvolution.BAND_ROWS)
        run_parallel(
            deconvolution.update_splits,
            count,
            threads,
            splits,
            self.theta.reshape(shape),
            image,
            self.pulls,
            self.rings,
        )
        run_parallel(
            deconvolution.gather_pulls, count, threads, splits, self.pulls, self.direct.reshape(shape), self.rings
        )
        self.through_blur = image

    def step(self) -> None:
        """With u for the scaled multipliers, S the soft threshold, and M the cut to what was seen:

        θ ← (ρ₁KᵀK + ρ₂DᵀD + ρ₃)⁻¹ (ρ₁Kᵀ(v − u₁) + ρ₂Dᵀ(z − u₂) + ρ₃(w − u₃)), one division in the Fourier domain
        v ← (Mᵀy + ρ₁(Kθ + u₁)) / (MᵀM + ρ₁)
        z ← S_{λ/ρ₂}(Dθ + u₂)
        w ← θ + u₃, clipped to the box
        and each u gains its split's residual.
        """
        spectra = [self.blur.transform(field) for field in (self.through_blur, self.direct)]
        tasks = self.blur.shape[-2] // (LANES // 2)
        rows = [spectrum.view(self.theta.dtype).reshape(tasks, -1) for spectrum in spectra]
        run_parallel(deconvolution.solve_spectra, tasks, self.space.threads, self.response, self.inverse, *rows)
        image, self.theta = (self.blur.restore(spectrum) for spectrum in spectra)
        self._update(image)
        self.steps += 1

    def _boxed(self) -> np.ndarray:
        return self.theta[self.blur.domain].astype(np.float64).clip(self.low, self.high)

    def _multipliers(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Of v where y was seen, and of z: feasible, and with the axes' weights taken in."""
        splits, blur = self.splits, self.blur
        point = splits.blurred.reshape(blur.shape)[blur.seen].astype(np.float64)
        residual = np.nan_to_num((point - self.data) * (_RHO_BLURRED / (1 + _RHO_BLURRED)))
        edges = splits.edges.reshape(-1, *blur.shape)[(slice(None), *blur.domain)].astype(np.float64) * self.rho
        for axis, field in enumerate(edges):
            field.swapaxes(0, axis)[-1] = 0
        if splits.isotropic:
            edges *= self.lam / np.maximum(np.sqrt((edges * edges).sum(axis=0)), self.lam)
        else:
            edges.clip(-self.lam, self.lam, out=edges)
        return residual, [field * weight for field, weight in zip(edges, self.weights, strict=True)]

    def certify(self) -> tuple[Certificate, float]:
        lams, box = tuple(self.lam * weight for weight in self.weights), (self.low, self.high)
        proof = self.blur.certify(self.data, self._boxed(), *self._multipliers(), lams, self.splits.isotropic, box)
        return Certificate(proof.objective * self.unit**2, proof.bound * self.unit**2), 0.0

    def checked(self, gap: float) -> None:
        self.last_check = (self.steps, gap)

    def forecast(self) -> float:
        steps, gap = self.last_check
        return gap * (steps / self.steps) ** _GAP_FALLS

    def recover(self) -> None:
        if self.theta.dtype == np.float32:
            self._set_up(np.dtype(np.float64), self.splits)

    def duals(self) -> Sequence[np.ndarray]:
        return []  # they lie on the larger grid, so no other run can start from them

    def image(self) -> np.ndarray:
        self.space.grid.view(self.answer)[...] = self._boxed()[self.blur.frame] * self.unit
        return self.answer

    def residuals(self, mismatch: float) -> tuple[float, float]:
        """‖Kθ − v‖ where y was seen, and ‖Kᵀr + Dᵀp‖ over the pixels that the box does not hold."""
        blur, (residual, duals) = self.blur, self._multipliers()
        image = blur.restore(blur.transform(self.theta) * blur.response)[blur.seen]
        primal = np.nan_to_num(image - self.data - residual)
        theta = self._boxed()
        dual = blur.pull(residual, duals) * ((theta > self.low) & (theta < self.high))
        return math.sqrt(squared_norm(primal)) * self.unit, math.sqrt(squared_norm(dual)) * self.unit
