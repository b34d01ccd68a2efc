"""One call of the library, which the preview, Apply, the command line and the Python snippet all describe."""

import shlex
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import tvdenoise

_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show


def span_of(dtype: np.dtype) -> float:
    """What the library divides pixels by."""
    return float(np.iinfo(dtype).max - np.iinfo(dtype).min) if dtype.kind in "iu" else 1.0


def _joined(values: tuple[float, ...]) -> str:
    return ",".join(f"{value:g}" for value in values)


@dataclass(frozen=True)
class Call:
    """The keywords of `tvdenoise.denoise`. With a number for λ the library guesses nothing, so guesses are named."""

    lam: tuple[float, ...] | str = "auto"
    channel_axis: int | None = None
    volume: bool = False
    axis_weights: tuple[float, ...] | None = None
    color: str | None = None
    noise: str | None = None
    specks: str | None = None
    bayer: bool | None = None
    nodata: float | None = None
    refine: bool = False

    def keywords(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        given = {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }
        if len(self.lam) == 1:
            given["lam"] = self.lam[0]
        return given

    def as_command(self, path: str | None) -> str:
        source = Path(path or "in.tif")
        stem, dot, extensions = source.name.partition(".")
        words = ["tvdenoise", str(source), str(source.parent / f"{stem}_denoised{dot}{extensions}")]
        for name, value in self.keywords().items():
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                words.append(flag)
            elif name != "channel_axis":  # the file says where its colours are
                words += [flag, _joined(value) if isinstance(value, tuple) else str(value)]
        return shlex.join(words)

    def as_python(self, argument: str) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.keywords().items())
        return f"tvdenoise.denoise({argument}, {keywords})"


@dataclass(frozen=True)
class Measurement:
    """The automatic choice for a layer. All its planes get this one, so that a film does not flicker."""

    call: Call
    lams: tuple[float, ...]
    visible_lam: float

    @classmethod
    def of(cls, pixels: np.ndarray, asked: Call) -> "Measurement":
        # Only the choice is wanted, and any gap is at most 1.
        found = tvdenoise.solve(pixels, tol=1.0, **asked.keywords())
        call = replace(
            asked,
            color=None if found.color == "rgb" else found.color,
            noise=None if found.noise == "gaussian" else found.noise,
            specks=None if found.specks == "keep" else found.specks,
            bayer=found.bayer or None,
            nodata=found.nodata,
        )
        finite = found.image[np.isfinite(found.image)]
        contrast = float(np.ptp(finite)) if finite.size else 0.0
        return cls(call, tuple(np.atleast_1d(found.lam).tolist()), _VISIBLE * contrast)

    @property
    def found_noise(self) -> bool:
        return any(self.lams)

    def at(self, strength: float, *, refine: bool) -> Call:
        """If no noise was found, strengths above 1 smooth all the same."""
        lams = [strength * lam for lam in self.lams] if self.found_noise else [max(strength - 1, 0) * self.visible_lam]
        return replace(self.call, lam=tuple(float(f"{lam:.3g}") for lam in lams), refine=refine)
