"""Total-variation image denoising, with a duality gap that proves each result."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import Solution, denoise, fused_lasso_1d, solve
    from .pipeline.result import ConvergenceWarning
    from .proximal import TotalVariation
    from .recipes import Recipe, estimate
    from .solvers.records import Record

__version__ = "0.4.0"
__all__ = [
    "ConvergenceWarning",
    "Recipe",
    "Record",
    "Solution",
    "TotalVariation",
    "denoise",
    "estimate",
    "fused_lasso_1d",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `tvdenoise --help` does not wait for NumPy.
    if name == "TotalVariation":
        from .proximal import TotalVariation

        return TotalVariation
    if name in ("Recipe", "estimate"):
        from . import recipes

        return getattr(recipes, name)
    if name in __all__:
        from . import api

        globals()[name] = getattr(api, name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
