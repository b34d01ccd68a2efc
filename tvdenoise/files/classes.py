"""Whether a picture's values name classes, where the file does not say."""

import numpy as np

from .disk import bands, index
from .picture import Samples

_PALETTE_TIES = 0.8  # of the neighbours are equal in a map of classes; a dithered photograph has far fewer
_MOST_CLASSES, _MAP_TIES = 32, 0.4  # in a georeferenced band, which would otherwise have hundreds of values


def _first_rows(samples: Samples) -> np.ndarray:
    return samples[index((0,) * (len(samples.shape) - 3), bands(samples.shape[-3:])[0])]


def _ties(part: np.ndarray) -> float:
    return float((part[:, 1:] == part[:, :-1]).all(axis=-1).mean()) if part.shape[1] > 1 else 0.0


def palette_holds_classes(samples: Samples) -> bool:
    """For an expanded palette."""
    return _ties(_first_rows(samples)) > _PALETTE_TIES


def map_holds_classes(samples: Samples, nodata: float | None) -> bool:
    """Whether a band of a map has only a few whole numbers, in patches."""
    if samples.dtype.kind == "f" or samples.shape[-1] > 1:
        return False
    part = _first_rows(samples)
    values = np.unique(part[part != nodata][::7])
    return 1 < len(values) <= _MOST_CLASSES and _ties(part) > _MAP_TIES
