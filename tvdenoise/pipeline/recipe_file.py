"""A recipe as JSON. This is a stored format, described in docs/recipes.md: every later release must read it.

It is data only. Nothing in it is run, and it names no other file.
"""

import os
from dataclasses import replace
from pathlib import Path

from .. import __version__
from ..entries import Entry, EntryError, json_text
from ..errors import SettingError
from ..image.kind import PictureKind
from ..io.output import replacing
from ..options import Count, Flag, Numbers, kinds_of, per_channel
from ..settings import GAUSSIAN, Psf, Settings
from ..text import one_or_all, printable
from .sentence import methods_sentence, strengths_of
from .stage import Stage
from .stages import STAGES
from .stages.padding import PaddingSetAside
from .treatment import Origin, Treatment, model_for

FORMAT = 1
# The options that it settles. The others are its `lam`, those that only guided λ, and the threads.
OPTIONS = (
    *("color", "tv", "volume", "axis_weights", "noise", "specks", "fill", "destripe", "bayer", "nodata", "refine"),
    *("psf", "soft", "roughness", "background", "saturation", "method", "tol", "max_iter", "rho", "linear_solver"),
)
_ENTRIES = ("format", "version", "methods", "comment", "lam", "options", "made_for", "measured")
_MADE_FOR = ("channels", "channel_names", "rgb", "white", "dimensions", "voxel_weights", "pixel_size", "weights")
_MEASURED = ("pictures", "sigma", "automatic_lam", "mosaic_period", "kernel", "deconvolution")
_STORED_KERNEL = "stored"  # as `psf`, it stands for `measured.kernel`
_LONGEST_PERIOD = 8  # of any mosaic that is recognised


def save_recipe(recipe: Treatment, path: Path) -> None:
    with replacing(path) as file:
        file.write(recipe_bytes(recipe))


def recipe_bytes(recipe: Treatment) -> bytes:
    assert recipe.origin is not None
    kind, options = recipe.origin.kind, options_of_recipe(recipe)
    kernel = None
    if recipe.settings.psf is not None and options["psf"] == _STORED_KERNEL:
        kernel = recipe.settings.psf.kernels
    if recipe.origin.guessed_nodata:  # it is under `padding`
        options["nodata"] = None
    records = {stage.entry: stage.record() for stage in recipe.stages}
    content = {
        "format": FORMAT,
        "version": __version__,
        "methods": methods_sentence(recipe),
        "lam": recipe.reported_lam,
        "options": options,
        "made_for": {
            "channels": kind.channels,
            "channel_names": kind.channel_names or None,
            "rgb": kind.rgb,
            "white": round(kind.span),
            "dimensions": kind.dimensions,
            "voxel_weights": kind.voxel_weights,
            "pixel_size": kind.pixel_size,
            "weights": recipe.origin.weighted,
        },
        "measured": {
            "pictures": recipe.origin.pictures,
            "sigma": recipe.sigmas,
            "automatic_lam": recipe.automatic_lams,
            "mosaic_period": recipe.period,
            **{stage.entry: records.get(stage.entry) for stage in STAGES if stage.entry is not None},
            "deconvolution": recipe.model.record(),
            "kernel": kernel,
        },
    }
    return f"{json_text(content)}\n".encode(errors="backslashreplace")  # a channel's name may be damaged text


def options_of_recipe(recipe: Treatment) -> dict[str, object]:
    """By the library's keywords."""
    settings = recipe.settings
    options = {name: getattr(settings, name) for name in OPTIONS}
    options.update({name: one_or_all(options[name]) for name in ("soft", "roughness", "background")})
    options.update(tol=float(settings.tol), destripe=recipe.destripe)
    if settings.psf is not None:
        options["psf"] = settings.psf.text if settings.psf.text.startswith(GAUSSIAN) else _STORED_KERNEL
    return options


def load_recipe(path: str | os.PathLike[str]) -> Treatment:
    """It raises an OSError, or a SettingError that says what is wrong in the file."""
    data = Path(path).read_bytes()
    try:
        content = Entry.parse(data)
        _check_format(content, path)
        return _recalled(content)
    except EntryError as error:
        complaint = f"{path}: {error}; correct that, or save the recipe again"
        raise SettingError("recipe", printable(complaint)) from None


def _check_format(content: Entry, path: str | os.PathLike[str]) -> None:
    if not isinstance(content.value, dict) or "format" not in content.value:
        complaint = f"{path}: is JSON but no recipe; give a file that --save-recipe or Recipe.save has written"
        raise SettingError("recipe", printable(complaint))
    if (found := content["format"].checked(Count())) > FORMAT:
        cause = f"has format {found}, and tvdenoise {__version__} reads only format {FORMAT}"
        raise SettingError("recipe", printable(f"{path}: {cause}; upgrade tvdenoise"))


