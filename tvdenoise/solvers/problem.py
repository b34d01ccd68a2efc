"""The one description of what is minimised, and the proof of how well."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.jit import address_of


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


class Photons(NamedTuple):
    """The first term is Poisson's likelihood, with y and v = K∗θ both counted from `zero`:

    (typical − zero) · Σ (v − y + y·log(y / v))

    The factor gives it the curvature of least squares at the typical brightness, so that λ keeps its scale.
    """

    zero: float
    typical: float


class Blur(NamedTuple):
    """With a blur, the first term is ½‖y − K∗θ‖², θ is larger than y by the kernel's reach, and a missing pixel keeps
    its edges. Under isotropic TV, a pixel's weight multiplies the norm of its differences."""

    kernel: np.ndarray
    box: tuple[float, float]  # θ lies within it
    soft: float = 0.0  # adds ½·soft·‖Dθ‖²
    photons: Photons | None = None
    saturated: np.ndarray | None = None  # there K∗θ may be above y at no cost, and θ above the box
    has_floor: bool = False  # the box's lower end is the true background, on which much of θ will lie


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖y − θ‖² + λ·TV(θ) for one channel of a picture or volume, where y = samples / span.

    An edge's weight is its axis's weight times the mean of its two pixels' weights. TV adds up the weighted
    differences: their absolute values, or, if `isotropic`, the Euclidean norm of those that leave each pixel.
    A missing pixel has no data term and no edges.
    """

    samples: np.ndarray  # 2-D or 3-D, of any real type and layout; never written to
    lam: float
    span: float = 1.0
    isotropic: bool = False
    axis_weights: tuple[float, ...] | None = None
    weights: np.ndarray | None = None  # broadcasts to the samples' shape
    missing: np.ndarray | None = None
    blur: Blur | None = None
    survey: Survey | None = None  # spares a pass, if it is of these samples
    small: bool = False  # NumPy reads the samples, so that a first run need not compile kernels for their type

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
        return max(self.objective - self.bound, 0.0) / self.objective if self.objective > 0 else 0.0


class Sums(NamedTuple):
    """What a certificate is made from, for any part of an image. With u = Dᵀp for a dual p:"""

    misfit: float  # ‖y − θ‖²
    penalty: float  # λ·TV(θ)
    pairing: float  # ⟨u, y⟩
    flux: float  # ‖u‖²
    mismatch: float  # ‖y − u − θ‖²
    excess: float  # the largest ratio of p to its limit
    doubt: float  # the most by which rounding the problem's own data can have shrunk the gap

    def __or__(self, other: "Sums") -> "Sums":
        """The sums over two separate parts together."""
        added = Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))
        return added._replace(excess=max(self.excess, other.excess))

    @property
    def certificate(self) -> Certificate:
        # Shrinking p until it is feasible keeps the bound true whatever a method hands in.
        shrink = 1 / max(self.excess, 1.0)
        bound = shrink * self.pairing - shrink**2 * self.flux / 2 - self.doubt
        return Certificate(self.misfit / 2 + self.penalty, bound if bound > 0 else 0.0)
