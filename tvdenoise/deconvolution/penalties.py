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

from ..estimate.network import NUMPY, Operations
from ..image.inpaint import filled
from .problem import differences, divergence, laplacian

WEIGHTS_FILE = Path(__file__).with_name("penalties.npz")
_LEAST_SIGMA = 0.003  # of the picture's deviation: about the rounding of 8 bits, and no kernel is known better
_LEAST_LAM = 0.1  # times the noise, even where denoising would do nothing
_PASSED_BANDS = (0.6, 0.2, 0.03, 0.003)  # frequencies, by the fraction of their power that the blur passes...
_DETAIL_BANDS = (1000, 100, 10, 1, 0.1, 0.01)  # ...and by the power that hard edges would have there, over the noise
_CLEAR = 3  # times the noise's power; the picture's shapes are judged in the frequencies that have more
_TINY = 1e-20  # keeps a ratio finite in a blank picture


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
    departure: float  # of the problem from that of denoising, from 0 to 1
    features: np.ndarray

    def penalties(self) -> Penalties:
        weights = _fitted_weights()
        features = self.features.clip(weights["lows"], weights["highs"])  # it is not trusted beyond its examples
        logs = log_penalties(weights, features, self.departure, NUMPY)
        return Penalties(*(np.exp(logs) * [self.denoising_lam, self.departure, self.denoising_lam]).tolist())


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
    """`sigma` and `lam` are those of denoising, and `strength` is their ratio for a plane without weights."""
    patches = _without_holes(patches)
    sigma, concentration = max(sigma, _LEAST_SIGMA * float(patches.std())), float(np.sum(kernel**2))
    # Poisson's likelihood is another problem than denoising solves, even without a blur.
    departure = 1.0 if photons else min(abs(1 - concentration), 1.0)
    scaled = ((patches - patches.mean()) / (sigma or 1)).astype(np.float32)
    kind = [photons, floor, kernel.ndim == 3, math.log(max(strength, _LEAST_LAM))]
    features = [*kind, math.log(concentration), concentration, *_ratios(scaled, kernel)]
    return BlurredChannel(sigma, max(lam, _LEAST_LAM * sigma), departure, np.array(features))


def _without_holes(patches: np.ndarray) -> np.ndarray:
    """Holes are filled smoothly, or their rims would count as detail."""
    planes = patches.reshape(-1, *patches.shape[-2:]).copy()
    for number in np.flatnonzero(np.isnan(planes).any(axis=(1, 2))):
        missing = np.isnan(planes[number])
        planes[number] = 0.0 if missing.all() else filled(planes[number], missing)
    return planes.reshape(patches.shape)


def _ratios(patches: np.ndarray, kernel: np.ndarray) -> list[float]:
    """For patches whose noise is 1: how far their detail stands above it, and how sharp that detail is."""
    shape, axes, ones = patches.shape[1:], tuple(range(1, patches.ndim)), (1.0,) * kernel.ndim
    spectra = fft.dctn(patches, axes=axes, norm="ortho").reshape(len(patches), -1)
    power, passed = np.mean(spectra**2, axis=0), _passed_power(kernel, shape)
    squares = laplacian(shape, (2 * size for size in shape), ones).ravel()  # of the frequencies
    is_detail = squares > 0
    # Hard edges have a spectrum of a known slope. Its height is fitted to the picture's middle frequencies.
    edges = passed * is_detail / (squares + ~is_detail) ** ((len(shape) + 1) / 2)
    middle = passed * squares / (1 + 4 * squares**2)
    height = max(float((power - 1) @ middle / (edges @ middle + _TINY)), 1e-3)
    edges *= height
    by_detail, by_blur = _bands(edges, _DETAIL_BANDS), _bands(passed, _PASSED_BANDS) * is_detail
    by_blur = np.vstack([by_blur, passed <= np.quantile(passed, 0.15)])
    heard = by_detail @ power + 1
    ratios = [math.log(height), math.log(patches.std() + 0.1), _skewness(patches), float(np.mean(passed < 4e-4))]
    ratios += [*np.log(heard / (by_detail @ (edges + 1) + 1)), *np.log((by_blur @ power + 1) / (by_blur.sum(1) + 1))]

    wiener = np.where(is_detail, edges / (edges + _CLEAR) / np.sqrt(passed + _TINY), 1).astype(np.float32)
    clear = fft.idctn((spectra * wiener).reshape(patches.shape), axes=axes, norm="ortho")
    clear /= clear.std() + _TINY
    steps = differences(clear, ones)
    steepness, curvature = np.add.reduce([step * step for step in steps]), divergence(steps, ones)
    ratios += [_sparseness(np.sqrt(steepness)), _sparseness(steepness), _sparseness(curvature**2), _skewness(curvature)]
    # Cubing the clear slopes makes edges harder, and cubing the values makes points finer. If the truth is like that,
    # the fainter frequencies agree with the result, even where they are under the noise.
    harder, finer = -divergence([step * steepness for step in steps], ones), clear * clear * clear
    for guess, response in ((harder, np.sqrt(passed) / (squares + ~is_detail)), (finer, np.sqrt(passed))):
        guessed = fft.dctn(guess, axes=axes, norm="ortho").reshape(spectra.shape)
        shared, own = np.mean(guessed * spectra, axis=0) * response, np.mean(guessed**2, axis=0) * response**2
        ratios += list(by_detail @ shared / np.sqrt(by_detail @ own * heard + _TINY))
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
