"""Make a recipe from one picture or from many, and check that it suits another.

A recipe is a treatment that has an `origin`. It leaves nothing to a guess, or to what a picture's file says.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..errors import SettingError
from ..image.kind import PictureKind
from ..image.planes import Planes
from ..image.pool import Contribution, Pool, pick_contributions
from ..settings import Settings
from .estimate import measured_treatment
from .treatment import Origin, Treatment


def recipe_of(treatment: Treatment, planes: Planes) -> Treatment:
    """From the treatment that was estimated for one picture."""
    if planes.image.classes and planes.settings.lam is None:
        raise SettingError("save_recipe", "has nothing to record for a map of classes; measure another picture")
    weighted = planes.weights is not None
    origin = Origin(PictureKind.as_measured(planes), 1, weighted, _guessed_nodata(treatment, planes.settings))
    return _settled(treatment, origin, planes.axis_weights)


class UnlikePicturesError(ValueError):
    """Its arguments are one line for each picture that cannot share a recipe with the others."""

    def __str__(self) -> str:
        more = f" (and {len(self.args) - 1} more are unlike the rest)" if len(self.args) > 1 else ""
        return f"{self.args[0]}{more}"


def recipe_for_all(contributions: Iterable[tuple[str, Contribution]], settings: Settings) -> Treatment | None:
    """Each comes with its picture's name. Without any, there is no recipe."""
    kinds: list[tuple[str, PictureKind]] = []

    def noting_kinds() -> Iterator[Contribution]:
        for name, contribution in contributions:
            kinds.append((name, contribution.kind))
            yield contribution

    sample = pick_contributions(noting_kinds())
    if not sample:
        return None
    kind = _shared_kind(kinds)
    pool = Pool(sample, kind.voxel_weights or sample[0].excerpts[0].axis_weights)
    treatment = measured_treatment(
        pool, settings, kind.pixel_size, declared_mosaic=pool.mosaic, pooled_shape=pool.plane_shape
    )
    weighted = pool.excerpts[0].weights is not None
    origin = Origin(kind, len(kinds), weighted, _guessed_nodata(treatment, settings))
    return _settled(treatment, origin, pool.axis_weights)


def _shared_kind(named: list[tuple[str, PictureKind]]) -> PictureKind:
    shared = PictureKind.commonest(kind for _, kind in named)
    differences = [(name, shared.difference(kind)) for name, kind in sorted(named, key=lambda pair: pair[0])]
    typical = next(name for name, difference in differences if difference is None)
    lines = [
        f"{name} cannot share a recipe with {typical}: that has {difference[0]}, and it has {difference[1]}; "
        "treat it separately"
        for name, difference in differences
        if difference is not None
    ]
    if lines:
        raise UnlikePicturesError(*lines)
    return shared


def _guessed_nodata(treatment: Treatment, asked: Settings) -> bool:
    return asked.nodata is None and treatment.settings.nodata is not None


def _settled(treatment: Treatment, origin: Origin, axis_weights: tuple[float, ...] | None) -> Treatment:
    asked = treatment.settings
    if axis_weights is None and origin.kind.dimensions == 3:  # or another file's voxel size would count
        axis_weights = (1.0, 1.0, 1.0)
    settings = replace(
        asked,
        color=treatment.color,
        noise=treatment.noise,
        specks=treatment.specks,
        bayer=asked.bayer if treatment.period is None else True,
        axis_weights=axis_weights if origin.kind.dimensions == asked.dimensions else asked.axis_weights,
        threads=None,
    )
    return replace(treatment, settings=settings, span=origin.kind.span, origin=origin)


def settings_to_read_with(recipe: Treatment, threads: int | None) -> Settings:
    """For `Planes`. Padding that was guessed has a stage, and so does not overrule a file's own no-data value."""
    assert recipe.origin is not None
    nodata = None if recipe.origin.guessed_nodata else recipe.settings.nodata
    return replace(recipe.settings, nodata=nodata, threads=threads)


def check_weights(recipe: Treatment, *, given: bool) -> None:
    """A recipe cannot hold a map of weights, but its λ was chosen for one."""
    assert recipe.origin is not None
    if recipe.origin.weighted and not given:
        raise SettingError("weights", "is missing, and the recipe was made with a map of weights; give that again")


def check_suits(recipe: Treatment, planes: Planes) -> None:
    """It reads no pixels."""
    assert recipe.origin is not None
    if planes.image.classes and recipe.chose_lam:
        return
    wanted, own = recipe.origin.kind, PictureKind.of(planes)
    if recipe.color == "rgb":  # channels that stay apart are treated alike, whether or not they are colours
        wanted, own = replace(wanted, rgb=False), replace(own, rgb=False)
    difference = wanted.difference(own)
    if recipe.period is not None and min(planes.shape[-2:]) < recipe.period:
        difference = f"a mosaic of {recipe.period}×{recipe.period} pixels", "fewer"
    if difference is not None:
        cause = f"is for pictures with {difference[0]}, and this one has {difference[1]}"
        raise SettingError("recipe", f"{cause}; make a recipe from a picture like this one")
