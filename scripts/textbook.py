"""The algorithms of tvdenoise as a textbook has them, line for line with docs/methods.md.

    python scripts/textbook.py [PICTURE] [--lam 0.5] [--rho 10]

Nothing here is tuned, and nothing imports the package. The tests hold the package's fast versions to these, iterate by
iterate.
"""

import argparse
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numba
import numpy as np
from PIL import Image
from scipy import sparse
from scipy.sparse.linalg import splu


@numba.njit
def fused_lasso(y: np.ndarray, lam: float) -> np.ndarray:
    """Johnson's dynamic programme for  argmin ½‖y − x‖² + λ·Σ|x[i+1] − x[i]|,  in O(d) time.

    g(b) is the derivative of the least cost of samples 0..i, given x[i] = b. It is increasing and piecewise linear.
    knots[head:tail] are its corners, in rising order. Crossing corner k from the left adds slopes[k]·b + levels[k].
    """
    d = len(y)
    knots, slopes, levels = np.zeros((3, 2 * d))
    head = tail = d
    low, high = np.zeros((2, d))
    for i in range(d):
        before = lam if i > 0 else 0.0  # the previous g was clipped to ±before...
        after = lam if i < d - 1 else 0.0  # ...and this one will be clipped to ±after

        # (1) Left of every knot, g(b) = b − y[i] − before. Cross knots until g reaches −after.
        left_slope, left_level = 1.0, -y[i] - before
        while head < tail and left_slope * knots[head] + left_level < -after:
            left_slope, left_level = left_slope + slopes[head], left_level + levels[head]
            head += 1
        low[i] = (-after - left_level) / left_slope

        # (2) Right of every knot, g(b) = b − y[i] + before. Cross knots until g falls to +after.
        right_slope, right_level = 1.0, -y[i] + before
        while head < tail and right_slope * knots[tail - 1] + right_level > after:
            right_slope, right_level = right_slope - slopes[tail - 1], right_level - levels[tail - 1]
            tail -= 1
        high[i] = (after - right_level) / right_slope

        # (3) Clip g. The knots that were crossed are gone, and each end gets a new one.
        head, tail = head - 1, tail + 1
        knots[head], slopes[head], levels[head] = low[i], left_slope, left_level + after
        knots[tail - 1], slopes[tail - 1], levels[tail - 1] = high[i], -right_slope, after - right_level

    # (4) The last x is the zero of the last g. Each earlier one is the next, clipped.
    x = low.copy()
    for i in range(d - 2, -1, -1):
        x[i] = min(max(x[i + 1], low[i]), high[i])
    return x


def specialized_admm(Y: np.ndarray, lam: float, rho: float) -> Iterator[np.ndarray]:
    """The iterates of ADMM on Θ = Z, where Θ carries the vertical penalty and Z the horizontal."""
    Z, W = np.full(Y.shape, Y.mean()), np.zeros(Y.shape)
    while True:
        Theta = np.apply_along_axis(fused_lasso, 0, (Y + rho * (Z - W)) / (1 + rho), lam / (1 + rho))  # (5)
        Z = np.apply_along_axis(fused_lasso, 1, Theta + W, lam / rho)  # (6)
        W = W + Theta - Z  # (7)
        yield Theta


def differences(rows: int, columns: int) -> sparse.csr_matrix:
    """D: a row for each vertical pair of neighbours, and then one for each horizontal pair."""
    down, across = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in (rows, columns))
    return sparse.vstack([sparse.kron(down, sparse.eye(columns)), sparse.kron(sparse.eye(rows), across)], "csr")


def soft_threshold(values: np.ndarray, threshold: float) -> np.ndarray:
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def standard_admm(Y: np.ndarray, lam: float, rho: float) -> Iterator[np.ndarray]:
    """The iterates of ADMM on z = Dθ. I + ρL is factorised once, where L = DᵀD is the grid's Laplacian."""
    y, D = Y.ravel(), differences(*Y.shape)
    factor = splu(sparse.csc_matrix(sparse.eye(y.size) + rho * D.T @ D))
    z, w = np.zeros((2, D.shape[0]))
    while True:
        theta = factor.solve(y + rho * D.T @ (z + w))  # (8)
        z = soft_threshold(D @ theta - w, lam / rho)  # (9)
        w = w + z - D @ theta  # (10)
        yield theta.reshape(Y.shape)


def adjoint(P: np.ndarray, axis: int) -> np.ndarray:
    """Dᵀp, for the duals of the edges along one axis."""
    return -np.diff(P, axis=axis, prepend=0, append=0)


