"""The scale on which λ is meant."""

import numpy as np


def type_span(dtype: np.dtype) -> float:
    """What pixels of this type are divided by, so that λ means the same at every depth."""
    return float(2 ** (8 * dtype.itemsize) - 1) if dtype.kind in "iu" else 1.0
