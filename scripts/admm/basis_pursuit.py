"""Basis pursuit: minimise ‖β‖₁ subject to Xβ = y, split as β = z.

β ← the point of Xβ = y that is nearest to z − u
z ← S_{1/ρ}(β + u)
u ← u + β − z
"""

import warnings

import numpy as np
from loop import Control, admm
from numpy.typing import ArrayLike
from pieces import checked_design, soft
from scipy.linalg import orth
from showing import figure, parser_for

LINEAR = Control(tol=1e-6)  # on a linear programme, ADMM circles in on the last digits very slowly


def basis_pursuit(X: ArrayLike, y: ArrayLike, *, control: Control = LINEAR) -> np.ndarray:
    """The answer meets the constraint to rounding, so its zeros are only as small as the tolerance."""
    X, y = checked_design(X, y)
    shortest, rows = np.linalg.lstsq(X, y)[0], orth(X.T)  # the projection does not depend on ρ
    if np.linalg.norm(X @ shortest - y) > 1e-6 * np.linalg.norm(y):
        raise ValueError("no β gives Xβ = y; use lasso for noisy measurements")
    return admm(
        lambda near, rho: shortest + near - rows @ (rows.T @ near),
        lambda near, rho: soft(near, 1 / rho),
        np.zeros(X.shape[1]),
        1 / (float(np.abs(shortest).mean()) or 1.0),
        control,
    ).x


LENGTH, TRIALS = 60, 20
QUICK = Control(tol=1e-5, max_iter=600)  # enough to tell a recovery from a failure


def recovered(random: np.random.Generator, measurements: int, nonzero: int) -> bool:
    X, truth = random.normal(size=(measurements, LENGTH)), np.zeros(LENGTH)
    truth[:nonzero] = random.normal(size=nonzero)
    with warnings.catch_warnings(action="ignore"):  # failures converge slowly
        found = basis_pursuit(X, X @ truth, control=QUICK)
    return bool(np.linalg.norm(found - truth) < 1e-2 * np.linalg.norm(truth))


def main() -> None:
    folder, random = parser_for(__doc__).parse_args().folder, np.random.default_rng(0)
    counts = np.arange(4, 49, 4)
    with figure(folder / "basis_pursuit.png", 1, 1, (6, 3.6)) as axes:
        for nonzero in (3, 6, 12):
            chances = np.array([np.mean([recovered(random, int(n), nonzero) for _ in range(TRIALS)]) for n in counts])
            axes.plot(counts, chances, "o-", label=f"{nonzero} of {LENGTH} are not zero")
            print(
                f"{nonzero} nonzero values of {LENGTH}: mostly recovered from {counts[chances >= 0.5][0]} measurements"
            )
        axes.set(xlabel="measurements", ylabel="chance of exact recovery", title="Basis pursuit")
        axes.legend()


if __name__ == "__main__":
    main()
