"""Estimate and restore one image of a file by its route: all at once, a plane at a time, or in tiles."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..image.image import Image
from ..image.planes import Map, Planes
from ..image.stack import Index, Source, Stack, everything
from ..image.storage import Samples, SharedArray, copy_of
from ..jit import clock
from ..pipeline.estimate import estimate_treatment
from ..pipeline.restore import Watch, restore
from ..pipeline.result import Result
from ..pipeline.review import Review
from ..pipeline.treatment import Treatment
from .executor import current_executor
from .memory import Allotment


class Restored(NamedTuple):
    result: Result
    estimating_seconds: float
    lam_over_noise: float | None  # if a given λ is several times what the noise calls for


def restore_image(
    image: Image,
    planes: Planes,
    room: Allotment,
    recipe: Treatment | None = None,
    *,
    reviewed: bool = False,
    record: Callable[[Stack, Treatment], Watch] | None = None,
) -> Restored:
    """Replace the image's samples, which `planes` reads, by the result. `record` makes a watch for the iterations.

    With a `recipe`, nothing is estimated. An automatic choice is always reviewed, and a given λ only on request.
    """
    source: Source = planes.all_planes() if room.route.whole else planes
    began = clock()
    treatment = estimate_treatment(source, planes.settings, image, recipe)
    seconds = max(clock() - began, 0.0)
    review = Review(planes, source, treatment) if reviewed or treatment.chose_lam else None
    lam_over_noise = None if review is None else review.lam_over_noise()

    if isinstance(source, Stack):
        watch = Watch(current_executor().progress) if record is None else record(source, treatment)
        result = restore(treatment, source, source.samples, watch=watch)
        planes.store(None, everything(planes), source.samples, image.samples)
    elif room.route.tiled:
        result = _in_tiles(image, planes, treatment, room)
    else:
        result = _plane_by_plane(planes, treatment, room)
    image.samples = planes.image.samples
    return Restored(result if review is None else result.with_advice(review.advice(source)), seconds, lam_over_noise)


def _restore_plane(planes: Planes, treatment: Treatment, target: Samples, plane: Index) -> Result:
    stack = planes.crop(plane, everything(planes))
    result = restore(treatment, stack, stack.samples, watch=Watch(current_executor().progress), more_may_follow=True)
    planes.store(plane, everything(planes), stack.samples, target)
    return result


def _plane_by_plane(planes: Planes, treatment: Treatment, room: Allotment) -> Result:
    executor, target = current_executor(), planes.image.samples
    if isinstance(target, SharedArray):
        target = _shared_target(planes, planes.shape, room)
    else:
        executor = executor.here
    work = partial(_restore_plane, planes, treatment, target)
    results = executor.gather(work, list(np.ndindex(planes.planes)), room.route.bytes)
    planes.image.samples = target
    return Result.of_parts(results)


def _in_tiles(image: Image, planes: Planes, treatment: Treatment, room: Allotment) -> Result:
    """Tiles need all the memory and may be solved elsewhere, so whatever they read is first moved to disk."""
    from .tiles.tiler import Tiler, block_shape

    was_in_memory = isinstance(image.samples, np.ndarray)
    holders: list[Image | Map | None] = [planes.image, planes.weights, planes.mask]
    for holder in holders:
        if holder is not None and isinstance(holder.samples, np.ndarray):
            holder.samples = copy_of(holder.samples, room.disk_array)
    image.samples = planes.image.samples  # under --axes they are two, and neither may hold on to the memory
    target: Samples
    if isinstance(image.samples, SharedArray):
        target = _shared_target(planes, block_shape(planes.shape, planes.channels), room)
    else:
        target = room.disk_array(image.samples.shape, image.samples.dtype)
    assert room.scratch is not None
    tiler = Tiler(planes, treatment, target, room.scratch / "tiles")
    results = [tiler.restore(plane) for plane in np.ndindex(planes.planes)]
    planes.image.samples = target[()] if was_in_memory else target
    return Result.of_parts(results)


def _shared_target(planes: Planes, block: tuple[int, ...], room: Allotment) -> SharedArray:
    """A scratch array in which each worker's part of the result, a block of one plane, is a file of its own."""
    layout, samples = planes.layout, planes.image.samples
    assert isinstance(samples, SharedArray)
    unit = [1 if axis in layout.planes else size for axis, size in enumerate(layout.shape)]
    for axis, side in zip(layout.space, block, strict=True):
        unit[axis] = side
    return samples.empty_like(room.new_path(), tuple(unit))
