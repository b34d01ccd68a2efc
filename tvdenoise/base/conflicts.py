"""The one table of settings that do not go together."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .settings import Settings


class Conflict(NamedTuple):
    option: str  # the one that is blamed
    arises: Callable[["Settings"], bool]
    complaint: str


CONFLICTS = [
    Conflict(
        "strength",
        lambda given: given.strength != 1 and given.lam is not None,
        "multiplies the automatic λ; give either it or a number for lam, not both",
    ),
    Conflict(
        "sigma",
        lambda given: given.sigma is not None and given.lam is not None and not given.refine,
        "only guides the automatic λ and refining; give either it or lam, not both",
    ),
    Conflict(
        "axis_weights",
        lambda given: given.axis_weights is not None and len(given.axis_weights) != given.dimensions,
        "needs three numbers (Z, Y, X) for a volume, and two (Y, X) otherwise",
    ),
    Conflict(
        "method",
        lambda given: given.method == "specialized" and given.tv == "isotropic",
        "specialized cannot split isotropic TV into rows and columns; use accelerated or standard",
    ),
    Conflict(
        "rho",
        lambda given: given.rho is not None and given.method == "accelerated" and given.psf is None,
        "belongs to the ADMM methods; drop it, or use method specialized or standard",
    ),
    Conflict(
        "method",
        lambda given: given.psf is not None and given.method == "specialized",
        "specialized cannot split a blur into rows and columns; leave it out with psf",
    ),
    Conflict(
        "lam",
        lambda given: given.psf is not None and given.lam is not None and not all(given.lam),
        "must be above 0 with psf, or the noise grows without bound; leave it out",
    ),
    Conflict(
        "noise",
        lambda given: given.psf is not None and given.noise == "speckle",
        "speckle takes the logarithm, after which the blur is no convolution; leave it out with psf",
    ),
    Conflict(
        "color",
        lambda given: given.psf is not None and given.noise == "poisson" and given.color == "opponent",
        "opponent mixes the channels, which are then no photon counts; leave it out with psf",
    ),
    Conflict(
        "refine",
        lambda given: given.psf is not None and given.refine,
        "would bring the blur back; leave it out with psf",
    ),
    Conflict(
        "bayer",
        lambda given: given.psf is not None and bool(given.bayer),
        "has a blur for each colour, which psf cannot undo; demosaic the picture first",
    ),
    Conflict(
        "soft",
        lambda given: given.psf is None and given.soft is not None,
        "is for deconvolution; use it only with psf",
    ),
    Conflict(
        "background",
        lambda given: given.psf is None and given.background is not None,
        "is for deconvolution; use it only with psf",
    ),
    Conflict(
        "saturation",
        lambda given: given.psf is None and given.saturation is not None,
        "is for deconvolution; use it only with psf",
    ),
]
