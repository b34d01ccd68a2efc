"""Keep the process under its memory cap: choose from a file's header how to go through it, and take turns."""

import contextlib
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from .. import machine
from ..files.picture import Extent, FileError
from ..machine import RESERVE, SMALLEST_CAP, in_units
from ..solvers.footprint import check_factor, solver_bytes
from ..tiles.layout import SMALLEST_SIDE
from ..tiles.plane import scratch_bytes, side_for, tile_bytes
from .options import Options
from .source import depth_axis

_SAFE_SHARE = 0.75  # of free memory

# What a codec holds beside the samples: copies of them, and bytes a pixel.
_CODECS = {"PNG": (1.2, 0), "JPEG": (2, 4), "WebP": (1, 28), "GIF": (1, 32), "BMP": (2, 4), "PNM": (2, 8)}


@dataclass(frozen=True)
class Route:
    bytes: int  # to set aside
    whole: bool = False  # all planes are worked on at once
    on_disk: bool = False  # the samples stay in scratch files, and go through memory a plane or a tile at a time
    side: int | None = None  # of a tile, if planes must be cut
    scratch: int = 0  # bytes of disk


def default_cap() -> int:
    return max(int(machine.free_memory() * _SAFE_SHARE) + machine.used_memory(), SMALLEST_CAP)


def _space(extent: Extent, volume: bool) -> tuple[int, ...]:
    depth = depth_axis(extent.axes, volume)
    return (*([] if depth is None else [extent.shape[depth]]), *extent.shape[-3:-1])


def _channels(extent: Extent) -> int:
    return extent.shape[-1] * (extent.shape[extent.axes.index("C")] if "C" in extent.axes else 1)


def _working_bytes(extent: Extent, options: Options, recording: bool) -> int:
    """To solve one plane, beside its samples."""
    space = _space(extent, options.settings.volume)
    solver, pixels, channels = solver_bytes(space, options.settings), math.prod(space), _channels(extent)
    if recording:  # all channels of all planes at once, and a snapshot
        return solver * (math.prod(extent.shape) // pixels) + 4 * extent.nbytes
    return solver + pixels * (2 * channels + 20 * (channels >= 3) + 12 * bool(options.weights))


def find_route(extents: Sequence[Extent], formats: Sequence[str], options: Options, cap: int, recording: bool) -> Route:
    """`formats` are those of the input and output whose codecs need the whole picture in memory."""
    pixels = sum(math.prod(extent.shape[:-1]) for extent in extents)
    if not all(math.prod(extent.shape) > 0 for extent in extents):
        raise FileError("has no pixels; replace it with a good copy")
    if pixels > options.max_pixels:
        raise FileError(f"has {pixels:,} pixels, over the limit of {options.max_pixels:,}; raise --max-pixels")
    settings, room, stored = options.settings, cap - RESERVE, sum(extent.nbytes for extent in extents)
    spaces = [_space(extent, settings.volume) for extent in extents]
    if settings.method == "standard" and settings.linear_solver == "sparse":
        check_factor(max(spaces, key=math.prod), room)
    piece = 3 * max(extent.piece or 0 for extent in extents)
    coding = piece + max(
        (int(_CODECS.get(name, (2, 0))[0] * stored + _CODECS.get(name, (0, 0))[1] * pixels) for name in formats),
        default=0,
    )
    working = max(_working_bytes(extent, options, recording) for extent in extents)
    masks = sum(math.prod(extent.shape) for extent in extents)
    whole = stored + max(coding, working + masks)
    if whole <= room:
        return Route(whole, whole=True)

    def refusal(needed: int, remedy: str) -> FileError:
        sizes = f"{in_units(needed + RESERVE)} of memory, and {in_units(cap)}"
        return FileError(f"needs about {sizes} is allowed; raise --memory, or {remedy}")

    if recording:
        raise refusal(whole, "leave out --snapshots, --plot and --history, which tiles cannot give")
    held = stored if formats else 0
    if held + coding > room:
        raise refusal(held + coding, "use tiled TIFF or .npy for input and output, which go piece by piece")
    plane = working + max(
        math.prod(space) * _channels(e) * e.dtype.itemsize for space, e in zip(spaces, extents, strict=True)
    )
    if held + plane <= room:
        return Route(held + max(plane, coding), on_disk=not formats, scratch=stored - held)
    if any(len(space) == 3 for space in spaces):
        raise refusal(held + plane, "leave out --volume, since a volume cannot be tiled")
    side = side_for(room - held, settings)
    if side is None:
        raise refusal(held + tile_bytes(SMALLEST_SIDE, settings), "use a smaller image")
    scratch = max(scratch_bytes(space, _channels(e), settings) for space, e in zip(spaces, extents, strict=True))
    return Route(room, on_disk=not formats, side=side, scratch=stored - held + scratch)


class Gate:
    """Lets jobs in, in turn, while their needs fit together."""

    def __init__(self, room: int) -> None:
        self.room = self._free = room
        self._queue, self._changed = threading.Lock(), threading.Condition()

    @contextlib.contextmanager
    def hold(self, size: int) -> Iterator[None]:
        size = min(size, self.room)
        with self._queue, self._changed:
            self._changed.wait_for(lambda: self._free >= size)
            self._free -= size
        try:
            yield
        finally:
            with self._changed:
                self._free += size
                self._changed.notify_all()


@cache
def gate_for(cap: int) -> Gate:
    """The one gate that this process's jobs share."""
    return Gate(cap - RESERVE)
