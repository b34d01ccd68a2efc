"""The group lasso: minimise ½‖y − Xβ‖² + λ Σ c_g ‖β_g‖₂, split as β = z.

β   ← (XᵀX + ρI)⁻¹ (Xᵀy + ρ(z − u))
z_g ← (β_g + u_g) · max(0, 1 − c_g λ / (ρ ‖β_g + u_g‖))
u   ← u + β − z
"""

from collections.abc import Sequence

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import Ridge, check_lam, checked_design
from showing import figure, parser_for


def group_lasso(
    X: ArrayLike,
    y: ArrayLike,
    lam: float,
    groups: Sequence[Sequence[int]],
    weights: ArrayLike | None = None,
    *,
    control: Control = DEFAULT,
) -> np.ndarray:
    """The groups must not overlap. A coefficient that is in none is not penalised."""
    X, y = checked_design(X, y)
    check_lam(lam)
    costs = _checked_weights(groups, weights, X.shape[1])

    def shrink_groups(near: np.ndarray, rho: float) -> np.ndarray:
        z = near.copy()
        for group, cost in zip(groups, costs, strict=True):
            size, threshold = np.linalg.norm(near[list(group)]), cost * lam / rho
            z[list(group)] *= 1 - threshold / size if size > threshold else 0
        return z

    ridge = Ridge(X, y)
    return admm(ridge, shrink_groups, np.zeros(X.shape[1]), ridge.natural_rho, control).z


def _checked_weights(groups: Sequence[Sequence[int]], weights: ArrayLike | None, columns: int) -> np.ndarray:
    if any(np.ndim(group) != 1 for group in groups):
        raise ValueError("groups must be a list of lists of indices, such as [[0, 1], [2, 3, 4]]")
    members = [index for group in groups for index in group]
    if not all(isinstance(index, int | np.integer) and 0 <= index < columns for index in members):
        raise ValueError(f"groups must hold indices of X's columns, from 0 to {columns - 1}")
    if len(set(members)) < len(members):
        raise ValueError("groups overlap; give each index at most once")
    costs = np.ones(len(groups)) if weights is None else np.asarray(weights, float)
    if costs.shape != (len(groups),) or not np.all((costs >= 0) & np.isfinite(costs)):
        raise ValueError(f"weights must be {len(groups)} finite numbers, 0 or more: one for each group")
    return costs


def main() -> None:
    folder, random = parser_for(__doc__).parse_args().folder, np.random.default_rng(0)
    groups = np.arange(24).reshape(6, 4).tolist()
    X = random.normal(size=(80, 24))
    y = X @ (random.normal(size=24) * np.repeat([2, 1.2, 0.6, 0, 0, 0], 4)) + random.normal(size=80)
    lams = np.geomspace(1, 1.1 * max(np.linalg.norm(X[:, group].T @ y) for group in groups), 70)
    path = np.array([group_lasso(X, y, lam, groups) for lam in lams])
    with figure(folder / "group_lasso.png", 1, 1, (7.5, 4)) as axes:
        for number, group in enumerate(groups):
            axes.semilogx(lams, path[:, group], color=f"C{number}")[0].set_label(f"group {number + 1}")
            gone = lams[~path[:, group].any(axis=1)][0]
            print(f"group {number + 1} ({'signal' if number < 3 else 'noise'}) leaves as a whole at λ = {gone:.3g}")
        axes.set(xlabel="λ", ylabel="coefficient", title="Whole groups leave together")
        axes.figure.legend(loc="outside right center", frameon=False)


if __name__ == "__main__":
    main()
