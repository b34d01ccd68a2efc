"""`--slices`: several files that are one stack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..files import convert, formats
from ..files.picture import Encoding, Extent, FileError, Layer, Picture, Samples
from . import residual
from .errors import describe
from .file import FileJob
from .inputs import open_input
from .request import Task

_SLICE_COPIES = 4  # that a codec may hold of the one slice that it reads or writes


class SlicesJob(FileJob):
    """Reads the slices into one layer, and writes each back with its own format and metadata."""

    def _read(self) -> tuple[Picture, str]:
        self.stack: Samples | None = None
        self.pictures: list[Picture] = []  # without their samples
        for number, member in enumerate(self.task.slices):
            picture = self._read_slice(member)
            layer, stack = picture.layers[0], self.stack
            assert stack is not None
            if self.pictures and not _alike(layer, self.pictures[0].layers[0]):
                raise FileError(f"has another depth or colour model than the slice {member.input}; make them alike")
            stack[number] = layer.samples[()]
            layer.samples = layer.samples[:0].copy()
            self.pictures.append(picture)
        assert self.stack is not None
        first = self.pictures[0]
        return replace(first, layers=[replace(first.layers[0], samples=self.stack, axes="Z")]), ""

    def _read_slice(self, member: Task) -> Picture:
        def admit(extents: Sequence[Extent]) -> None:
            extent = extents[0]._replace(shape=extents[0].shape[-3:])
            if len(extents) > 1 or extents[0].pixels != extent.pixels:
                raise FileError("has several pages, and a slice has one; leave out --slices")
            if self.stack is None:
                whole = Extent((len(self.task.slices), *extent.shape), extent.dtype, "Z", _SLICE_COPIES * extent.nbytes)
                on_disk = self._admit([], [whole])
                self.stack = self.storage.allocate(whole) if on_disk is None else on_disk[0]
            elif extent.shape != self.stack.shape[1:] or extent.dtype.name != self.stack.dtype.name:
                first = _described(self.stack.shape[1:], self.stack.dtype.name)
                raise FileError(
                    f"is {_described(extent.shape, extent.dtype.name)}, and the first is {first}; make them alike"
                )

        try:
            with open_input(member.input) as file:
                picture = formats.read(file, admit)
            if self.options.dtype is None:
                convert.check(picture, _extension(member, picture))
        except (FileError, OSError) as error:
            raise FileError(f"in its stack, {member.input} {describe(error, member.input)}") from error
        return picture

    def _check_format(self, picture: Picture, extension: str) -> None:
        if self.options.dtype is not None:
            for member, own in zip(self.task.slices, self.pictures, strict=True):
                convert.check_type(np.dtype(self.options.dtype), _extension(member, own))

    def _write_residual(self, removed: Picture) -> None:
        stack = removed.layers[0]
        for number, member in enumerate(self.task.slices):
            if member.residual is not None and not member.skip:
                own = replace(removed, layers=[replace(stack, samples=stack.samples[number], axes="")])
                residual.write(own, member.residual, formats.extension_of(member.residual))

    def _write(self, picture: Picture, extension: str, encoding: Encoding) -> None:
        self.input.close()
        stack = picture.layers[0]
        for number, (member, own) in enumerate(zip(self.task.slices, self.pictures, strict=True)):
            if not member.skip:
                layer = replace(stack, samples=stack.samples[number], axes="", voxel=own.layers[0].voxel)
                self._write_to(
                    member, replace(own, layers=[layer], retyped=picture.retyped), _extension(member, own), encoding
                )


def _extension(member: Task, picture: Picture) -> str:
    return member.extension or formats.FORMATS[picture.format].extensions[0]


def _alike(layer: Layer, first: Layer) -> bool:
    meanings = [(each.span, each.model, each.extras, each.inverted, repr(each.nodata)) for each in (layer, first)]
    return meanings[0] == meanings[1]


def _described(shape: tuple[int, ...], dtype: str) -> str:
    rows, columns, samples = shape
    return f"{columns}×{rows} {dtype}" + ("" if samples == 1 else f" with {samples} samples")
