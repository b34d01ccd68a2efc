"""Two ways to solve (I + ρL)θ = b, where L is the grid's Laplacian."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from ...base import machine
from ..footprint import check_factor, uses_factor

Solver = Callable[[np.ndarray], None]  # replaces b by θ

_LARGEST_FACTOR = 2**33  # bytes; SuperLU counts its storage, which it over-allocates, in 32 bits


def make_solver(shape: tuple[int, ...], rho: float, kind: str, threads: int) -> Solver:
    return _by_factor(shape, rho) if uses_factor(shape, kind) else _by_transform(shape, rho, threads)


def _by_factor(shape: tuple[int, ...], rho: float) -> Solver:
    check_factor(shape, min(machine.free_memory(), _LARGEST_FACTOR))
    differences = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in reversed(shape))
    laplacian = reduce(sparse.kronsum, (d.T @ d for d in differences))
    matrix = sparse.csc_matrix(sparse.identity(math.prod(shape)) + rho * laplacian)
    factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: np.copyto(right, factor.solve(right.ravel()).reshape(shape))


def _by_transform(shape: tuple[int, ...], rho: float, threads: int) -> Solver:
    """The type-II cosine transform diagonalises L."""
    eigenvalues = reduce(np.add.outer, (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape))
    gains = 1 / (1 + rho * eigenvalues)

    def solve(right: np.ndarray) -> None:
        spectrum = fft.dctn(right, overwrite_x=True, workers=threads)
        spectrum *= gains
        result = fft.idctn(spectrum, overwrite_x=True, workers=threads)
        if not np.may_share_memory(result, right):  # SciPy works in place when it can, but does not promise to
            right[...] = result

    return solve
