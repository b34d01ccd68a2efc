"""Noise that may be correlated between neighbours and may vary with brightness."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..entries import Entry
from . import thresholds
from .blocks import BLOCK, CELL, cosines


@dataclass(frozen=True, eq=False)
class Noise:
    """A cosine coefficient of a block has the variance `spectrum[u, v]` times `variances` at the block's brightness."""

    brightness: np.ndarray  # rising; between these values, `variances` is interpolated
    variances: np.ndarray  # of one pixel
    spectrum: np.ndarray  # BLOCK × BLOCK, with a mean of 1
    sigma: float  # over the whole picture

    @classmethod
    def white(cls, sigma: float) -> "Noise":
        return cls(np.zeros(1), np.array([sigma**2]), np.ones((BLOCK, BLOCK)), sigma)

    @classmethod
    def recall(cls, entry: Entry) -> "Noise":
        """From its fields, as a recipe's file holds them."""
        brightness, spectrum = entry["brightness"].array(1, signed=True), entry["spectrum"].array(2)
        variances, sigma = np.array(entry["variances"].numbers(len(brightness))), entry["sigma"].number(zero=True)
        if spectrum.shape != (BLOCK, BLOCK):
            raise entry["spectrum"].wrong(f"must have {BLOCK} rows of {BLOCK} numbers")
        if sigma and not variances.any():
            raise entry["variances"].wrong("must not all be 0")
        return cls(brightness, variances, spectrum, sigma)

    @property
    def usual_lam(self) -> float:
        """A first guess for a plane, when nothing is known of the picture."""
        return thresholds.USUAL_LAM * self.sigma

    def at_level(self, sigma: float) -> "Noise":
        if not self.sigma:
            return Noise.white(sigma)
        return replace(self, variances=self.variances * (sigma / self.sigma) ** 2, sigma=sigma)

    def in_units(self, zero: float, unit: float) -> "Noise":
        """For the picture that is `zero` + `unit` times the one that was measured."""
        brightness = zero + unit * self.brightness
        return replace(self, brightness=brightness, variances=self.variances * unit**2, sigma=self.sigma * unit)

    def imitate(self, brightness: np.ndarray) -> np.ndarray:
        """The same draw, every time, of such noise for a 2-D picture."""
        rows, columns = (math.ceil(n / BLOCK) for n in brightness.shape)
        coefficients = _signs(rows * columns) * np.sqrt(self.spectrum, dtype=np.float32)
        blocks = cosines(BLOCK).T @ coefficients @ cosines(BLOCK)
        field = blocks.reshape(rows, columns, BLOCK, BLOCK).swapaxes(1, 2).reshape(rows * BLOCK, -1)
        levels = np.sqrt(np.interp(_cell_means(brightness), self.brightness, self.variances), dtype=np.float32)
        window = tuple(map(slice, brightness.shape))
        return field[window] * levels.repeat(CELL, 0).repeat(CELL, 1)[window]


@lru_cache(maxsize=4)
def _signs(blocks: int) -> np.ndarray:
    """Random ±1. A hash gives the bits, since importing NumPy's generators takes longer than choosing λ."""
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"probe").digest(blocks * BLOCK**2 // 8), np.uint8))
    return (bits * np.float32(2) - 1).reshape(blocks, BLOCK, BLOCK)


def _cell_means(picture: np.ndarray) -> np.ndarray:
    """Ignoring NaN."""
    padded = np.pad(picture, [(0, -n % CELL) for n in picture.shape], "edge")
    present = ~np.isnan(padded)

    def totals(values: np.ndarray) -> np.ndarray:
        rows = sum(values[k::CELL] for k in range(1, CELL)) + values[::CELL]
        return sum(rows[:, k::CELL] for k in range(1, CELL)) + rows[:, ::CELL]

    return totals(np.where(present, padded, 0)) / np.maximum(totals(present.view(np.uint8)), 1)
