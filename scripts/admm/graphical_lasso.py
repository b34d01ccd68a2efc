"""The graphical lasso: minimise −log det Θ + tr(SΘ) + λ‖Θ‖₁, the diagonal included, split as Θ = Z.

Θ ← Z − U − S/ρ, with each eigenvalue e replaced by (e + √(e² + 4/ρ)) / 2
Z ← S_{λ/ρ}(Θ + U)
U ← U + Θ − Z
"""

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import check_lam, checked_symmetric, soft
from showing import figure, parser_for, show_matrix


def graphical_lasso(S: ArrayLike, lam: float, *, control: Control = DEFAULT) -> np.ndarray:
    covariance = checked_symmetric(S)
    check_lam(lam)
    eigenvalues = np.linalg.eigvalsh(covariance)
    if eigenvalues[0] + lam <= 1e-12 * eigenvalues[-1]:
        raise ValueError("S + lam·I is not positive definite, so there may be no optimum; raise lam")

    def lift_eigenvalues(near: np.ndarray, rho: float) -> np.ndarray:
        e, vectors = np.linalg.eigh(near - covariance / rho)
        lifted = (vectors * ((e + np.sqrt(e**2 + 4 / rho)) / 2)) @ vectors.T
        return (lifted + lifted.T) / 2

    rho = (eigenvalues.mean() + lam) ** 2  # Θ is of the size 1/S, and its multiplier of the size S
    found = admm(lift_eigenvalues, lambda near, rho: soft(near, lam / rho), np.zeros_like(covariance), rho, control)
    return found.z if np.linalg.eigvalsh(found.z)[0] > 0 else found.x  # Z has exact zeros, and Θ is always definite


def main() -> None:
    folder, random, size = parser_for(__doc__).parse_args().folder, np.random.default_rng(0), 30
    links = np.triu(random.random((size, size)) < 0.06, 1) * random.choice([-0.3, 0.3], (size, size))
    truth = links + links.T
    truth += (0.3 - np.linalg.eigvalsh(truth)[0]) * np.eye(size)
    S = np.cov(random.multivariate_normal(np.zeros(size), np.linalg.inv(truth), 1000).T)
    found = graphical_lasso(S, 0.13)
    true_edges, found_edges = np.triu(truth != 0, 1), np.triu(found != 0, 1)
    hits, extra = (true_edges & found_edges).sum(), (found_edges & ~true_edges).sum()
    print(f"from 1000 samples, {hits} of {true_edges.sum()} true edges are found, and {extra} false ones")
    with figure(folder / "graphical_lasso.png", 1, 3, (3.3, 3.4)) as axes:
        shown = {"the true graph": truth, "the inverse of S": np.linalg.inv(S), "the graph found": found}
        for panel, (title, matrix) in zip(axes, shown.items(), strict=True):
            show_matrix(panel, matrix - np.diag(np.diag(matrix)), title, 0.25)


if __name__ == "__main__":
    main()
