"""Measure noise that may be correlated between neighbours and may vary with brightness, and imitate it.

The image is cut into blocks, and each block into Haar bands: a horizontal scale by a vertical one. The bands with
two equal scales are blind to slopes and to edges along the axes, so they measure the noise. The other bands pick the
flattest blocks in which to measure; being orthogonal to the first, they do not pick blocks for having little noise.
"""

import math
from dataclasses import dataclass

import numpy as np

BLOCK = 16
_SCALES = np.array([0] * 8 + [1] * 4 + [2] * 2 + [3, 4])  # of each row of _HAAR; 0 is the finest and 4 the mean
_MEMBERS = (np.arange(5)[:, None] == _SCALES).astype(np.float32)
_FLATTEST = 0.1  # share of blocks
_BINS = 8  # of brightness
_FEWEST = 16  # coefficients, below which noise cannot be told from the picture
_SLACKS = (1.2, 2.5)  # for white noise, and for correlated

# What each band counts for in judging flatness: the finest little, since pictures are weak there, and those that a
# smooth slope fills not at all.
_JUDGES = np.outer([1, 4, 4, 4, 4], [1, 4, 4, 4, 4]) * (1.0 - np.eye(5))
_JUDGES[2:, 4] = _JUDGES[4, 2:] = 0


def _haar() -> np.ndarray:
    means, rows = np.eye(BLOCK), []
    while len(means) > 1:
        rows.append((means[::2] - means[1::2]) / math.sqrt(2))
        means = (means[::2] + means[1::2]) / math.sqrt(2)
    return np.vstack([*rows, means]).astype(np.float32)


_HAAR = _haar()


