"""The λ and the quadratic term for a picture whose blur is to be undone.

They start from the noise and the λ that denoising would choose. A small fitted network corrects that λ and adds the
quadratic term, by less the smaller the blur is. After any change here, run scripts/fit_deconvolution.py again.
"""

import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..estimation.network import NUMPY, Operations
from ..image.inpaint import filled
from ..solvers.grid import laplacian_response
from .problem import differences, divergence

WEIGHTS_FILE = Path(__file__).with_name("penalties.npz")
_LEAST_SIGMA = 0.003  # of the picture's deviation: about the rounding of 8 bits, and no kernel is known better
_LEAST_LAM = 0.1  # times the noise, even where denoising would do nothing
_PASSED_BANDS = (0.6, 0.2, 0.03, 0.003)  # frequencies, by the fraction of their power that the blur passes...
_DETAIL_BANDS = (1000, 100, 10, 1, 0.1, 0.01)  # ...and by the power that hard edges would have there, over the noise
_CLEAR = 3  # times the noise's power; the picture's shapes are judged in the frequencies that have more
_MOST_BLURRED, _WIPED_OUT = 0.15, 4e-4  # a fraction of the frequencies, and of the power passed: mostly noise
_TINY, _LEAST_HEIGHT = 1e-20, 1e-3  # keep a ratio finite in a blank picture, and in one of pure noise


class Penalties(NamedTuple):
    lam: float
    soft: float  # the roughness, for photon counts
    lam_alone: float  # the best λ without a quadratic term

    def lam_beside(self, soft: float) -> float:
        """For a quadratic term that the user has given. TV makes up for one that is weaker than the best."""
        lacking = 1 - soft / self.soft if soft < self.soft else 0.0
        return self.lam + lacking * (self.lam_alone - self.lam)


class BlurredChannel(NamedTuple):
    """What was measured in one channel of the basis."""

    sigma: float  # on λ's scale
    denoising_lam: float
    departure: float  # how unlike denoising the problem is, from 0 to 1; it scales all that the network changes
    features: np.ndarray

    def penalties(self) -> Penalties:
        weights = _fitted_weights()
        features = self.features.clip(weights["lows"], weights["highs"])  # it is not trusted beyond its examples
        lam, soft, lam_alone = np.exp(log_penalties(weights, features, self.departure, NUMPY)).tolist()
        return Penalties(lam * self.denoising_lam, soft * self.departure, lam_alone * self.denoising_lam)


def log_penalties(weights: Any, features: Any, departure: Any, operations: Operations) -> Any:
    """Of λ over that for denoising, of the quadratic term over the departure, and of λ alone. It serves PyTorch too."""
    for layer in ("first", "second"):
        features = operations.silu(operations.linear(features, weights[layer]))
    output = operations.linear(features, weights["output"])
    return operations.concatenate([departure * output[..., :1], output[..., 1:2], departure * output[..., 2:]])


@cache
def _fitted_weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as arrays:
        return dict(arrays)


def described(
    patches: np.ndarray, kernel: np.ndarray, sigma: float, lam: float, strength: float, *, photons: bool, floor: bool
) -> BlurredChannel:
    """The features of one channel. `sigma` and `lam` are those that denoising chose.

    `strength` is the λ over σ that it would choose for a plane without weights.
    """
    patches = _without_holes(patches)
    sigma, concentration = max(sigma, _LEAST_SIGMA * float(patches.std())), float(np.sum(kernel**2))
    # Poisson's likelihood is another problem than denoising solves, even without a blur.
    departure = 1.0 if photons else min(abs(1 - concentration), 1.0)
    scaled = ((patches - patches.mean()) / (sigma or 1)).astype(np.float32)
    spectra = _Spectra(scaled, kernel)
    features = [photons, floor, kernel.ndim == 3, math.log(max(strength, _LEAST_LAM))]
    features += [math.log(concentration), concentration, float(np.mean(spectra.passed < _WIPED_OUT))]
    features += [math.log(scaled.std() + 0.1), _skewness(scaled), *spectra.amount_of_detail(), *spectra.sharpness()]
    return BlurredChannel(sigma, max(lam, _LEAST_LAM * sigma), departure, np.array(features))


def _without_holes(patches: np.ndarray) -> np.ndarray:
    """Holes are filled smoothly, or their rims would count as detail."""
    planes = patches.reshape(-1, *patches.shape[-2:]).copy()
    for number in np.flatnonzero(np.isnan(planes).any(axis=(1, 2))):
        missing = np.isnan(planes[number])
        planes[number] = 0.0 if missing.all() else filled(planes[number], missing)
    return planes.reshape(patches.shape)