def relaxation(Y: np.ndarray, lam: float, omegas: Iterable[float]) -> Iterator[np.ndarray]:
    """The iterates of projected over-relaxation on the dual, one for each ω. It keeps Θ = Y − Dᵀp.

    Edges that share no pixel go at once: the even edges along the rows, the odd ones, and then likewise the columns.
    """
    Theta, duals = Y.copy(), np.zeros((Y.ndim, *Y.shape))
    for omega in omegas:
        for axis, first in itertools.product(reversed(range(Y.ndim)), (0, 1)):
            theta, p = Theta.swapaxes(0, axis), duals[axis].swapaxes(0, axis)
            a, b = slice(first, -1, 2), slice(first + 1, None, 2)
            q = np.clip(p[a] + omega * (theta[b] - theta[a]) / 2, -lam, lam)  # (11)
            theta[a] += q - p[a]  # (12)
            theta[b] -= q - p[a]
            p[a] = q
        yield Theta.copy()


def omegas_of_a_round(n: int) -> list[float]:
    """The ω of each of n iterations. It rises from near 0 to near 2, and falls again."""
    root = math.sqrt(n)
    highest = 2 - 1.8 / root if root > 1.8 else 1.0
    return [highest * min((k + 1) / (0.7 * root), (n - k) / (0.5 * root), 1) for k in range(n)]  # (13)


@numba.njit
def sweep(y: np.ndarray, p: np.ndarray, lam: float) -> np.ndarray:
    """A better dual of FL_λ(y) than p, found by guessing that the jumps are where p is at its limit."""
    d = len(y)
    flow = np.zeros(d + 1)  # flow[i] is the dual of the edge into sample i
    flow[1:d] = p

    # (17) Between two jumps x is constant, and its sum is that of y plus what flows in at the ends.
    x, start = np.zeros(d), 0
    for stop in range(1, d + 1):
        if stop == d or abs(flow[stop]) >= lam:
            x[start:stop] = (y[start:stop].sum() + flow[stop] - flow[start]) / (stop - start)
            start = stop

    # (18) The duals that give this x, and then a projected gradient step, which mends a wrong guess.
    for i in range(d - 1, 0, -1):
        if abs(flow[i]) < lam:
            flow[i] = flow[i + 1] + y[i] - x[i]
    return np.clip(flow[1:d] + (x[1:] - x[:-1]) / 2, -lam, lam)


def swept(Y: np.ndarray, P: np.ndarray, lam: float, sweeps: int) -> np.ndarray:
    """The duals of the rows of Y, after so many sweeps from P."""
    for _ in range(sweeps):
        P = np.array([sweep(y, p, lam) for y, p in zip(Y, P, strict=True)])
    return P


def line_sweeps(Y: np.ndarray, lam: float, sweeps: int = 3) -> Iterator[np.ndarray]:
    """The iterates of solving the columns and the rows in turn, on the dual and with momentum."""
    down, across = np.zeros_like(Y[1:]), np.zeros_like(Y[:, 1:])
    ahead = across
    for k in itertools.count():
        previous = across
        down = swept((Y - adjoint(ahead, 1)).T, down.T, lam, sweeps).T  # (14)
        across = swept(Y - adjoint(down, 0), across, lam, sweeps)  # (15)
        ahead = across + k / (k + 3) * (across - previous)  # (16)
        yield Y - adjoint(down, 0) - adjoint(across, 1)


def objective(Theta: np.ndarray, Y: np.ndarray, lam: float) -> float:
    penalty = np.abs(np.diff(Theta, axis=0)).sum() + np.abs(np.diff(Theta, axis=1)).sum()
    return float(np.sum((Y - Theta) ** 2) / 2 + lam * penalty)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("picture", nargs="?", default=Path(__file__).parents[1] / "sample_images" / "shapes_noisy.png")
    parser.add_argument("--lam", type=float, default=0.5)
    parser.add_argument("--rho", type=float, default=10.0)
    given = parser.parse_args()
    Y = np.asarray(Image.open(given.picture).convert("L")) / 255
    runs = {
        "standard": standard_admm(Y, given.lam, given.rho),
        "specialized": specialized_admm(Y, given.lam, given.rho),
        "relaxation": relaxation(Y, given.lam, omegas_of_a_round(100)),
        "line sweeps": line_sweeps(Y, given.lam),
    }
    print(f"The objective at λ = {given.lam:g} and ρ = {given.rho:g}")
    print("iteration" + "".join(f"{name:>13}" for name in runs))
    for k in range(1, 101):
        iterates = [next(run) for run in runs.values()]
        if k in (1, 3, 10, 30, 50, 100):
            print(f"{k:9}" + "".join(f"{objective(Theta, Y, given.lam):13.3f}" for Theta in iterates))


if __name__ == "__main__":
    main()
