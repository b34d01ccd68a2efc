"""`estimate` and `Recipe`: measure once, and give any number of arrays the same treatment."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import machine
from .api import denoised, warn_of
from .arguments import Keywords, PerChannel, Progress, check_progress, planes_of_array, settings_of, with_signature
from .image.arrays import ChunkedArray, axes_by_names, image_of, is_labelled
from .image.planes import Planes
from .image.pool import Contribution
from .jit import guard_forks
from .pipeline.estimate import estimate_treatment
from .pipeline.recipe import check_suits, check_weights, recipe_for_all, recipe_of, settings_to_read_with
from .pipeline.recipe_file import load_recipe, options_of_recipe, recipe_bytes, save_recipe
from .pipeline.result import Advice
from .pipeline.sentence import methods_sentence, strengths_of
from .pipeline.treatment import Treatment
from .settings import Settings
from .text import one_or_all

_READ_WHOLE = 1 / 4  # of the free memory. Measuring reads hundreds of patches, and each may cost a whole chunk


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """All that was chosen and measured for a picture, to be applied to others. `estimate` and `load` make one.

    The result for a plane depends only on its own pixels and on the recipe. Specks and stripes are still found in each
    picture, by the recipe's settings. Two recipes are equal if they would save the same file.

    Examples
    --------
    >>> recipe = estimate(np.array([[0.0, 0.0, 1.0, 1.0]]), 0.1)
    >>> recipe.apply(np.array([[1.0, 1.0, 3.0, 3.0]])).round(3)
    array([[1.05, 1.05, 2.95, 2.95]])
    """

    _treatment: Treatment

    @property
    def lam(self) -> float | tuple[float, ...]:
        """The λ that is used: one per channel, if they were given or chosen that way."""
        return self._treatment.reported_lam

    @property
    def sigma(self) -> float | tuple[float, ...] | None:
        """The noise level behind an automatic λ or `refine`."""
        return self._treatment.reported_sigma

    @property
    def options(self) -> Mapping[str, Any]:
        """The keywords of `denoise` that it settles, whether they were given or guessed. A kernel is "stored"."""
        strength = one_or_all(strengths_of(self._treatment) or (1.0,))
        return MappingProxyType({"strength": strength, **options_of_recipe(self._treatment)})

    @property
    def methods(self) -> str:
        """A sentence for a paper's methods."""
        return methods_sentence(self._treatment)

    def __repr__(self) -> str:
        return f"Recipe(lam={self.lam}, sigma={self.sigma}, options={dict(self.options)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and recipe_bytes(self._treatment) == recipe_bytes(other._treatment)

    def __hash__(self) -> int:
        return hash(recipe_bytes(self._treatment))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, which `load` and the command's ``--recipe`` read. A file of that name is replaced."""
        save_recipe(self._treatment, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a file that `save` or the command's ``--save-recipe`` has written.

        Raises
        ------
        ValueError
            If the file is damaged, or has a later format than this release reads.
        """
        treatment = load_recipe(path)
        warn_of(map(Advice, treatment.notes))
        return cls(treatment)

    def apply(
        self,
        image: Any,
        *,
        axes: str | None = None,
        channel_axis: int | None = None,
        weights: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Any:
        """Denoise an array without measuring it. The keywords are those of `denoise`.

        Returns
        -------
        array
            Of the input's shape and type. A Dask array stays lazy, in chunks of whole planes or volumes with all their
            channels; `progress` is then not called. An xarray keeps its dimensions, coordinates and attributes.

        Raises
        ------
        ValueError
            If the recipe is for another kind of picture, such as one with other channels or another depth.
        """
        guard_forks()
        recipe, values = self._treatment, image.data if is_labelled(image) else image
        assert recipe.origin is not None
        check_weights(recipe, given=weights is not None)
        by_keywords = Settings(volume=recipe.origin.kind.dimensions == 3)
        described = image_of(values, _axes_of(image, axes, channel_axis), channel_axis, by_keywords)
        settings = settings_to_read_with(recipe, machine.cores() if threads is None else threads)
        planes = planes_of_array(described, settings, weights, mask)
        check_suits(recipe, planes)
        if hasattr(values, "map_blocks"):
            result = _lazily(self, values, planes, weights, mask, threads)
        else:
            result = denoised(values, planes, progress, recipe)
        return image.copy(deep=False, data=result) if is_labelled(image) else result


def _axes_of(image: Any, axes: str | None, channel_axis: int | None) -> str | None:
    return axes_by_names(image) if axes is None and channel_axis is None else axes


def _lazily(
    recipe: Recipe, array: Any, planes: Planes, weights: ArrayLike | None, mask: ArrayLike | None, threads: int | None
) -> Any:
    """For a Dask array, by its own methods, so that Dask need not be imported."""
    layout = planes.layout
    chunked = array.rechunk({axis: -1 for axis in (layout.channel, *layout.space) if axis < array.ndim})
    if threads is None and chunked.npartitions >= machine.cores():  # Dask keeps the cores busy itself
        threads = 1
    work = _BlockWork(recipe, planes.image.axes[: array.ndim], weights, threads)
    if planes.mask is None or planes.mask.shape != array.shape:  # then any mask is that of one plane or volume
        work = replace(work, plane_mask=mask)
    else:
        work = replace(work, whole_mask=planes.mask.samples[()][..., 0])
    return chunked.map_blocks(work, dtype=array.dtype, meta=np.empty((0,) * array.ndim, array.dtype))


@dataclass(frozen=True)
class _BlockWork:
    """What Dask does with each block. It can be pickled for a cluster."""

    recipe: Recipe
    axes: str
    weights: ArrayLike | None
    threads: int | None
    plane_mask: ArrayLike | None = None
    whole_mask: np.ndarray | None = None  # of the whole array's shape

    def __call__(self, block: np.ndarray, block_info: Any = None) -> np.ndarray:
        mask = self.plane_mask
        if self.whole_mask is not None:
            mask = self.whole_mask[tuple(slice(*ends) for ends in block_info[0]["array-location"])]
        return self.recipe.apply(block, axes=self.axes, weights=self.weights, mask=mask, threads=self.threads)


@with_signature
def estimate(
    image: Any,
    lam: PerChannel | str = "auto",
    *,
    axes: str | None = None,
    channel_axis: int | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[Keywords],
) -> Recipe:
    """Measure a picture as `denoise` would, and return the `Recipe` in place of the result.

    Parameters
    ----------
    image : array_like, or a list of arrays
        Several arrays are measured together, on a sample in which each counts equally, whatever their order. They may
        differ in size, but not in their channels or depth. For an xarray, the names of the dimensions give the axes.
    progress : callable, optional
        Called with the number of arrays that have been read, and the number of all.

    The other arguments are those of `denoise`, and hold for each array.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (2, 128, 128))
    >>> recipe = estimate([noisy[0], noisy[1]])
    >>> round(recipe.sigma, 1)
    0.1
    """
    guard_forks()
    check_progress(progress)
    settings = settings_of(lam, options)
    is_several = isinstance(image, list | tuple) and any(getattr(each, "ndim", 0) >= 2 for each in image)
    all_planes = []
    for array in image if is_several else [image]:
        described = image_of(array, _axes_of(array, axes, channel_axis), channel_axis, settings)
        all_planes.append(planes_of_array(described, settings, weights, mask))
    report = progress or (lambda done, total: None)
    report(0, len(all_planes))
    treatment = _for_several(all_planes, report) if is_several else _for_one(all_planes[0])
    report(len(all_planes), len(all_planes))
    warn_of(map(Advice, treatment.notes))
    return Recipe(treatment)


def _for_one(planes: Planes) -> Treatment:
    image = planes.image
    if isinstance(image.samples, ChunkedArray):
        if image.nbytes > _READ_WHOLE * machine.free_memory():
            return recipe_of(estimate_treatment(planes, planes.settings), planes)
        image.samples = image.samples.load(np.empty)
    return recipe_of(estimate_treatment(planes.all_planes(), planes.settings), planes)


def _for_several(all_planes: list[Planes], report: Progress) -> Treatment:
    def contributions() -> Iterator[tuple[str, Contribution]]:
        for number, planes in enumerate(all_planes):
            yield f"image[{number}]", Contribution.of(planes, len(all_planes))
            report(number + 1, len(all_planes))

    treatment = recipe_for_all(contributions(), all_planes[0].settings)
    assert treatment is not None
    return treatment
