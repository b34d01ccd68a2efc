"""`--slices`: several files that are read as one stack, and written back each with its own format and metadata."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import stopping
from ..errors import FileError, describe
from ..image.image import Image
from ..image.storage import DecodedInPieces, Samples
from ..io import formats, limits
from ..io.picture import Picture
from .plan import Task

_SLICE_COPIES = 4  # that a codec may hold of the one slice that it reads or writes


def open_slices(members: Sequence[Task]) -> Picture:
    """From the header of the first. Once it is loaded, its `native` lists each slice's own picture."""
    with _blaming(members[0]), formats.open_picture(members[0].input) as first:
        plane = _only_plane(first)
    limits.check_pixels(len(members) * plane.pixels)
    pictures: list[Picture] = []
    shape, piece = (len(members), *plane.samples.shape[-3:]), _SLICE_COPIES * plane.nbytes
    samples = DecodedInPieces(shape, plane.samples.dtype, partial(_read_slices, members, pictures), piece)
    stack = replace(plane, samples=samples, axes="ZYXS")

    def note_what_the_pixels_told() -> None:
        stack.classes, stack.mask = pictures[0].images[0].classes, pictures[0].images[0].mask

    return Picture(first.format, [stack], first.metadata, native=pictures, after_loading=[note_what_the_pixels_told])


def _read_slices(members: Sequence[Task], pictures: list[Picture], stack: Samples) -> None:
    for number, member in enumerate(members):
        stopping.check()
        with _blaming(member), formats.open_picture(member.input) as picture:
            image = _only_plane(picture)
            own, first = (_described(each.shape[-3:], each.dtype.name) for each in (image.samples, stack))
            if own != first:
                raise FileError(f"is {own}, and the first is {first}; make them alike")
            if pictures and not _alike(image, pictures[0].images[0]):
                raise FileError("has another depth or colour model than the first; make them alike")
            formats.load(picture)
        stack[number] = image.samples[()].reshape(*stack.shape[1:-1], -1)
        image.samples = np.broadcast_to(np.zeros((), stack.dtype), image.samples.shape)  # only the shape is kept
        pictures.append(picture)


def files_of(task: Task, picture: Picture) -> Iterator[tuple[Task, Picture]]:
    """Each file that is to be written, with its own part of the picture. Unless it has slices, that is one."""
    if not task.slices:
        yield task, picture
        return
    stack = picture.images[0]
    for number, member in enumerate(task.slices):
        if member.skip:
            continue
        if picture.native is None:  # a residual, which has no metadata to keep
            yield member, replace(picture, images=[replace(stack, samples=stack.samples[number], axes="YXS")])
            continue
        own = picture.native[number]
        samples = stack.samples[number].reshape(own.images[0].samples.shape)
        image = replace(stack, samples=samples, axes=own.images[0].axes, voxel=own.images[0].voxel)
        yield member, replace(own, images=[image], retyped=picture.retyped)


@contextlib.contextmanager
def _blaming(member: Task) -> Iterator[None]:
    try:
        yield
    except (FileError, OSError) as error:
        raise FileError(f"in its stack, {member.input} {describe(error, member.input)}") from error


def _only_plane(picture: Picture) -> Image:
    if len(picture.images) > 1 or picture.images[0].plane_count > 1:
        raise FileError("has several pages, and a slice has one; leave out --slices")
    return picture.images[0]


def _alike(image: Image, first: Image) -> bool:
    meanings = [(each.span, each.model, each.extras, each.inverted, repr(each.nodata)) for each in (image, first)]
    return meanings[0] == meanings[1]


def _described(shape: tuple[int, ...], dtype: str) -> str:
    rows, columns, samples = shape
    return f"{columns}×{rows} {dtype}" + ("" if samples == 1 else f" with {samples} samples")
