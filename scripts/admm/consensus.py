"""The consensus lasso: minimise Σ ½‖y_i − X_i β‖² + λ‖β‖₁, with a copy β_i = z for each of B blocks of data.

β_i ← (X_iᵀX_i + ρI)⁻¹ (X_iᵀy_i + ρ(z − u_i)), all blocks in parallel
z   ← S_{λ/(ρB)}(the mean of β_i + u_i)
u_i ← u_i + β_i − z
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from loop import DEFAULT, Control, Iterate, admm
from numpy.typing import ArrayLike
from pieces import Ridge, check_lam, checked_design, soft, sparse_regression
from showing import figure, parser_for


def consensus_lasso(
    blocks: Sequence[tuple[ArrayLike, ArrayLike]], lam: float, *, control: Control = DEFAULT
) -> np.ndarray:
    check_lam(lam)
    if not blocks or any(len(block) != 2 for block in blocks):
        raise ValueError("blocks must be a list of one or more pairs (X, y)")
    ridges = [Ridge(*checked_design(X, y)) for X, y in blocks]
    widths = sorted({ridge.X.shape[1] for ridge in ridges})
    if len(widths) > 1:
        raise ValueError(f"every block's X must have the same number of columns, and not {widths}")

    def agree(near: np.ndarray, rho: float) -> np.ndarray:
        return np.broadcast_to(soft(near.mean(axis=0), lam / (rho * len(near))), near.shape)

    with ThreadPoolExecutor() as pool:

        def solve_blocks(near: np.ndarray, rho: float) -> np.ndarray:
            return np.array(list(pool.map(lambda ridge, own: ridge(own, rho), ridges, near)))

        rho = float(np.mean([ridge.natural_rho for ridge in ridges]))
        return admm(solve_blocks, agree, np.zeros((len(ridges), widths[0])), rho, control).z[0].copy()


def main() -> None:
    folder = parser_for(__doc__).parse_args().folder
    X, y = sparse_regression(np.random.default_rng(3), 120, 20, 5)
    blocks = list(zip(np.split(X, 6), np.split(y, 6), strict=True))
    with figure(folder / "consensus.png", 1, 2, (5, 3.6)) as (left, right):
        for lam in (0, 20):
            path: list[Iterate] = []
            beta = consensus_lasso(blocks, lam, control=Control(watch=path.append))
            right.semilogy([np.abs(now.x - now.z).max() for now in path], label=f"λ = {lam}")
            print(
                f"λ = {lam}: six blocks agree after {len(path)} iterations, on {np.count_nonzero(beta)} nonzero values"
            )
        left.plot([now.x[:, 0] for now in path[:30]], linewidth=1)
        left.plot([now.z[0, 0] for now in path[:30]], color="black", linewidth=2.5, label="consensus")
        left.set(xlabel="iteration", ylabel="first coefficient", title="Six blocks come to agree")
        right.set(xlabel="iteration", ylabel="largest |β_i − z|", title="Their disagreement")
        left.legend()
        right.legend()


if __name__ == "__main__":
    main()