def _recalled(content: Entry) -> Treatment:
    content.check_names(_ENTRIES)
    measured, kind = content["measured"], _kind_in(content["made_for"])
    measured.check_names([*_MEASURED, *(stage.entry for stage in STAGES if stage.entry is not None)])
    try:
        recipe = _without_stages(content, kind)
        model = model_for(recipe.settings).recall(measured["deconvolution"], recipe.settings, kind.channels)
    except SettingError as error:
        place = "lam" if error.name in ("lam", "strength") else f"options.{error.name}"
        raise EntryError(f"{place} {error.complaint}") from None
    recipe = replace(recipe, model=model)
    for stage_type in STAGES:
        entry = Entry(None) if stage_type.entry is None else measured[stage_type.entry]
        stage = stage_type.recall(entry, recipe) if stage_type.is_wanted(recipe.settings) else None
        recipe = recipe if stage is None else _with_stage(recipe, stage)
    is_own_wording = content["version"].value == __version__
    if content["methods"].value != methods_sentence(recipe) and is_own_wording:
        stale = "the recipe's methods sentence does not match its settings"
        return replace(recipe, notes=(f"{stale}; save the recipe again to renew it",))
    return recipe


def _with_stage(recipe: Treatment, stage: Stage) -> Treatment:
    assert recipe.origin is not None
    if isinstance(stage, PaddingSetAside) and recipe.settings.nodata is None:
        settings = replace(recipe.settings, nodata=stage.value)
        recipe = replace(recipe, settings=settings, origin=recipe.origin._replace(guessed_nodata=True))
    return replace(recipe, stages=(*recipe.stages, stage))


def _without_stages(content: Entry, kind: PictureKind) -> Treatment:
    measured, lams = content["measured"], content["lam"].checked(Numbers())
    settings = _settings_in(content, kind, lams if measured["automatic_lam"].is_null else None)
    if settings.color == "opponent" and not kind.rgb:
        raise SettingError("color", "opponent needs RGB pictures")
    if settings.bayer and kind.channels > 1:
        raise SettingError("bayer", "needs pictures of one channel")
    period, sigma, automatic = measured["mosaic_period"], measured["sigma"], measured["automatic_lam"]
    weighted = content["made_for"]["weights"].checked(Flag())
    recipe = Treatment(
        settings,
        settings.color,
        per_channel("lam", lams, kind.channels),
        period=period.checked(Count(least=2, most=_LONGEST_PERIOD)) if settings.bayer else None,
        automatic_lams=None if automatic.is_null else automatic.numbers(kind.channels),
        sigmas=None if sigma.is_null else sigma.numbers(kind.channels),
        span=kind.span,
        origin=Origin(kind, measured["pictures"].checked(Count()), weighted, guessed_nodata=False),
    )
    return replace(recipe, settings=replace(settings, strength=strengths_of(recipe) or 1.0))


def _settings_in(content: Entry, kind: PictureKind, given_lams: tuple[float, ...] | None) -> Settings:
    options, kinds = content["options"], kinds_of(Settings)
    options.check_names(OPTIONS)
    given = {
        name: options[name].checked(kinds[name]) for name in OPTIONS if name != "psf" and not options[name].is_null
    }
    for name in ("color", "noise", "specks"):
        if given.get(name, "auto") == "auto":
            raise options[name].wrong("must be named, since a recipe guesses nothing")
    dimensions = 3 if given.get("volume") else 2
    if dimensions < kind.dimensions:
        raise options["volume"].wrong("must be true, since the recipe was made for volumes")
    psf, tol = _psf_in(options["psf"], content["measured"]["kernel"], kind.channels, dimensions), given.pop("tol", None)
    settings = Settings(given_lams, psf=psf, **given)
    is_usual = tol in (None, settings.tol)  # then the summary does not name it
    return settings if is_usual else replace(settings, tol=tol)


def _psf_in(name: Entry, kernel: Entry, channels: int, dimensions: int) -> Psf | None:
    if name.is_null:
        return None
    if name.value == _STORED_KERNEL:
        kernels = kernel.array(1 + dimensions, signed=True)
        if len(kernels) not in (1, channels) or not (kernels.reshape(len(kernels), -1).sum(axis=1) > 0).all():
            raise kernel.wrong("must hold one kernel, or one for each channel, each with a sum above 0")
        return Psf(_STORED_KERNEL, kernels=kernels)
    if not (isinstance(name.value, str) and name.value.startswith(GAUSSIAN)):
        raise name.wrong(f'must be null, "{_STORED_KERNEL}" or "{GAUSSIAN}SIGMA", since a recipe names no other file')
    from ..deconvolution.psf import resolved  # only a recipe with a blur needs that folder

    return resolved(Psf(name.value), dimensions)


def _kind_in(entry: Entry) -> PictureKind:
    entry.check_names(_MADE_FOR)
    channels, dimensions = entry["channels"].checked(Count()), entry["dimensions"].checked(Count(least=2, most=3))
    names, voxel, sizes = entry["channel_names"], entry["voxel_weights"], entry["pixel_size"]
    rgb = entry["rgb"].checked(Flag())
    if rgb and channels < 3:
        raise entry["rgb"].wrong("needs at least 3 channels")
    return PictureKind(
        channels,
        rgb,
        entry["white"].number(),
        dimensions,
        channel_names=() if names.is_null else tuple(str(each.value) for each in names.each(channels)),
        voxel_weights=None if voxel.is_null else tuple(each.number() for each in voxel.each(3)),
        pixel_size=None if sizes.is_null else tuple(None if each.is_null else each.number() for each in sizes.each(3)),
    )
