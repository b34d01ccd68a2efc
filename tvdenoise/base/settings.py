"""What the user asked for, as one frozen, checked object. Light enough for `--help` to import."""

from dataclasses import dataclass

from .conflicts import CONFLICTS
from .kinds import Count, Flag, Number, Numbers, OneOf, SettingError, SomeOf, Value
from .options import Group, Usual, check_options, option
from .psf import Psf, PsfKind

# Beyond these, I + ρL is as good as singular, or as good as I, in float64.
_LEAST_RHO, _GREATEST_RHO = 1e-12, 1e12
_TOL_WITH_PSF = Usual(1e-3)  # deconvolution takes several times as long to 1e-4, and its picture is no better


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
    strength: float = option(
        1.0, Number(), Group.EVERYDAY, "Multiply the automatic λ: 2 gives a smoother picture, and 0.5 keeps more grain."
    )
    refine: bool = option(False, Flag(), Group.EVERYDAY, "Bring texture back, with a second pass that TV guides.")
    volume: bool = option(False, Flag(), Group.EVERYDAY, "Smooth a z-stack or a film along its third axis too.")
    sigma: tuple[float, ...] | None = option(
        None, Numbers("X"), Group.NOISE, "A known noise level, on the scale of --lam, such as 25/255.", unset="measured"
    )
    noise: str = option(
        "auto",
        OneOf("auto|gaussian|poisson|speckle|varying"),
        Group.NOISE,
        "The noise is equally strong everywhere (gaussian), grows with brightness as that of photons does (poisson), "
        "multiplies (speckle), or changes from place to place (varying).",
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
        "auto is opponent unless --lam is a number.",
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
        if self.psf is not None and isinstance(self.tol, Usual):
            object.__setattr__(self, "tol", _TOL_WITH_PSF)

    @property
    def dimensions(self) -> int:
        return 3 if self.volume else 2

    @property
    def is_plain(self) -> bool:
        """Whether λ is given and no stage is named, so that there is nothing to measure."""
        stages = self.refine or self.fill or self.destripe is not None or self.psf is not None
        usual_noise = self.noise in ("auto", "gaussian") and self.specks in ("auto", "keep")
        return self.lam is not None and usual_noise and not stages
