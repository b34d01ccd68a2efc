"""Sparse PCA: minimise −tr(SY) + λ‖Y‖₁ over the Fantope, 0 ⪯ Y ⪯ I with tr Y = k, split as Y = Z.

Y ← Z − U + S/ρ, with its eigenvalues shifted and clipped to 0..1 so that they add up to k
Z ← S_{λ/ρ}(Y + U)
U ← U + Y − Z
"""

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import check_lam, checked_symmetric, soft
from showing import figure, parser_for, show_matrix


def onto_fantope(matrix: np.ndarray, k: float) -> np.ndarray:
    e, vectors = np.linalg.eigh(matrix)
    # The sum of the clipped eigenvalues is linear in the shift between these corners, and falls as the shift rises.
    corners = np.sort(np.concatenate([e - 1, e]))[::-1]
    shift = np.interp(k, (e - corners[:, None]).clip(0, 1).sum(axis=1), corners)
    projected = (vectors * (e - shift).clip(0, 1)) @ vectors.T
    return (projected + projected.T) / 2


def sparse_subspace(S: ArrayLike, k: int, lam: float, *, control: Control = DEFAULT) -> np.ndarray:
    """The answer lies in the Fantope to rounding, so its zeros are only as small as the tolerance."""
    covariance = checked_symmetric(S)
    check_lam(lam)
    if not 0 < k <= len(covariance):
        raise ValueError(f"k must be from 1 to {len(covariance)}, the size of S, not {k}")
    return admm(
        lambda near, rho: onto_fantope(near + covariance / rho, k),
        lambda near, rho: soft(near, lam / rho),
        np.zeros_like(covariance),
        float(np.linalg.norm(covariance, 2)) + lam or 1.0,
        control,
    ).x


def main() -> None:
    folder, random, size = parser_for(__doc__).parse_args().folder, np.random.default_rng(0), 40
    basis = np.zeros((size, 2))
    basis[4:10, 0], basis[22:28, 1] = 1 / np.sqrt(6), np.resize([1, -1], 6) / np.sqrt(6)
    S = np.cov((random.normal(0, 2.2, (60, 2)) @ basis.T + random.normal(size=(60, size))).T)
    truth = basis @ basis.T
    shown = {
        "the true projection": truth,
        "PCA, λ = 0": sparse_subspace(S, 2, 0),
        "λ = 0.3": sparse_subspace(S, 2, 0.3),
    }
    with figure(folder / "sparse_subspace.png", 1, 3, (3.3, 3.4)) as axes:
        for panel, (title, Y) in zip(axes, shown.items(), strict=True):
            show_matrix(panel, Y, title, 0.2)
            print(f"{title}: uses {np.sum(np.diag(Y) > 1e-4)} variables; error {np.linalg.norm(Y - truth):.2f}")


if __name__ == "__main__":
    main()
