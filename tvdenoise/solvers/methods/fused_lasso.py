"""The 1-D fused lasso of one signal."""

import numpy as np

from ...base import machine
from ...kernels import johnson
from ...kernels.team import run_parallel
from ..layout.samples import threads_for


def fused(signal: np.ndarray, lam: float, spread: float) -> np.ndarray:
    """Of contiguous float64 values, whose greatest is `spread` above their least."""
    # No dual can exceed this, so a larger λ changes nothing, except that it would swamp the signal's digits.
    lam = min(lam, spread * signal.size)
    shifts, bends = np.empty((2, johnson.HALVES, signal.size + johnson.MARGIN))
    knots = johnson.Knots(shifts, bends, heads=np.empty(johnson.HALVES, np.int64), finished=np.zeros(1, np.int64))
    result, highs = np.empty_like(signal), np.empty_like(signal)
    threads = threads_for(signal.size, machine.cores())
    run_parallel(johnson.fuse_signal, johnson.HALVES, threads, signal, lam, result, highs, knots)
    return result
