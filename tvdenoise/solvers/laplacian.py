"""Two ways to solve (I + ρL)θ = b, where L is the grid's Laplacian."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from .. import machine
from ..settings import SettingError

Solver = Callable[[np.ndarray], np.ndarray]

_AUTO_SPARSE = {2: 512 * 512, 3: 20**3}  # pixels; a volume's factor fills in far faster
_MOST_ENTRIES = 2**31 // 4  # SuperLU counts its storage, which it over-allocates, in 32 bits


def make_solver(shape: tuple[int, ...], rho: float, kind: str, threads: int) -> Solver:
    if kind == "dct" or (kind == "auto" and math.prod(shape) > _AUTO_SPARSE[len(shape)]):
        return _by_transform(shape, rho, threads)
    return _by_factor(shape, rho)


def factor_entries(shape: tuple[int, ...]) -> float:
    """About how many numbers the sparse factor holds: n·log n for a plane, and n^(4/3) or more for a volume."""
    thinnest, middle = sorted((1, *shape))[-3:-1]
    return math.prod(shape) * (4 + 9 * math.log2(middle + 1) * thinnest)


def _by_factor(shape: tuple[int, ...], rho: float) -> Solver:
    entries = factor_entries(shape)
    if entries > _MOST_ENTRIES or 16 * entries > machine.free_memory():
        raise SettingError(
            "linear_solver",
            f"sparse would need a factor of about {machine.in_units(16 * entries)} for this image, "
            "which will not fit; use dct, which needs none",
        )
    differences = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in reversed(shape))
    laplacian = reduce(sparse.kronsum, (d.T @ d for d in differences))
    matrix = sparse.csc_matrix(sparse.identity(math.prod(shape)) + rho * laplacian)
    factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda right: factor.solve(right.ravel()).reshape(shape)


def _by_transform(shape: tuple[int, ...], rho: float, threads: int) -> Solver:
    """The type-II cosine transform diagonalises L."""
    eigenvalues = reduce(np.add.outer, (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape))
    gains = 1 / (1 + rho * eigenvalues)
    return lambda right: fft.idctn(gains * fft.dctn(right, workers=threads), overwrite_x=True, workers=threads)
