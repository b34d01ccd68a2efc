"""Every choice that affects a solve, as one frozen, checked object. Light enough for `--help` to import."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

METHODS = ("accelerated", "specialized", "standard")
LINEAR_SOLVERS = ("auto", "sparse", "dct")
COLORS = ("auto", "rgb", "opponent")
PENALTIES = ("anisotropic", "isotropic")


class SettingError(ValueError):
    """A bad value of the argument `name`, which the command line reports as that option."""

    def __init__(self, name: str, complaint: str) -> None:
        super().__init__(name, complaint)
        self.name, self.complaint = name, complaint

    def __str__(self) -> str:
        return f"{self.name} {self.complaint}"

    def as_option(self) -> str:
        return f"--{self.name.replace('_', '-')} {self.complaint}"


def checked_number(name: str, value: Any, *, zero: bool) -> float:
    wanted = "a finite number, 0 or more" if zero else "a finite number above 0"
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise SettingError(name, f"must be {wanted}, not {value}")
    return float(value)


def _checked_numbers(name: str, values: Any) -> tuple[float, ...]:
    several = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0
    if several and not len(values):
        raise SettingError(name, "is empty; give at least one number")
    return tuple(checked_number(name, value, zero=True) for value in (values if several else [values]))


def _checked_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < 1:
        raise SettingError(name, f"must be 1 or more, not {value}")
    return int(value)


@dataclass(frozen=True)
class Settings:
    """None always means "choose for me". `lam` and `sigma` hold one number, or one a channel."""

    lam: tuple[float, ...] | None = None
    sigma: tuple[float, ...] | None = None
    color: str = "auto"
    tv: str = "anisotropic"
    volume: bool = False
    axis_weights: tuple[float, ...] | None = None
    method: str = "accelerated"
    tol: float = 1e-4
    max_iter: int = 10_000
    rho: float | None = None
    linear_solver: str = "auto"
    threads: int | None = None

    @classmethod
    def checked(cls, **given: Any) -> "Settings":
        """Settings from a user's values, or a ValueError or TypeError that names the bad one."""
        if isinstance(given.get("lam"), str):
            if given["lam"] != "auto":
                raise SettingError("lam", f"must be a number or 'auto', not {given['lam']!r}")
            given["lam"] = None
        values = {name: value for name, value in given.items() if value is not None}
        choices = {"method": METHODS, "linear_solver": LINEAR_SOLVERS, "color": COLORS, "tv": PENALTIES}
        for name, value in values.items():
            if name in choices and value not in choices[name]:
                raise SettingError(name, f"must be one of {', '.join(choices[name])}, not {value!r}")
            if name in ("lam", "sigma", "axis_weights"):
                values[name] = _checked_numbers(name, value)
            elif name in ("tol", "rho"):
                values[name] = checked_number(name, value, zero=False)
            elif name in ("max_iter", "threads"):
                values[name] = _checked_count(name, value)
        settings = cls(**values)
        settings._check_together()
        return settings

    def _check_together(self) -> None:
        if self.method == "specialized" and self.tv == "isotropic":
            raise SettingError(
                "method", "specialized cannot split isotropic TV into rows and columns; use accelerated or standard"
            )
        if self.rho is not None and self.method == "accelerated":
            raise SettingError("rho", "belongs to the ADMM methods; drop it, or use method specialized or standard")
        if self.rho is not None and not 1e-12 <= self.rho <= 1e12:
            raise SettingError("rho", f"must be between 1e-12 and 1e12, not {self.rho}")
        if self.sigma is not None and self.lam is not None:
            raise SettingError("sigma", "only guides the automatic λ; give either it or lam, not both")
        if self.axis_weights is not None and len(self.axis_weights) != 2 + self.volume:
            raise SettingError("axis_weights", "needs three numbers (Z, Y, X) for a volume, and two (Y, X) otherwise")
