"""The checks and the steps that several problems have in common."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve


def soft(values: np.ndarray, threshold: float) -> np.ndarray:
    """Soft-thresholding: the z that minimises threshold·‖z‖₁ + ½‖z − values‖²."""
    return values - values.clip(-threshold, threshold)


class Ridge:
    """Finds the β that minimises ½‖y − Xβ‖² + ρ/2·‖β − near‖², with one factorisation for each ρ."""

    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        self.X, self.y, self.wide = X, y, X.shape[1] > X.shape[0]
        self.gram, self.Xty = X @ X.T if self.wide else X.T @ X, X.T @ y
        self.factors: dict[float, tuple[np.ndarray, bool]] = {}
        self.natural_rho = float(np.sum(X**2)) / X.shape[1] or 1.0  # the mean eigenvalue of XᵀX

    def __call__(self, near: np.ndarray, rho: float) -> np.ndarray:
        if rho not in self.factors:
            least = 1e-14 * np.trace(self.gram)  # a smaller ρ would be lost in the rounding of a singular matrix
            self.factors[rho] = cho_factor(self.gram + max(rho, least) * np.eye(len(self.gram)))
        if self.wide:  # the same β from the n × n system, by the matrix inversion lemma
            return near + self.X.T @ cho_solve(self.factors[rho], self.y - self.X @ near, check_finite=False)
        return near + cho_solve(self.factors[rho], self.Xty - self.gram @ near, check_finite=False)


def checked_matrix(name: str, value: ArrayLike) -> np.ndarray:
    matrix = np.asarray(value, float)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"{name} must be a matrix with at least one entry, and not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} has NaN or infinite entries; replace them")
    return matrix


def checked_design(X: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    matrix, vector = checked_matrix("X", X), np.asarray(y, float)
    if vector.shape != (len(matrix),):
        raise ValueError(
            f"y must be a vector with an entry for each of X's {len(matrix)} rows, not of shape {vector.shape}"
        )
    if not np.isfinite(vector).all():
        raise ValueError("y has NaN or infinite entries; replace them")
    return matrix, vector


def checked_symmetric(S: ArrayLike) -> np.ndarray:
    matrix = checked_matrix("S", S)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"S must be square, and not of shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError("S must be symmetric, as a covariance is")
    return (matrix + matrix.T) / 2


def check_lam(lam: float) -> None:
    if not 0 <= lam < np.inf:
        raise ValueError(f"lam must be a finite number, 0 or more, not {lam}")


def lasso_objective(X: np.ndarray, y: np.ndarray, lam: float, beta: np.ndarray) -> float:
    return float(np.sum((y - X @ beta) ** 2) / 2 + lam * np.abs(beta).sum())


def sparse_regression(random: np.random.Generator, n: int, p: int, nonzero: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian X, and y from a few coefficients with unit noise."""
    X, beta = random.normal(size=(n, p)), np.zeros(p)
    beta[:nonzero] = random.normal(size=nonzero)
    return X, X @ beta + random.normal(size=n)
