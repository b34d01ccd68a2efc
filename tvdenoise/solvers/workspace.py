"""A problem laid out for the kernels: padded, centred on its mean, and in one precision.

Its samples may have any type and layout, and no sum depends on that layout.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..jit import ParallelLoop, cached_property, may_compile, thread_map
from ..jit.vector import LANES
from ..kernels import certificate, pixels
from .grid import Memory, grid_of
from .problem import Problem, Sums, Survey

KERNEL_TYPES = frozenset(np.dtype(name) for name in ("u1", "u2", "i2", "f4", "f8"))  # each is compiled by itself
_BAND_PIXELS = 1 << 15  # of one task
_COPIED_BANDS = 16  # at a time, for samples that the kernels cannot read where they lie
_PIXELS_PER_THREAD = 1 << 15  # with fewer, a second thread costs more than it saves
_EPSILONS = {4: 2.0**-23, 8: 2.0**-52}  # by a float's bytes

_FILLED = 1 << 20  # items of a field, by one task: several huge pages, so that threads seldom wait for the same one
_CHUNK = 1 << 17  # pixels that NumPy converts at a time, so that its temporary arrays stay in the cache


def threads_for(pixels: int, threads: int) -> int:
    return max(1, min(threads, pixels // _PIXELS_PER_THREAD))


def band_height(width: int) -> int:
    return max(1, _BAND_PIXELS // width)


def kernel_type(samples: np.ndarray) -> np.dtype:
    native = samples.dtype.newbyteorder("=")
    return native if native in KERNEL_TYPES else np.dtype(np.float64)


def _pieces(samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Contiguous rows of a kernel's type, in whole bands, each with the number of its first."""
    width = samples.shape[-1]
    if samples.flags.c_contiguous and samples.flags.aligned and samples.dtype in KERNEL_TYPES:
        yield 0, samples.reshape(-1, width)
        return
    rows, step = samples.size // width, _COPIED_BANDS * band_height(width)
    for first in range(0, rows, step):
        stop = min(first + step, rows)
        part = (
            samples.reshape(-1, width)[first:stop]
            if samples.ndim <= 2
            else samples[np.unravel_index(range(first, stop), samples.shape[:-1])]
        )
        yield first, np.require(part, kernel_type(samples), ["C", "A"])


def survey(samples: np.ndarray, threads: int) -> Survey:
    if samples.dtype.kind in "iu" and samples.itemsize <= 2:  # their sum is exact, whatever its order
        parts = [samples[rows] for rows in chunks(samples.shape)]
        totals = thread_map(lambda part: int(part.sum(dtype=np.int64)), parts, threads)
        return Survey(float(samples.min()), float(samples.max()), float(sum(totals)), samples)
    height, low, high, total = band_height(samples.shape[-1]), math.inf, -math.inf, 0.0
    for _, rows in _pieces(samples):
        found = np.empty((len(pixels.FINDINGS), math.ceil(len(rows) / height)))
        ParallelLoop(pixels.survey, found.shape[1], threads, rows, height, found).run()
        lows, highs, sums = found.tolist()
        low, high = min(low, *lows), max(high, *highs)
        for each in sums:  # one by one, so that the pieces make no difference
            total += each
    return Survey(low, high, total, samples)


def restore_by_kernel(deviations: np.ndarray, mapping: pixels.Mapping, target: np.ndarray, threads: int) -> bool:
    """Map an answer into `target` in one pass, if that is one plain plane. Returns whether it is."""
    width = target.shape[-1]
    plain = target.ndim == 2 and target.flags.c_contiguous and target.flags.aligned and target.dtype in KERNEL_TYPES
    if plain and not any(deviations.strides):  # a flat answer: every row can be read from one
        deviations = np.broadcast_to(deviations[0].copy(), deviations.shape)
    if not plain or width < LANES or deviations.strides[1] != deviations.itemsize:
        return False
    pitch, height = deviations.strides[0] // deviations.itemsize, band_height(width)
    field = np.lib.stride_tricks.as_strided(deviations, [(len(target) - 1) * pitch + width], [deviations.itemsize])
    arguments = (pixels.Field(field, 0, pitch), mapping, target, height)
    ParallelLoop(pixels.restore, math.ceil(len(target) / height), threads_for(target.size, threads), *arguments).run()
    return True


