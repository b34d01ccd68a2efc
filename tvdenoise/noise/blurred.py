"""The λ for a picture whose blur is to be undone.

Stein's estimate sees only the blurred result, and so asks for far too much. Read as a prior, TV says that λ is the
noise's variance over the sharp picture's mean step. That step cannot be seen, so it is judged from the blurred one.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..planes.patches import Patches
from .choose import Choice
from .model import Noise
from .sample import Sample
from .white import white_sigma

_LEAST_SIGMA = 0.005  # of the picture's deviation: about the rounding of 8 bits, and no kernel is known better
_STEP_REACH = 4  # pixels, over which steps are measured, so that noise and blur both count for little
_LEAST_OWN_STEP = 0.05  # share of the squared step that is taken to be the picture's, however strong the noise
# λ = factor · σ · (σ / step)^first · ‖K‖^second. Fitted to the best λ for nine of scikit-image's pictures, six
# kernels and noise of 0.3 to 6 %, over which it loses 0.25 dB on average.
_FACTOR, _POWERS = 0.5, (2 / 3, 0.55)
_FOR_ISOTROPIC = 1.25  # it charges less for a slanting edge


def choose_for_blur(
    patches: Patches, given_sigmas: Sequence[float] | None, kernel: np.ndarray, *, isotropic: bool
) -> Choice:
    sample, noises, lams = Sample.of(patches), [], []
    for channel, values in enumerate(sample.values):
        sigma = white_sigma(values) if given_sigmas is None else given_sigmas[channel] / sample.unit
        noises.append(Noise.white(sigma * sample.unit))
        present = values[~np.isnan(values)]
        sigma = max(sigma, _LEAST_SIGMA * float(present.std()) if present.size else 0.0)
        lam = 0.0
        if sigma:
            sharpness = math.sqrt(np.sum(kernel**2))
            lam = _FACTOR * sigma * (sigma / _mean_step(values, sigma)) ** _POWERS[0] * sharpness ** _POWERS[1]
        lams.append(lam * sample.unit * 2 / kernel.ndim * (_FOR_ISOTROPIC if isotropic else 1))
    return Choice(noises, lams, uncertain=False)


def _mean_step(patches: np.ndarray, sigma: float) -> float:
    """The mean size of the picture's own differences, less what the noise adds."""
    squares = []
    for axis in (-2, -1):
        lines = np.moveaxis(patches, axis, 0)
        reach = min(_STEP_REACH, len(lines) - 1)
        sizes = np.abs(lines[reach:] - lines[: len(lines) - reach])
        if reach and not np.isnan(sizes).all():
            squares.append(float(np.nanmean(sizes)) ** 2)
    square = sum(squares) / max(len(squares), 1)
    return math.sqrt(max(square - 4 / math.pi * sigma**2, _LEAST_OWN_STEP * square)) or sigma
