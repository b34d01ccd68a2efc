"""The lasso: minimise ½‖y − Xβ‖² + λ‖β‖₁, split as β = z.

β ← (XᵀX + ρI)⁻¹ (Xᵀy + ρ(z − u))
z ← S_{λ/ρ}(β + u)
u ← u + β − z
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import Ridge, check_lam, checked_design, lasso_objective, soft, sparse_regression
from showing import figure, parser_for


def lasso(X: ArrayLike, y: ArrayLike, lam: float, *, control: Control = DEFAULT) -> np.ndarray:
    X, y = checked_design(X, y)
    check_lam(lam)
    ridge = Ridge(X, y)
    return admm(ridge, lambda near, rho: soft(near, lam / rho), np.zeros(X.shape[1]), ridge.natural_rho, control).z


INSTANCES, N, P, LAM, STEPS = 50, 100, 20, 10.0, 60
RHOS = (10, 100, 1000)  # the eigenvalues of XᵀX lie around n
FLOOR = 1e-12  # below this, the error is rounding


def by_admm(X: np.ndarray, y: np.ndarray, rho: float) -> list[np.ndarray]:
    path: list[np.ndarray] = []
    with warnings.catch_warnings(action="ignore"):  # it is meant to stop at the cap
        lasso(X, y, LAM, control=Control(0.0, STEPS, rho, lambda iterate: path.append(iterate.z)))
    return path + path[-1:] * (STEPS - len(path))


def by_gradient(X: np.ndarray, y: np.ndarray, *, momentum: bool) -> list[np.ndarray]:
    """ISTA, or with momentum FISTA."""
    step, path = 1 / np.linalg.norm(X, 2) ** 2, [np.zeros(P)] * 2
    for k in range(STEPS):
        ahead = path[-1] + (max(k - 1, 0) / (k + 2) if momentum else 0) * (path[-1] - path[-2])
        path.append(soft(ahead + step * X.T @ (y - X @ ahead), step * LAM))
    return path[2:]


def by_coordinates(X: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """An iteration is one cycle through the coordinates, which costs about as much as one gradient."""
    beta, gram, Xty, path = np.zeros(P), X.T @ X, X.T @ y, []
    for _ in range(STEPS):
        for j in range(P):
            beta[j] = soft(beta[j] + (Xty[j] - gram[j] @ beta) / gram[j, j], LAM / gram[j, j])
        path.append(beta.copy())
    return path


def main() -> None:
    folder = parser_for(__doc__).parse_args().folder
    methods: dict[str, Callable[[np.ndarray, np.ndarray], list[np.ndarray]]] = {
        **{f"ADMM, ρ = {rho}": partial(by_admm, rho=rho) for rho in RHOS},
        "ISTA": partial(by_gradient, momentum=False),
        "FISTA": partial(by_gradient, momentum=True),
        "coordinate descent": by_coordinates,
    }
    random, errors = np.random.default_rng(0), np.empty((len(methods), INSTANCES, STEPS))
    for instance in range(INSTANCES):
        X, y = sparse_regression(random, N, P, 5)
        values = np.array([[lasso_objective(X, y, LAM, beta) for beta in method(X, y)] for method in methods.values()])
        errors[:, instance] = np.maximum(values - values.min(), FLOOR)
    steps = np.arange(1, STEPS + 1)
    print(f"iterations until the geometric mean of f − f* over {INSTANCES} instances is under 1e-6:")
    with figure(folder / "lasso.png", 1, 1, (7.5, 4.4)) as axes:
        for number, (name, curves) in enumerate(zip(methods, errors, strict=True)):
            mean = np.exp(np.log(curves).mean(axis=0))
            axes.semilogy(steps, curves.T, color=f"C{number}", alpha=0.08, linewidth=0.7)
            axes.semilogy(steps, mean, color=f"C{number}", linewidth=2.2, label=name, zorder=3)
            print(f"  {name:20}{steps[mean < 1e-6][0] if mean.min() < 1e-6 else f'over {STEPS}'}")
        axes.set(xlabel="iteration", ylabel="f − f*", ylim=(1e-10, None), title=f"Lasso, n = {N}, p = {P}")
        axes.figure.legend(loc="outside right center", frameon=False)


if __name__ == "__main__":
    main()
