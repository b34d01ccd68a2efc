"""What will be done to a picture."""

import shlex
from dataclasses import dataclass

from ..base.psf import Psf
from ..base.text import numbers
from ..noise.model import Noise
from ..planes.basis import channel_groups
from .specks import SpeckRule
from .stabilise import Transform


@dataclass(frozen=True)
class Recipe:
    """The settings with every "auto" resolved: small, frozen, and fit to send to a worker. `look` makes one."""

    color: str  # the basis of `lams` and `sigmas`: "rgb" for the stored channels, or "opponent"
    lams: tuple[float, ...]  # one a channel
    sigmas: tuple[float, ...] | None = None  # the noise levels, if they were measured
    one_lam: bool = False  # whether λ is reported as one number, which it is for one channel or if given so
    bayer: bool = False  # the four phases of a mosaic are solved apart
    fill: bool = False
    destripe: str | None = None  # "rows" or "columns"
    speck_rules: tuple[SpeckRule, ...] | None = None  # one for each stored channel
    noise: str = "gaussian"  # or "poisson" or "speckle", which have `transforms`
    transforms: tuple[Transform, ...] | None = None  # one for each stored channel
    refine: bool = False
    noises: tuple[Noise, ...] | None = None  # for refining: one for each channel of the basis
    psf: Psf | None = None  # with its kernel
    told: tuple[float, ...] | None = None  # the noise levels that the user gave
    uncertain: bool = False  # there is more grain than `sigmas`, which was left in because it may be texture
    notes: tuple[str, ...] = ()  # what else the user should know, each to follow the picture's name

    @property
    def specks(self) -> str:
        return "keep" if self.speck_rules is None else "remove"

    @property
    def mends(self) -> bool:
        return self.fill or self.destripe is not None or self.speck_rules is not None

    @property
    def groups(self) -> list[list[int]]:
        return channel_groups(self.color, len(self.lams))

    @property
    def changes_pixels(self) -> bool:
        return any(self.lams) or self.mends

    @property
    def reported_lam(self) -> float | tuple[float, ...]:
        return self.lams[0] if self.one_lam else self.lams

    @property
    def reported_sigma(self) -> float | tuple[float, ...] | None:
        if self.sigmas is not None and len(self.sigmas) == 1:
            return self.sigmas[0]
        return self.sigmas

    def as_options(self) -> str:
        """The options that, on the same input, give the same picture."""
        words = [f"--lam {numbers(self.lams)}"]
        if self.color == "opponent":
            words.append("--color opponent")
        if self.bayer:
            words.append("--bayer")
        if self.noise != "gaussian":
            words.append(f"--noise {self.noise}")
        if self.speck_rules is not None:
            words.append("--specks remove")
        if self.fill:
            words.append("--fill")
        if self.destripe is not None:
            words.append(f"--destripe {self.destripe}")
        if self.psf is not None:
            words.append(f"--psf {shlex.quote(self.psf.text)}")
        if self.refine:
            words.append("--refine")
        if self.refine and self.told is not None:
            words.append(f"--sigma {numbers(self.told)}")
        return " ".join(words)
