"""The one description of what is minimised, and the proof of how well."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import address_of
from ..kernels.certificate import NO_BOUNDS, lower_bound, relative_gap


class Survey(NamedTuple):
    low: float
    high: float
    total: float  # NaN if any sample is
    samples: np.ndarray

    def is_of(self, samples: np.ndarray) -> bool:
        """Whether these are the very samples that were surveyed, though perhaps under other axes."""
        own = self.samples
        if not (own.flags.c_contiguous and samples.flags.c_contiguous):
            return False
        return (own.dtype, own.size, address_of(own)) == (samples.dtype, samples.size, address_of(samples))


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖y − θ‖² + λ·TV(θ) for one channel of a line, picture or volume, where y = samples / span.

    An edge's weight is its axis's weight times its own. That is given in `edge_weights`, or else is the mean of its two
    pixels' `weights`. TV adds up the weighted differences: their moduli, or, if `isotropic`, the Euclidean norm of
    those that leave each pixel. A missing pixel has no data term and no edges.

    Only the default method solves a line, or a problem with `edge_weights`, `bounds`, `stacked` or `is_complex`.
    """

    samples: np.ndarray  # 1-D, 2-D or 3-D, of any real type and layout; never written to
    lam: float
    span: float = 1.0
    isotropic: bool = False
    axis_weights: tuple[float, ...] | None = None
    weights: np.ndarray | None = None  # broadcasts to the samples' shape
    missing: np.ndarray | None = None
    survey: Survey | None = None  # spares a pass, if it is of these samples
    edge_weights: tuple[np.ndarray, ...] | None = None  # from 0 to 1; each broadcasts to `Grid.edge_view`
    bounds: tuple[float, float] = NO_BOUNDS  # of θ
    stacked: int = 1  # so many separate pictures follow each other along the first axis
    is_complex: bool = False  # along the last axis, each pixel has two samples: its real and its imaginary part

    @property
    def lams(self) -> tuple[float, ...]:
        """λ along each axis."""
        return tuple(float(self.lam * weight) for weight in self.axis_weights or (1.0,) * self.samples.ndim)


class Certificate(NamedTuple):
    """An image's objective, and a value that no image's objective is below."""

    objective: float
    bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


class Sums(NamedTuple):
    """What a certificate is made from, for any part of an image.

    For a dual p, u is Dᵀp, and z is y − u clipped to the bounds.
    """

    misfit: float  # ‖y − θ‖²
    penalty: float  # λ·TV(θ)
    pairing: float  # ⟨u, y⟩
    flux: float  # ‖u‖²
    mismatch: float  # ‖z − θ‖²
    outside: float  # ‖y − u − z‖²
    excess: float  # the largest ratio of p to its limit
    rounding_bound: float  # the most by which rounding the problem's own data can have shrunk the gap

    def __or__(self, other: "Sums") -> "Sums":
        """The sums over two separate parts together."""
        added = Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))
        return added._replace(excess=max(self.excess, other.excess))

    @property
    def certificate(self) -> Certificate:
        bound = lower_bound(self.pairing, self.flux, self.outside, self.excess, self.rounding_bound)
        return Certificate(self.misfit / 2 + self.penalty, bound)
