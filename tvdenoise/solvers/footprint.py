"""How much memory a solve can take."""

import math

import numpy as np

from ..base.kinds import SettingError
from ..base.machine import in_units
from ..base.settings import Settings
from ..kernels.vector import LANES
from .layout.grid import Grid

_BLURRED_FIELDS = 22  # the state, the spectra and the certificate's arrays, beside five more for each axis
_LINE_COPIES = 14  # of a strip, for each thread: its scratch, and the knots of Johnson's solver
_COPY_BYTES = 4  # a stage's copy of a sample
_AUTO_SPARSE = {2: 512 * 512, 3: 20**3}  # pixels; a volume's factor fills in far faster


def uses_factor(shape: tuple[int, ...], linear_solver: str) -> bool:
    return linear_solver == "sparse" or (linear_solver == "auto" and math.prod(shape) <= _AUTO_SPARSE[len(shape)])


def factor_bytes(shape: tuple[int, ...]) -> int:
    """About what the sparse factor takes: n·log n for a plane, and that times its thickness for a volume."""
    thinnest, middle = sorted((1, *shape))[-3:-1]
    return int(16 * math.prod(shape) * (4 + 9 * math.log2(middle + 1) * thinnest))


def check_factor(shape: tuple[int, ...], room: int) -> None:
    if (size := factor_bytes(shape)) > room:
        complaint = f"sparse needs a factor of about {in_units(size)} for this image, which will not fit; use dct"
        raise SettingError("linear_solver", complaint)


def solver_bytes(shape: tuple[int, ...], settings: Settings) -> int:
    """At most, for one channel: with weights, and in float64, to which any run may have to move."""
    axes, isotropic = len(shape), settings.tv == "isotropic"
    if settings.psf is not None:
        reach = np.shape(settings.psf.kernels)[1:][-axes:] or (0,) * axes
        grown = math.prod(size + extra + LANES for size, extra in zip(shape, reach, strict=True))
        return 8 * (_BLURRED_FIELDS + 5 * axes) * grown
    fields = {
        "accelerated": 3 * axes + 3 if isotropic else 2 * axes + 4,
        "specialized": 10 * axes - 4,
        "standard": 8 + (16 if isotropic else 9) * axes,
    }[settings.method]
    total = 8 * (fields * Grid(shape).size + _LINE_COPIES * LANES * max(shape) * (settings.threads or 1))
    factored = settings.method == "standard" and uses_factor(shape, settings.linear_solver)
    return total + (factor_bytes(shape) if factored else 0)


def stage_bytes(settings: Settings) -> int:
    """Per sample. An automatic run is allowed a transform, since a header cannot tell whether it needs one."""
    mends = settings.fill or settings.destripe is not None or settings.specks == "remove"
    transforms = settings.noise not in ("auto", "gaussian") or settings.lam is None
    return _COPY_BYTES * sum([mends, mends, transforms, settings.refine])  # inpainting holds a second copy