@dataclass(frozen=True)
class Noise:
    """Its variance in the band (i, j) is gains[i]·gains[j] times `variances`, interpolated at the brightness."""

    brightness: np.ndarray
    variances: np.ndarray
    gains: np.ndarray  # their mean over a block's rows is 1, so `variances` is that of one pixel
    sigma: float  # over the whole image

    @classmethod
    def white(cls, sigma: float) -> "Noise":
        return cls(np.zeros(1), np.array([sigma**2]), np.ones(5), sigma)

    def at_level(self, sigma: float) -> "Noise":
        if not self.sigma:
            return Noise.white(sigma)
        return Noise(self.brightness, self.variances * (sigma / self.sigma) ** 2, self.gains, sigma)

    def imitate(self, brightness: np.ndarray) -> np.ndarray:
        """The same draw, every time, of such noise for a 2-D picture."""
        rows, columns = (-(-n // BLOCK) for n in brightness.shape)
        signs = np.random.default_rng(0).integers(0, 2, (rows, columns, BLOCK, BLOCK), np.int8) * np.float32(2) - 1
        synthesis = _HAAR * np.sqrt(self.gains[_SCALES, None], dtype=np.float32)
        field = (synthesis.T @ signs @ synthesis).swapaxes(1, 2).reshape(rows * BLOCK, -1)
        level = np.interp(_cell_means(brightness), self.brightness, self.variances)
        level = np.sqrt(level, dtype=np.float32).repeat(4, 0).repeat(4, 1)
        window = tuple(map(slice, brightness.shape))
        return field[window] * level[window]


def _cell_means(picture: np.ndarray) -> np.ndarray:
    """Over 4 × 4 cells, ignoring NaN."""
    padded = np.pad(picture, [(0, -n % 4) for n in picture.shape], "edge")
    present = ~np.isnan(padded)

    def totals(values: np.ndarray) -> np.ndarray:
        rows = sum(values[k::4] for k in range(1, 4)) + values[::4]
        return sum(rows[:, k::4] for k in range(1, 4)) + rows[:, ::4]

    return totals(np.where(present, padded, 0)) / np.maximum(totals(present.view(np.uint8)), 1)


def as_blocks(patches: np.ndarray) -> np.ndarray:
    """Cut planes into blocks, filling out ragged ones with NaN."""
    planes = patches.reshape(-1, *patches.shape[-2:])
    if min(planes.shape[1:]) == 1:  # fold a single line into rows
        planes = np.pad(planes.ravel(), (0, -planes.size % BLOCK), constant_values=np.nan).reshape(1, -1, BLOCK)
    if any(n % BLOCK for n in planes.shape[1:]):
        if min(planes.shape[1:]) >= 3 * BLOCK:
            planes = planes[:, : planes.shape[1] // BLOCK * BLOCK, : planes.shape[2] // BLOCK * BLOCK]
        planes = np.pad(planes, [(0, 0), *((0, -n % BLOCK) for n in planes.shape[1:])], constant_values=np.nan)
    count, rows, columns = planes.shape
    return planes.reshape(count, rows // BLOCK, BLOCK, columns // BLOCK, BLOCK).swapaxes(2, 3).reshape(-1, BLOCK, BLOCK)


def telling_blocks(blocks: np.ndarray) -> np.ndarray:
    """The blocks that can show noise: not blown out, and not a border, a mask or a drawing."""
    flat = blocks.reshape(len(blocks), BLOCK**2)
    telling = (flat == np.fmax.reduce(flat, None)).sum(axis=1, dtype=np.int16) < BLOCK**2 / 8
    ties = (flat[:, BLOCK:] == flat[:, :-BLOCK]).sum(axis=1, dtype=np.int16)
    # Sparse photon counts are mostly ties too, but they have lone specks, which edges and strokes do not.
    tied = blocks[ties > BLOCK**2 / 2]
    around = np.array([tied[:, i : BLOCK - 2 + i, j : BLOCK - 2 + j] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)])
    specks = (tied[:, 1:-1, 1:-1] > around.max(axis=0)) | (tied[:, 1:-1, 1:-1] < around.min(axis=0))
    telling[ties > BLOCK**2 / 2] &= specks.sum(axis=(1, 2)) >= 4
    return telling


def _bands(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's mean, and for each of its bands the sum of squares and the number of coefficients in it."""
    absent = np.isnan(blocks)
    counts = np.broadcast_to(np.outer(_MEMBERS.sum(1), _MEMBERS.sum(1)), (len(blocks), 5, 5))
    if not absent.any():
        coefficients = _HAAR @ blocks @ _HAAR.T.copy()
        return coefficients[:, -1, -1] / BLOCK, _MEMBERS @ coefficients**2 @ _MEMBERS.T.copy(), counts
    coefficients = _HAAR @ np.where(absent, 0, blocks) @ _HAAR.T
    whole = np.abs(_HAAR) @ absent.astype(np.float32) @ np.abs(_HAAR).T == 0
    means = coefficients[:, -1, -1] * BLOCK / np.maximum((~absent).sum(axis=(1, 2)), 1)
    return means, _MEMBERS @ (coefficients**2 * whole) @ _MEMBERS.T, _MEMBERS @ whole @ _MEMBERS.T


def _flattest(activity: np.ndarray, counts: np.ndarray, slack: float) -> np.ndarray:
    """The flattest few blocks, and any others that are within `slack` times as active."""
    order = np.argsort(activity, kind="stable")
    needed = max(_FLATTEST * counts.sum(), 16 * _FEWEST)
    last = min(np.searchsorted(np.cumsum(counts[order]), needed), len(order) - 1)
    return order[activity[order] <= slack * activity[order[last]]]


def _lower_curve(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Variance against brightness: a line, as photon noise gives, or an arch, as a camera's tone curve makes of it.

    Texture can only raise a point, so those above the curve count less.
    """
    if len(x) < 3 or x[0] == x[-1]:
        return np.full(len(at), y.mean())
    powers, wanted = (np.vander((values - x[0]) / (x[-1] - x[0]), 3) for values in (x, at))
    fit, floor = y, y.mean() / 100
    for _ in range(4):
        weights = 1 / (np.maximum(fit, y) + floor)
        shape = np.linalg.lstsq(powers * weights[:, None], y * weights)[0]
        if shape[0] > 0 or len(x) < 5:
            shape = np.append(0, np.linalg.lstsq(powers[:, 1:] * weights[:, None], y * weights)[0])
        fit = np.maximum(powers @ shape, y.min())
    return np.maximum(wanted @ shape, y.min() / 2)


def measure(blocks: np.ndarray, brightness: np.ndarray) -> Noise:
    """The noise in blocks of one channel. `brightness` holds the same blocks of the channel that it varies with."""
    means, energy, counts = _bands(blocks)
    if counts[:, 0, 0].sum() < _FEWEST or not energy[:, 0, 0].any():
        return Noise.white(0.0)
    if brightness is not blocks:
        means = np.nansum(brightness, axis=(1, 2)) / np.maximum(np.isfinite(brightness).sum(axis=(1, 2)), 1)
    usable = np.flatnonzero(counts[:, 0, 0])
    order = usable[np.argsort(means[usable], kind="stable")]
    means, energy, counts = means[order].astype(float), energy[order].astype(float), counts[order]
    activity = np.einsum("bij,ij", energy, _JUDGES) / np.maximum(np.einsum("bij,ij", counts, _JUDGES), 1e-9)
    power, numbers = np.einsum("bii->bi", energy)[:, :3], np.einsum("bii->bi", counts)[:, :3]
    bins = np.array_split(np.arange(len(order)), max(1, min(_BINS, len(order) // 24)))

    # Demosaicing and JPEG leave little but rounding at the finest scale, and then the next is the better witness.
    # Such noise has fewer independent values in a block, so equally flat blocks differ more.
    for witness, slack in enumerate(_SLACKS):
        flat = [members[_flattest(activity[members], numbers[members, 0], slack)] for members in bins]
        found = np.array([power[members].sum(0) / np.maximum(numbers[members].sum(0), 1) for members in flat])
        if witness or np.median(found[:, 1]) <= 4 * np.median(found[:, 0]):
            break
    if not found[:, witness].any():
        return Noise.white(0.0)
    centres = np.array([means[members].mean() for members in flat])
    knots = np.array([np.nanmin(brightness), *centres, means[-1], np.nanmax(brightness)])
    curve = _lower_curve(centres, found[:, witness], knots)

    local = np.maximum(np.interp(means, knots, curve), found[:, witness].max() / 1000)
    chosen = _flattest(activity / local, numbers[:, 0], slack)
    gains = _gains((power[chosen] / local[chosen, None]).sum(0), numbers[chosen].sum(0))
    variances = curve / gains[witness] ** 2
    return Noise(knots, variances, gains, math.sqrt(np.interp(means, knots, variances).mean()))


def _gains(totals: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """How the noise grows from scale to scale, from the three finest.

    Noise is correlated over a short range only, so its growth slows and stops, while a picture's own share speeds
    up. Each growth is therefore capped by the one before, and counts only by what exceeds its standard error.
    Beyond the range of the correlation, the growth halves from each scale to the next.
    """
    growths, cap = [0.0], math.log(4)
    for scale in (1, 2):
        growth = 0.0
        if numbers[scale] and totals[scale] and totals[scale - 1]:
            ratio = totals[scale] / numbers[scale] / (totals[scale - 1] / numbers[scale - 1])
            growth = math.log(ratio) / 2 - math.sqrt(0.5 / numbers[scale])
        growths.append(min(max(growth, 0.0), cap))
        cap = growths[-1]
    gains = np.exp(np.cumsum([*growths, growths[-1] / 2, growths[-1] / 4]))
    return gains / gains[_SCALES].mean()
