"""What the user asked for, as one frozen, checked object. Light enough for `--help` to import."""

from dataclasses import dataclass

from .kinds import Count, Flag, Number, Numbers, OneOf, SettingError, Value
from .options import Group, check_options, option
from .psf import Psf, PsfKind

# Beyond these, I + ρL is as good as singular, or as good as I, in float64.
_LEAST_RHO, _GREATEST_RHO = 1e-12, 1e12
_TOL_WITH_PSF = 1e-3  # a blurred problem takes several times as long to 1e-4, and its picture is no better


class _Usual(float):
    """A default, which can be told from the same number when it is given."""


@dataclass(frozen=True)
class Settings:
    """Each field is an option of the command and a keyword of the library. None means "choose for me".

    Making one checks it, and raises a SettingError or TypeError that names the bad value. `lam` and `sigma` hold one
    number, or one a channel.
    """

    lam: tuple[float, ...] | None = option(
        None,
        Numbers("X|auto", automatic=True),
        Group.EVERYDAY,
        "How strongly to smooth: 0.02 is light, 0.1 is strong, and 0 returns the input. "
        "Or one a channel, as in 0.05,0.1,0.1.",
        unset="auto",
    )
    strength: float = option(
        1.0, Number(), Group.EVERYDAY, "Multiply the automatic λ: 2 gives a smoother picture, and 0.5 keeps more grain."
    )
    refine: bool = option(False, Flag(), Group.EVERYDAY, "Bring texture back, with a second pass that TV guides.")
    volume: bool = option(False, Flag(), Group.EVERYDAY, "Smooth a z-stack or a film along its third axis too.")
    sigma: tuple[float, ...] | None = option(
        None, Numbers("X"), Group.NOISE, "A known noise level, on the scale of --lam.", unset="measured"
    )
    noise: str = option(
        "auto",
        OneOf("auto|gaussian|poisson|speckle"),
        Group.NOISE,
        "How the noise depends on brightness: not at all, as photon counts do, or by multiplying.",
    )
    specks: str = option(
        "auto",
        OneOf("auto|keep|remove"),
        Group.NOISE,
        "Salt and pepper, and hot and dead pixels. auto removes only what is beyond doubt.",
    )
    fill: bool = option(False, Flag(), Group.NOISE, "Fill missing pixels smoothly, instead of keeping them.")
    destripe: str | None = option(
        None, OneOf("rows|columns"), Group.NOISE, "Take out an offset for each row, or for each column."
    )
    bayer: bool | None = option(
        None,
        Flag(),
        Group.MEANING,
        "The picture is, or is not, a raw 2×2 colour mosaic, whose phases are denoised apart.",
        unset="recognised, unless --lam is a number",
    )
    nodata: float | None = option(
        None, Value("VALUE"), Group.MEANING, "Pixels of this stored value are missing.", unset="the file's own tag"
    )
    psf: Psf | None = option(
        None,
        PsfKind("FILE|gaussian:SIGMA"),
        Group.NOISE,
        "Undo this blur: a picture of a point, or a Gaussian in pixels (gaussian:Z,Y,X with --volume).",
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
    tol: float = option(_Usual(1e-4), Number(), Group.SOLVER, "Stop at this relative duality gap; with --psf, at 1e-3.")
    max_iter: int = option(10_000, Count(), Group.SOLVER, "Stop here in any case.")
    rho: float | None = option(None, Number(), Group.SOLVER, "Run an ADMM method's textbook iteration with this ρ.")
    linear_solver: str = option("auto", OneOf("auto|sparse|dct"), Group.SOLVER, "How standard solves with I + ρL.")
    threads: int | None = option(None, Count(), Group.RESOURCES, "How many to use.", unset="one a core")

    def __post_init__(self) -> None:
        check_options(self)
        self._check_method()
        if self.psf is not None:
            self._check_psf()
        if self.strength != 1 and self.lam is not None:
            raise SettingError("strength", "multiplies the automatic λ; give either it or a number for lam, not both")
        if self.sigma is not None and self.lam is not None and not self.refine:
            raise SettingError("sigma", "only guides the automatic λ and refining; give either it or lam, not both")
        if self.axis_weights is not None and len(self.axis_weights) != self.dimensions:
            raise SettingError("axis_weights", "needs three numbers (Z, Y, X) for a volume, and two (Y, X) otherwise")

    @property
    def dimensions(self) -> int:
        return 3 if self.volume else 2

    def _check_method(self) -> None:
        if self.method == "specialized" and self.tv == "isotropic":
            raise SettingError(
                "method", "specialized cannot split isotropic TV into rows and columns; use accelerated or standard"
            )
        if self.rho is not None and self.method == "accelerated" and self.psf is None:
            raise SettingError("rho", "belongs to the ADMM methods; drop it, or use method specialized or standard")
        if self.rho is not None and not _LEAST_RHO <= self.rho <= _GREATEST_RHO:
            raise SettingError("rho", f"must be between {_LEAST_RHO:g} and {_GREATEST_RHO:g}, not {self.rho}")

    def _check_psf(self) -> None:
        if isinstance(self.tol, _Usual):
            object.__setattr__(self, "tol", _TOL_WITH_PSF)
        if self.method == "specialized":
            raise SettingError("method", "specialized cannot split a blur into rows and columns; leave it out with psf")
        if self.lam is not None and not all(self.lam):
            raise SettingError("lam", "must be above 0 with psf, or the noise grows without bound; leave it out")
        if self.noise in ("poisson", "speckle"):
            raise SettingError(
                "noise", f"{self.noise} bends the values, so that the blur is no convolution; leave it out with psf"
            )
        if self.refine:
            raise SettingError("refine", "would bring the blur back; leave it out with psf")
        if self.bayer:
            raise SettingError("bayer", "has a blur for each colour, which psf cannot undo; demosaic the picture first")
