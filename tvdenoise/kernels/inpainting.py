"""Relax the pixels of holes towards a smooth surface through the pixels around them."""

import numpy as np

from ..jit import kernel

MARGIN = 2  # pixels that are looked at around each one


@kernel
def relax(pixels: np.ndarray, pitch: int, places: np.ndarray, tension: float, over: float, sweeps: int) -> None:
    """Gauss-Seidel sweeps for Δ²u − tension·Δu = 0 at `places` of the flat `pixels`, over-relaxed by `over`."""
    one, row = np.uint64(1), np.uint64(pitch)  # unsigned indices spare numba's test for negative ones
    near_share, scale = 8 + tension, over / (20 + 4 * tension)
    for _ in range(sweeps):
        for place in places:
            at = np.uint64(place)
            above, below = at - row, at + row
            near = pixels[at - one] + pixels[at + one] + pixels[above] + pixels[below]
            corners = pixels[above - one] + pixels[above + one] + pixels[below - one] + pixels[below + one]
            far = pixels[at - one - one] + pixels[at + one + one] + pixels[above - row] + pixels[below + row]
            pixels[at] = (1 - over) * pixels[at] + scale * (near_share * near - 2 * corners - far)


@kernel
def spread(pixels: np.ndarray, pitch: int, places: np.ndarray) -> None:
    """Give each of `places`, which hold NaN, the mean of those of its eight neighbours that have a value by then."""
    for place in places:
        total, count = 0.0, 0
        for row in range(-1, 2):
            for column in range(-1, 2):
                value = pixels[np.uint64(place + row * pitch + column)]
                known = value == value
                total += value if known else 0.0
                count += known
        pixels[np.uint64(place)] = total / max(count, 1)