def chunks(shape: tuple[int, ...]) -> list[slice]:
    step = max(1, _CHUNK // math.prod(shape[1:]))
    return [slice(first, first + step) for first in range(0, shape[0], step)]


def rounded_down(lam: float, dtype: np.dtype) -> float:
    """The limit of a dual of this type."""
    near = dtype.type(lam)
    return float(near if float(near) <= lam else np.nextafter(near, dtype.type(0)))


class FlatImage(NamedTuple):
    means: np.ndarray  # broadcasts to `Grid.pictures`
    misfit: float  # ‖y − θ‖², where θ is those means clipped to the bounds


class Workspace:
    """Holds `data`, which is y − `centre`. Methods work on that, or 30000 ± 10 would leave them no digits."""

    def __init__(
        self,
        problem: Problem,
        threads: int,
        *,
        single: bool,
        centre: float | None = None,
        on_first_run: Callable[["Workspace"], None] | None = None,
        memory: Memory | None = None,
    ) -> None:
        """Use float32 if `single` allows it and the problem's numbers fit it. `centre` replaces the mean.

        If kernels may need compiling, `on_first_run` is called as soon as the types are settled.
        """
        self.problem, self.memory = problem, memory or Memory()
        self.grid = grid_of(problem.samples.shape, problem.stacked, problem.is_complex)
        self.threads = threads_for(problem.samples.size, threads)
        present = problem.samples if problem.missing is None else problem.samples[~problem.missing]
        self.count = present.size
        found = self._survey(present)
        self.low, self.high = found.low, found.high  # in the samples' units
        self._mean = min(max(found.total / max(self.count, 1), self.low), self.high)
        if centre is not None:
            self._mean = centre * problem.span
        self.centre, self.spread = self._mean / problem.span, (self.high - self.low) / problem.span
        fits = pixels.suits_float32(self.spread, max(problem.lams))
        self.dtype: np.dtype[Any] = np.dtype(np.float32 if single and fits else np.float64)
        self.epsilon = _EPSILONS[self.dtype.itemsize]
        self.bounds = (problem.bounds[0] - self.centre, problem.bounds[1] - self.centre)
        # Past this ceiling every edge is fused already; it only keeps products finite.
        self.lams = tuple(min(lam, 1e30 * (self.spread or 1.0)) for lam in problem.lams)
        self.limits = tuple(rounded_down(lam, self.dtype) for lam in self.lams)
        self.data = self.grid.blank_fields(1, self.dtype, spare=0, memory=self.memory)[0]
        self.edges = self.grid.edges(self._edge_weights())
        if on_first_run is not None and not self.trivial and may_compile():
            on_first_run(self)
        self.energy = self._load()  # ‖y − centre‖²

    @property
    def trivial(self) -> bool:
        """Whether the input, clipped to the bounds, is the answer."""
        (low, high), span = self.problem.bounds, self.problem.span
        is_all_clipped = self.high / span <= low or self.low / span >= high
        return is_all_clipped or not (self.spread > 0 and max(self.lams) > 0)

    @property
    def deviation(self) -> float:
        """The standard deviation of y."""
        return math.sqrt(self.energy / self.count)

    @cached_property
    def flat_image(self) -> FlatImage:
        """The answer under a huge λ: the mean of each picture of a stack, and of each part of its complex pixels.

        Finding those means costs a pass. Under a small λ the image will not be flat, so the overall mean stands in.
        """
        grid, means, misfit = self.grid, np.zeros(1, self.dtype), self.energy
        if grid.stacked * grid.parts > 1 and max(self.lams) > self.deviation:
            pictures = grid.pictures(grid.view(self.data))
            means = pictures.mean(tuple(range(1, pictures.ndim - 1)), np.float64, keepdims=True)
            misfit = squared_norm(pictures - means)
        if self.bounds != certificate.NO_BOUNDS:
            misfit += squared_norm(means - means.astype(np.float64).clip(*self.bounds)) * self.count / means.size
        return FlatImage(means, misfit)

    def _survey(self, present: np.ndarray) -> Survey:
        known = self.problem.survey
        if known is not None and known.is_of(present):
            return known
        if not present.size:
            return Survey(0.0, 0.0, 0.0, present)
        return survey(present, self.threads)

    def fill_centred(self, field: np.ndarray, samples: np.ndarray) -> float:
        """Fill a field with samples / span − `centre`, and return the sum of their squares."""
        grid, height, energies = self.grid, band_height(samples.shape[-1]), list[float]()
        for first, rows in _pieces(samples):
            own = np.empty(math.ceil(len(rows) / height))
            part = pixels.Field(field, grid.origin + first * grid.pitch, grid.pitch)
            arguments = (rows, height, self._mean, 1 / self.problem.span, part, own)
            ParallelLoop(pixels.centre, len(own), self.threads, *arguments).run()
            energies += own.tolist()
        return math.fsum(energies)

    def _load(self) -> float:
        problem, grid = self.problem, self.grid
        if problem.missing is None:
            return self.fill_centred(self.data, problem.samples)
        grid.clear_padding(self.data)
        return math.fsum(thread_map(self._load_by_numpy, chunks(grid.shape), self.threads))

    def _load_by_numpy(self, rows: slice) -> float:
        with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
            values = np.subtract(self.problem.samples[rows], self._mean, dtype=np.float64) * (1 / self.problem.span)
        if self.problem.missing is not None:
            values[self.problem.missing[rows]] = 0
        self.grid.view(self.data)[rows] = values
        return squared_norm(values)

    def _edge_weights(self) -> np.ndarray:
        """A field for each axis, or none if all edges have the weight 1."""
        problem = self.problem
        if problem.edge_weights is None and problem.weights is None and problem.missing is None:
            return np.zeros((0, 0), self.dtype)
        fields = self.grid.fields(len(self.lams), self.dtype)
        if problem.edge_weights is None:
            thread_map(partial(self._weigh_by_pixels, fields), chunks(self.grid.shape), self.threads)
        else:
            for axis, weights in enumerate(problem.edge_weights):
                self.grid.edge_view(fields[axis], axis)[...] = weights
        return fields

    def _weigh_by_pixels(self, fields: np.ndarray, rows: slice) -> None:
        """Give each edge that leaves these rows the mean weight of its two pixels, or 0 if either is missing."""
        problem, with_next = self.problem, slice(rows.start, rows.stop + 1)
        given = np.broadcast_to(1 if problem.weights is None else problem.weights, self.grid.shape)
        halves = given[with_next].astype(self.dtype) / 2
        if problem.missing is not None:
            np.copyto(halves, -np.inf, where=problem.missing[with_next])
        for axis, field in enumerate(fields):
            target = self.grid.edge_view(field, axis)[0, rows, ..., 0].swapaxes(0, axis)
            ends = (halves[: rows.stop - rows.start] if axis else halves).swapaxes(0, axis)
            np.maximum(ends[:-1] + ends[1:], 0, out=target)

    def weights_along(self, axis: int) -> np.ndarray:
        """A field that holds the weights of an axis's edges. It is empty if there are no weights, and no stack."""
        if self.edges.weights.size:
            return self.edges.weights[axis]
        return self._weights_through_stack if axis == 0 and self.grid.stacked > 1 else np.zeros(0, self.dtype)

    @cached_property
    def _weights_through_stack(self) -> np.ndarray:
        """1 within a picture, and 0 between two."""
        weights = self.grid.fields(1, self.dtype)[0]
        self.grid.edge_view(weights, 0)[...] = 1
        return weights

    def fill(self, fields: np.ndarray, values: np.ndarray | float) -> None:
        """Set each of some fields. Threads share it, since most of the time goes into the first touch of new memory."""
        if self.threads == 1:
            fields[...] = values
            return
        values = np.broadcast_to(self.dtype.type(values), self.grid.size)
        parts = [slice(first, first + _FILLED) for first in range(0, self.grid.size, _FILLED)]
        thread_map(lambda part: np.copyto(fields[:, part], values[part]), parts, self.threads)

    def fill_implied(self, image: np.ndarray, duals: Sequence[np.ndarray]) -> None:
        """image ← y − Dᵀp"""
        grid = self.grid
        end = grid.origin + grid.rows * grid.pitch

        def fill_from(first: int) -> None:
            stop = min(first + _CHUNK, end)
            own = image[first:stop]
            own[...] = self.data[first:stop]
            for dual, stride in zip(duals, grid.strides, strict=True):
                own += dual[first:stop]
                own -= dual[first - stride : stop - stride]

        thread_map(fill_from, range(grid.origin, end, _CHUNK), self.threads)

    def edge_limits(self, axis: int) -> np.ndarray:
        """A field that holds λ times the weight of each edge along an axis."""
        limits, weights = self.grid.fields(1, self.dtype)[0], self.weights_along(axis)
        self.grid.edge_view(limits, axis)[...] = self.limits[axis]
        if weights.size:
            limits *= weights
        return limits

    def difference(self, image: np.ndarray, axis: int) -> np.ndarray:
        """Dθ along an axis, as a field."""
        result = self.grid.fields(1, self.dtype)[0]
        pixels, edges = (self.grid.view(field).swapaxes(0, axis) for field in (image, result))
        np.subtract(pixels[1:], pixels[:-1], out=edges[:-1])
        return result

    def adjoint(self, dual: np.ndarray, axis: int) -> np.ndarray:
        """Dᵀp along an axis, as a field."""
        result, stride = np.negative(dual), self.grid.strides[axis]
        result[stride:] += dual[:-stride]
        return result

    def without_missing(self, image: np.ndarray) -> np.ndarray:
        """The image with its missing pixels at their stand-in value, where they add nothing to any sum."""
        if self.problem.missing is None:
            return image
        result = image.copy()
        np.copyto(self.grid.view(result), 0, where=self.problem.missing)
        return result

    def candidate(self, image: np.ndarray, duals: Sequence[np.ndarray]) -> certificate.Candidate:
        return certificate.Candidate(self.lams, self.problem.isotropic, self.bounds, self.data, image, tuple(duals))

    def add_up(self, image: np.ndarray, duals: Sequence[np.ndarray], box: tuple[slice, ...] | None = None) -> Sums:
        """The certificate's sums, over the whole image or a box of it."""
        parts = np.empty((len(certificate.SUMS), len(self.edges.bands) - 1))
        candidate, counted = self.candidate(image, duals), self.grid.counted(box)
        ParallelLoop(certificate.add_up, parts.shape[1], self.threads, self.edges, candidate, counted, parts).run()
        *added, excesses = parts.tolist()
        misfit, penalty, pairing, flux, mismatch, outside = (sum(bands) for bands in added)
        single = self.dtype == np.float32
        weighted = self.problem.weights is not None or self.problem.edge_weights is not None
        rounding_bound = certificate.rounding_bound(abs(pairing) + outside, mismatch, self.energy, single, weighted)
        return Sums(misfit, penalty, pairing, flux, mismatch, outside, math.sqrt(max(excesses)), rounding_bound)


def squared_norm(values: np.ndarray) -> float:
    """‖values‖², without BLAS, whose threads would compete with ours and change the rounding."""
    flat = values.ravel("K")
    return float(np.einsum("i,i", flat, flat))
