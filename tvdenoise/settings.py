"""What the user asked for, as one frozen, checked object. Light enough for `--help` to import."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .errors import SettingError
from .options import (
    Count,
    Factors,
    Flag,
    Group,
    Kind,
    Number,
    Numbers,
    OneOf,
    SomeOf,
    Usual,
    Value,
    check_options,
    option,
    per_channel,
)

# Beyond these, I + ρL is as good as singular, or as good as I, in float64.
_LEAST_RHO, _GREATEST_RHO = 1e-12, 1e12
ADMM_METHODS = ("specialized", "standard")  # those that have a ρ
GAUSSIAN = "gaussian:"  # what `--psf` is given begins so, if it names no file
_GREATEST_SOFT = 1e20  # with far more, float32 overflows, and the result is NaN
_TOL_WITH_PSF = Usual(1e-3)  # deconvolution takes several times as long to 1e-4, and its picture is no better


@dataclass(frozen=True, eq=False)
class Psf:
    """What `--psf` is given."""

    text: str  # as it was typed; empty for an array
    kernel: Any = None  # an array, as it was given
    kernels: Any = None  # once it has been read and repaired: (channel, *space), with one channel if all share it
    spacing: tuple[float | None, ...] | None = None  # of its pixels along Z, Y and X, in metres, if its file says
    notes: tuple[str, ...] = ()  # what was repaired


class PsfKind(Kind):
    def check(self, name: str, value: Any) -> Psf:
        if isinstance(value, Psf):
            return value
        return Psf(os.fspath(value)) if isinstance(value, str | os.PathLike) else Psf("", value)

    def typed(self, value: Psf) -> list[str]:
        return [value.text]


class Conflict(NamedTuple):
    option: str  # the one that is blamed
    arises: Callable[["Settings"], bool]
    complaint: str


# The one table of settings that do not go together.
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
        lambda given: given.rho is not None and given.method not in ADMM_METHODS and given.psf is None,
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
        "strength",
        lambda given: given.psf is not None and not all(given.strengths()),
        "must be above 0 for every channel with psf, or the noise grows without bound",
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
        "roughness",
        lambda given: given.psf is None and given.roughness is not None,
        "is for deconvolution; use it only with psf",
    ),
    Conflict(
        "color",
        lambda given: any(given.roughness or ()) and given.color == "opponent",
        "opponent mixes the channels, which then have no brightness for the roughness; leave it out",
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


@dataclass(frozen=True)
class Settings:
    """Each field is an option of the command and a keyword of the library. None means "choose for me".

    Making one checks it, and raises a SettingError or TypeError that names the bad value. `lam` and `sigma` hold one
    number, or one per channel.
    """

    lam: tuple[float, ...] | None = option(
        None,
        Numbers("X|auto", automatic=True),
        Group.EVERYDAY,
        "How strongly to smooth: 0.02 is light, 0.1 is strong, and 0 returns the input. "
        "Or one per channel, as in 0.05,0.1,0.1.",
        unset="auto",
    )
    strength: float | tuple[float, ...] = option(
        1.0,
        Factors("X"),
        Group.EVERYDAY,
        "Multiply the automatic λ: 0.5 keeps more grain, and 2 is flatter but erases small coloured things. "
        "Or one per channel: for a photograph, 1,2,2 doubles it for colour and not for brightness.",
    )
    refine: bool = option(
        False,
        Flag(),
        Group.EVERYDAY,
        "Recommended for photographs. A fitted network redraws the TV result: "
        "it smooths the steps, and brings back texture and the light of small things.",
    )
    volume: bool = option(False, Flag(), Group.EVERYDAY, "Smooth a z-stack or a film along its third axis too.")
    sigma: tuple[float, ...] | None = option(
        None, Numbers("X"), Group.NOISE, "A known noise level, on the scale of --lam, such as 25/255.", unset="measured"
    )
    noise: str = option(
        "auto",
        OneOf("auto|gaussian|poisson|speckle|varying"),
        Group.NOISE,
        "The noise is equally strong everywhere (gaussian), grows with brightness as that of photons does (poisson), "
        "multiplies (speckle), or changes from frame to frame or place to place (varying).",
    )
    specks: str = option(
        "auto",
        OneOf("auto|keep|remove|protect"),
        Group.NOISE,
        "Salt and pepper, hot and dead pixels, and cosmic rays. auto removes only what is beyond doubt. "
        "protect leaves lone bright pixels exactly as they are.",
    )
    fill: bool = option(False, Flag(), Group.NOISE, "Fill (inpaint) missing pixels, instead of keeping them.")
    destripe: tuple[str, ...] | None = option(
        None, SomeOf("rows|columns"), Group.NOISE, "Take out an offset for each row or column. Give it twice for both."
    )
    bayer: bool | None = option(
        None,
        Flag(),
        Group.MEANING,
        "The picture is, or is not, a raw colour mosaic, whose phases are denoised apart.",
        unset="recognised, unless --lam is a number",
    )
    nodata: float | None = option(
        None, Value("VALUE"), Group.MEANING, "Pixels of this stored value are missing.", unset="the file's own tag"
    )
    psf: Psf | None = option(
        None,
        PsfKind("FILE|gaussian:SIGMA"),
        Group.BLUR,
        "Undo this blur: a picture of a point, or a Gaussian in pixels (gaussian:Z,Y,X with --volume).",
    )
    soft: tuple[float, ...] | None = option(
        None,
        Numbers("X"),
        Group.BLUR,
        "Add ½·X·‖DΘ‖², which keeps soft edges soft.",
        unset="chosen with an automatic λ, and otherwise 0",
    )
    roughness: tuple[float, ...] | None = option(
        None,
        Numbers("X"),
        Group.BLUR,
        "Like --soft, but divided by the local brightness, so that bright things stay sharp.",
        unset="chosen in place of --soft for photon counts",
    )
    background: tuple[float, ...] | None = option(
        None,
        Numbers("VALUE", signed=True),
        Group.BLUR,
        "Nothing is darker than this stored value.",
        unset="the sky's level, if λ is automatic and there is a sky",
    )
    saturation: float | None = option(
        None,
        Value("VALUE"),
        Group.BLUR,
        "Pixels of this stored value may have been brighter.",
        unset="recognised, if λ is automatic",
    )
    color: str = option(
        "auto",
        OneOf("auto|rgb|opponent"),
        Group.MODEL,
        "Solve the stored channels (rgb), or brightness and two colour differences (opponent). "
        "auto is opponent, unless --lam is a number or the channels look like separate stains.",
    )
    tv: str = option(
        "anisotropic", OneOf("anisotropic|isotropic"), Group.MODEL, "isotropic does not favour the axes, and is slower."
    )
    axis_weights: tuple[float, ...] | None = option(
        None, Numbers("Z,Y,X"), Group.MODEL, "Multiply λ along each axis.", unset="from the voxel size"
    )
    method: str = option(
        "accelerated", OneOf("accelerated|specialized|standard"), Group.SOLVER, "All reach the same answer."
    )
    tol: float = option(Usual(1e-4), Number(), Group.SOLVER, "Stop at this relative duality gap; with --psf, at 1e-3.")
    max_iter: int = option(10_000, Count(), Group.SOLVER, "Stop here in any case.")
    rho: float | None = option(None, Number(), Group.SOLVER, "Run an ADMM method's textbook iteration with this ρ.")
    linear_solver: str = option("auto", OneOf("auto|sparse|dct"), Group.SOLVER, "How standard solves with I + ρL.")
    threads: int | None = option(None, Count(), Group.RESOURCES, "How many to use.", unset="one per core")

    def __post_init__(self) -> None:
        check_options(self)
        for conflict in CONFLICTS:
            if conflict.arises(self):
                raise SettingError(conflict.option, conflict.complaint)
        if self.rho is not None and not _LEAST_RHO <= self.rho <= _GREATEST_RHO:
            raise SettingError("rho", f"must be between {_LEAST_RHO:g} and {_GREATEST_RHO:g}, not {self.rho}")
        for name, terms in (("soft", self.soft), ("roughness", self.roughness)):
            if max(terms or (0.0,)) > _GREATEST_SOFT:
                raise SettingError(name, f"must be at most {_GREATEST_SOFT:g}; 1 is already very soft")
        if self.psf is not None and isinstance(self.tol, Usual):
            object.__setattr__(self, "tol", _TOL_WITH_PSF)

    @property
    def given(self) -> set[str]:
        """The names of the options that are not at their defaults."""
        return {name for name, value in vars(self).items() if value != getattr(Settings, name)}

    def strengths(self, channels: int | None = None) -> tuple[float, ...]:
        """One for each of so many channels, or else as they were given."""
        given = self.strength if isinstance(self.strength, tuple) else (self.strength,)
        return given if channels is None else per_channel("strength", given, channels)

    @property
    def dimensions(self) -> int:
        return 3 if self.volume else 2