class _Spectra:
    """The cosine transforms of patches whose noise is 1. Every other array has one value for each frequency."""

    def __init__(self, patches: np.ndarray, kernel: np.ndarray) -> None:
        self.shape, self.axes, self.ones = patches.shape, tuple(range(1, patches.ndim)), (1.0,) * kernel.ndim
        self.values = fft.dctn(patches, axes=self.axes, norm="ortho").reshape(len(patches), -1)
        self.power, self.passed = np.mean(self.values**2, axis=0), _passed_power(kernel, self.shape[1:])
        squares = laplacian_response(self.shape[1:], self.ones).ravel()
        self.is_detail = squares > 0  # all but the mean
        self.squared_frequency = np.where(self.is_detail, squares, 1)
        # Hard edges have a spectrum of a known slope. Its height is fitted to the picture's middle frequencies.
        edges = self.passed * self.is_detail / self.squared_frequency ** ((kernel.ndim + 1) / 2)
        middle = self.passed * squares / (1 + 4 * squares**2)
        self.height = max(float((self.power - 1) @ middle / (edges @ middle + _TINY)), _LEAST_HEIGHT)
        self.edges = self.height * edges
        self.bands = _bands(self.edges, _DETAIL_BANDS)
        self.band_powers = self.bands @ self.power + 1

    def amount_of_detail(self) -> list[float]:
        """In each band, the power over that of hard edges, and over that of the noise."""
        most_blurred = self.passed <= np.quantile(self.passed, _MOST_BLURRED)
        by_blur = np.vstack([_bands(self.passed, _PASSED_BANDS) * self.is_detail, most_blurred])
        over_edges = self.band_powers / (self.bands @ (self.edges + 1) + 1)
        over_noise = (by_blur @ self.power + 1) / (by_blur.sum(axis=1) + 1)
        return list(np.log([self.height, *over_edges, *over_noise]))

    def sharpness(self) -> list[float]:
        """Judged in the frequencies that are clear of the noise, as a Wiener filter gives them."""
        wiener = np.where(self.is_detail, self.edges / (self.edges + _CLEAR) / np.sqrt(self.passed + _TINY), 1)
        clear = fft.idctn((self.values * wiener.astype(np.float32)).reshape(self.shape), axes=self.axes, norm="ortho")
        clear /= np.sqrt(np.mean(clear * clear)) + _TINY
        steps = list(differences(clear, self.ones))
        steepness, curvature = np.add.reduce([step * step for step in steps]), divergence(steps, self.ones)
        ratios = [*map(_sparseness, (np.sqrt(steepness), steepness, curvature**2)), _skewness(curvature)]
        # Cubing the slopes makes edges harder, and cubing the values makes points finer. If the truth is like that,
        # the faint frequencies correlate with the result, even where they are under the noise.
        harder, finer = -divergence([step * steepness for step in steps], self.ones), clear * clear * clear
        for guess, power in ((harder, self.passed / self.squared_frequency**2), (finer, self.passed)):
            guessed = fft.dctn(guess, axes=self.axes, norm="ortho").reshape(self.values.shape)
            shared, own = np.mean(guessed * self.values, axis=0) * np.sqrt(power), np.mean(guessed**2, axis=0) * power
            ratios += list(self.bands @ shared / np.sqrt(self.bands @ own * self.band_powers + _TINY))
        return ratios


def _passed_power(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """At each frequency of the cosine transform, which stands for both signs along each axis."""
    wrapped = np.zeros([2 * size for size in shape])
    np.add.at(wrapped, tuple(each % (2 * n) for each, n in zip(np.indices(kernel.shape), shape, strict=True)), kernel)
    power = np.abs(fft.fftn(wrapped)) ** 2
    for axis, size in enumerate(shape):
        power = (power.take(np.arange(size), axis) + power.take(-np.arange(size), axis)) / 2
    return power.ravel()


def _bands(values: np.ndarray, centres: tuple[float, ...]) -> np.ndarray:
    """(band, frequency): a weight that is 1 where the value is the band's own, and fades by a factor of e from it."""
    return np.exp(-((np.log(values + _TINY) - np.log(centres)[:, None]) ** 2) / 2)


def _sparseness(sizes: np.ndarray) -> float:
    return math.log((float(np.mean(sizes * sizes)) + _TINY) / (float(sizes.mean()) ** 2 + _TINY))


def _skewness(values: np.ndarray) -> float:
    return math.asinh(float(np.mean(values * values * values)) / (float(np.mean(values * values)) ** 1.5 + _TINY))
