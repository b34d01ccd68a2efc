"""Choose, from a file's header, a way through it that keeps the process under its memory cap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..base import machine
from ..base.machine import RESERVE, SMALLEST_CAP, in_units
from ..files.formats import Format
from ..files.picture import Extent, FileError
from ..solvers.footprint import check_factor, solver_bytes, stage_bytes
from .axes import Axes
from .request import Options

_SAFE_FRACTION = 0.75  # of free memory
_PIECE_COPIES = 3  # of a strip or tile while it is decoded: coded, decoded and converted
_PIPE_COPIES = 2  # of the samples, for a file that comes from a pipe or goes to one
_SNAPSHOT_COPIES = 4  # of the samples: the iterate, its layer, and what the encoder holds

# Bytes per pixel beside the solver's own.
_CHANNEL_BYTES = 2  # masks of what is missing, for each channel
_MIXING_BYTES = 20  # an opponent channel, and the answers of the two before it
_RESIDUAL_BYTES = 4  # per sample
_WEIGHT_BYTES = 12  # a weight map, as stored and as float64


@dataclass(frozen=True)
class Route:
    bytes: int  # to set aside
    whole: bool = False  # all planes are worked on at once
    on_disk: bool = False  # the samples stay in scratch files, and go through memory a plane or a tile at a time
    tiled: bool = False  # even one plane or volume is too large
    scratch: int = 0  # bytes of disk, the output's included


def default_cap() -> int:
    """In whole mebibytes, so that the summary can give it to be typed back."""
    cap = int(machine.free_memory() * _SAFE_FRACTION) + machine.used_memory()
    return max(cap >> 20 << 20, SMALLEST_CAP)


def _axes(extent: Extent, options: Options) -> Axes:
    return Axes.of(extent, options.axes, options.settings.volume)


def _working_bytes(extent: Extent, options: Options, recording: bool) -> int:
    """To solve one plane, beside its samples."""
    axes = _axes(extent, options)
    space = axes.plane_shape
    solver, pixels, channels = solver_bytes(space, options.settings), math.prod(space), axes.channels
    if recording:  # all channels of all planes at once, and a snapshot
        return solver * (math.prod(extent.shape) // pixels) + _SNAPSHOT_COPIES * extent.nbytes
    each = _CHANNEL_BYTES * channels
    if channels >= 3:
        each += _MIXING_BYTES
    each += stage_bytes(options.settings) * channels
    if options.weights or options.mask:
        each += _WEIGHT_BYTES
    return solver + pixels * each


def _coding_bytes(extents: Sequence[Extent], formats: Sequence[Format], piped: bool) -> int:
    """What reading or writing holds beside the samples."""
    stored, pixels = sum(extent.nbytes for extent in extents), sum(extent.pixels for extent in extents)
    needs = [int(each.copies * stored + each.pixel_bytes * pixels) for each in formats if not each.streams]
    if piped:
        needs.append(_PIPE_COPIES * stored)
    return _PIECE_COPIES * max(extent.piece or 0 for extent in extents) + max(needs, default=0)


def _check_size(extents: Sequence[Extent], options: Options, room: int) -> None:
    if any(math.prod(extent.shape) <= 0 for extent in extents):
        raise FileError("has no pixels; replace it with a good copy")
    pixels = sum(extent.pixels for extent in extents)
    if pixels > options.max_pixels:
        raise FileError(f"has {pixels:,} pixels, over the limit of {options.max_pixels:,}; raise --max-pixels")
    settings = options.settings
    if settings.method == "standard" and settings.linear_solver == "sparse":
        check_factor(max((_axes(extent, options).plane_shape for extent in extents), key=math.prod), room)


def _refusal(needed: int, cap: int, remedy: str) -> FileError:
    sizes = f"{in_units(needed + RESERVE)} of memory, and {in_units(cap)}"
    return FileError(f"needs about {sizes} is allowed; raise --memory, or {remedy}")


def find_route(
    extents: Sequence[Extent],
    formats: Sequence[Format],
    options: Options,
    cap: int,
    *,
    piped: bool,
    recording: bool,
    in_parts: bool = False,
) -> Route:
    """The first that fits: all at once, a plane at a time, or tiles. `formats` are the input's and the output's.

    With `in_parts`, the first is not considered.
    """
    settings, room = options.settings, cap - RESERVE
    _check_size(extents, options, room)
    stored = sum(extent.nbytes for extent in extents)
    if options.residual is not None:  # the input once more, and its difference from the result
        stored += sum(extent.nbytes + _RESIDUAL_BYTES * math.prod(extent.shape) for extent in extents)
    coding = _coding_bytes(extents, formats, piped)
    working = max(_working_bytes(extent, options, recording) for extent in extents)
    masks = sum(math.prod(extent.shape) for extent in extents)
    whole = stored + max(coding, working + masks)
    if whole <= room and not in_parts:
        return Route(whole, whole=True)
    if recording:
        raise _refusal(whole, cap, "leave out --snapshots, --plot and --history, which tiles cannot give")

    on_disk = not piped and all(each.streams for each in formats)
    held = 0 if on_disk else stored
    disk = 2 * stored if on_disk else stored  # the samples, if they are not held, and the output
    if held + coding > room:
        raise _refusal(held + coding, cap, "use tiled TIFF or .npy for input and output, which go piece by piece")
    plane = working + max(_axes(extent, options).plane_samples * extent.dtype.itemsize for extent in extents)
    if held + plane <= room:
        return Route(held + max(plane, coding), on_disk=on_disk, scratch=disk if on_disk else 0)

    from ..tiles.memory import plan_tiles, scratch_bytes

    planes = [_axes(extent, options) for extent in extents]
    if any(plan_tiles(axes.plane_shape, axes.channels, settings, room) is None for axes in planes):
        raise _refusal(held + plane, cap, "use a smaller image or kernel")
    tiles = max(scratch_bytes(axes.plane_shape, axes.channels, settings) for axes in planes)
    return Route(room, on_disk=on_disk, tiled=True, scratch=3 * stored + tiles)  # the input, the result and the output
