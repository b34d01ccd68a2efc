"""Each ADMM method's default against the textbook iteration at its best fixed ρ, in iterations to a gap of 1e-4."""

import warnings

import numpy as np
from measuring import Figure, clean, print_table, report, with_noise

import tvdenoise

LAMS = (0.01, 0.05, 0.2, 0.7, 2)
PICTURES = {"coffee": 0.1, "rocket": 0.03, "text": 0.05, "gravel": 0.1}  # and the noise added to each


def ratio(y: np.ndarray, lam: float, method: str) -> float:
    default = tvdenoise.solve(y, lam, method=method, linear_solver="dct").iterations
    best = 2 * default + 1  # anything slower than this need not be run to the end
    for rho in 2.0 ** np.arange(-3, 13):
        best = tvdenoise.solve(y, lam, method=method, linear_solver="dct", rho=rho, max_iter=best).iterations
    return default / best


def main() -> None:
    warnings.simplefilter("ignore", tvdenoise.ConvergenceWarning)
    figures = []
    for method in ("standard", "specialized"):
        found = {
            name: [ratio(with_noise(clean(name, 160), sigma), lam, method) for lam in LAMS]
            for name, sigma in PICTURES.items()
        }
        print_table(
            [method, *(f"λ = {lam}" for lam in LAMS)], [[name, *np.round(row, 2)] for name, row in found.items()]
        )
        figures.append(Figure(f"{method}: default over best fixed ρ, worst case", max(map(max, found.values()))))
    report(figures)


if __name__ == "__main__":
    main()
