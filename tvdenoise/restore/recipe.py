"""What will be done to a picture."""

from dataclasses import dataclass

from ..base.text import numbers
from ..planes.basis import channel_groups


@dataclass(frozen=True)
class Recipe:
    """The settings with every "auto" resolved: small, frozen, and fit to send to a worker. `look` makes one."""

    color: str  # the basis of `lams` and `sigmas`: "rgb" for the stored channels, or "opponent"
    lams: tuple[float, ...]  # one a channel
    sigmas: tuple[float, ...] | None = None  # the noise levels, if they were measured
    one_lam: bool = False  # whether λ is reported as one number, which it is for one channel or if given so
    bayer: bool = False  # the four phases of a mosaic are solved apart
    doubted: bool = False  # there is more grain than `sigmas`, which was left in because it may be texture

    @property
    def groups(self) -> list[list[int]]:
        return channel_groups(self.color, len(self.lams))

    @property
    def changes_pixels(self) -> bool:
        return any(self.lams)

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
        return " ".join(words)
