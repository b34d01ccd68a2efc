"""The fused lasso with a design matrix: minimise ½‖y − Xβ‖² + λ Σ |β[i+1] − β[i]|, split in two ways.

standard, Dβ = z                                  specialized, β = z
β ← (XᵀX + ρDᵀD)⁻¹ (Xᵀy + ρDᵀ(z − u))             β ← (XᵀX + ρI)⁻¹ (Xᵀy + ρ(z − u))
z ← S_{λ/ρ}(Dβ + u)                               z ← the exact 1-D fused lasso of β + u, at λ/ρ
u ← u + Dβ − z                                    u ← u + β − z
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import Ridge, check_lam, checked_design, soft
from scipy.linalg import pinvh
from showing import figure, parser_for

from tvdenoise import fused_lasso_1d


def fused_lasso(X: ArrayLike, y: ArrayLike, lam: float, *, control: Control = DEFAULT) -> np.ndarray:
    """By the specialized split, whose z step solves the whole penalty exactly."""
    X, y = checked_design(X, y)
    check_lam(lam)
    ridge = Ridge(X, y)
    return admm(
        ridge, lambda near, rho: fused_lasso_1d(near, lam / rho), np.zeros(X.shape[1]), ridge.natural_rho, control
    ).z


def fused_lasso_standard(X: ArrayLike, y: ArrayLike, lam: float, *, control: Control = DEFAULT) -> np.ndarray:
    X, y = checked_design(X, y)
    check_lam(lam)
    D, gram, Xty = np.diff(np.eye(X.shape[1]), axis=0), X.T @ X, X.T @ y

    @cache
    def inverse(rho: float) -> np.ndarray:
        return pinvh(gram + rho * D.T @ D)  # singular if X cannot see a constant

    return admm(
        lambda near, rho: inverse(rho) @ (Xty + rho * D.T @ near),
        lambda near, rho: soft(near, lam / rho),
        np.zeros(len(D)),
        float(np.trace(gram)) / len(gram) or 1.0,
        control,
        np.diff,
        lambda edges: D.T @ edges,
    ).x


def objectives(solver: Callable[..., np.ndarray], X: np.ndarray, y: np.ndarray, lam: float) -> np.ndarray:
    """At each iteration, of the variable that the solver returns."""
    path: list[np.ndarray] = []
    solver(X, y, lam, control=Control(watch=lambda now: path.append(now.z if solver is fused_lasso else now.x)))
    return np.array([np.sum((y - X @ beta) ** 2) / 2 + lam * np.abs(np.diff(beta)).sum() for beta in path])


def main() -> None:
    folder, random, lam = parser_for(__doc__).parse_args().folder, np.random.default_rng(0), 30.0
    truth = np.repeat([0, 2, -1, 0.5, 0, 1.5], [40, 30, 25, 45, 35, 25])
    X = random.normal(size=(80, len(truth)))
    y = X @ truth + random.normal(size=80)
    beta = fused_lasso(X, y, lam)
    print(f"{len(truth)} values from {len(y)} measurements, with an rms error of {np.std(beta - truth):.3f}")
    curves = {
        "z = Dβ": objectives(fused_lasso_standard, X, y, lam),
        "z = β, exact 1-D step": objectives(fused_lasso, X, y, lam),
    }
    best = min(curve.min() for curve in curves.values())
    with figure(folder / "fused_lasso.png", 1, 2, (5, 3.6)) as (left, right):
        left.plot(truth, color="silver", linewidth=4, label="truth")
        left.plot(beta, color="red", label="found")
        left.set(xlabel="index", title="A step signal from 80 measurements")
        for (name, curve), colour in zip(curves.items(), ("black", "red"), strict=True):
            right.semilogy(np.maximum(curve / best - 1, 1e-9), color=colour, label=name)
            print(f"the split {name} is within 1e-6 after {np.argmax(curve / best - 1 < 1e-6) + 1} iterations")
        right.set(xlabel="iteration", ylabel="f / f* − 1", ylim=(1e-8, None), title="The two splits")
        left.legend()
        right.legend()


if __name__ == "__main__":
    main()
