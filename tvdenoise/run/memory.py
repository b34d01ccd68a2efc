"""Choose, from a file's header, a way through it that keeps the process under its memory cap, and set that aside."""

import bisect
import contextlib
import itertools
import math
import shutil
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import machine
from ..errors import FileError
from ..image.image import Image
from ..image.planes import Layout
from ..image.storage import DiskArray, LazyArray, Samples
from ..io import limits
from ..io.formats import FORMATS, Format
from ..io.output import folder_mode
from ..io.paths import is_stream
from ..io.picture import Picture
from ..io.temporary import scratch_folder
from ..machine import MEBIBYTE, RESERVE, SMALLEST_CAP, in_units
from ..pipeline.estimate import wanted_stages
from ..pipeline.stage import stage_bytes
from ..pipeline.treatment import model_for
from ..settings import Settings
from .executor import current_executor
from .options import FileOptions
from .retype import working_type

_SAFE_FRACTION = 0.75  # of free memory
_PIECE_COPIES = 3  # of a strip or tile while it is decoded: coded, decoded and converted
_REWRITING_COPIES = 4  # of a piece while it is encoded: as it is made, in the file's form, coded, and the coder's own
_FILE_COPIES = 2  # of a file that is read whole: as it is, and its parts
_PIPE_COPIES = 2  # of the samples, for a file that comes from a pipe or goes to one
_SNAPSHOT_COPIES = 4  # of the samples: the iterate, its image, and what the encoder holds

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


class Demands(NamedTuple):
    """What a file's way through a run asks for, beside the options."""

    formats: Sequence[Format] = ()  # the input's and the output's
    piped: bool = False  # it comes from a pipe or goes to one
    recording: bool = False  # snapshots, a plot or a history
    in_parts: bool = False  # it is to be shared among workers, even if it would fit whole


def default_cap() -> int:
    """In whole mebibytes, so that the summary can give it to be typed back."""
    cap = int(machine.free_memory() * _SAFE_FRACTION) + machine.used_memory()
    return max(cap >> 20 << 20, SMALLEST_CAP)


def _sample_bytes(image: Image, options: FileOptions) -> int:
    """For a new type, those of the stored, the working and the final sample together."""
    stored = image.samples.dtype
    if options.dtype is None:
        return stored.itemsize
    wanted = np.dtype(options.dtype)
    return stored.itemsize + working_type(stored, wanted).itemsize + wanted.itemsize


def _working_bytes(layout: Layout, sample_bytes: int, options: FileOptions, recording: bool) -> int:
    """To solve one plane, beside its samples."""
    settings, space, channels = options.settings, layout.plane_shape, layout.channels
    solver = model_for(settings).method(settings, len(space)).bytes_needed(space, settings)
    pixels, samples = math.prod(space), math.prod(layout.shape)
    if recording:  # all channels of all planes at once, and a snapshot
        return solver * (samples // pixels) + _SNAPSHOT_COPIES * samples * sample_bytes
    stages = wanted_stages(settings)
    each = (_CHANNEL_BYTES + stage_bytes(stages)) * channels
    if channels >= 3:
        each += _MIXING_BYTES
    if options.weights or options.mask:
        each += _WEIGHT_BYTES
    return solver + pixels * each + sum(stage.back_bytes(space) for stage in stages)


def _coding_bytes(picture: Picture, stored: int, options: FileOptions, demands: Demands) -> int:
    """What reading or writing holds beside the samples, which take `stored` bytes."""
    wholes = [each for each in demands.formats if not each.streams]
    needs = [int(each.copies * stored + each.pixel_bytes * picture.pixels) for each in wholes]
    if demands.piped:
        needs.append(_PIPE_COPIES * stored)
    if picture.original is not None and not FORMATS[picture.format].streams:
        needs.append(_FILE_COPIES * picture.original.size)
    arrays = [array for image in picture.images for array in (image.samples, image.mask)]
    lazy = [array for array in arrays if isinstance(array, LazyArray)]
    read = _PIECE_COPIES * max((each.piece_bytes for each in lazy), default=0)
    written = 0
    if demands.formats and demands.formats[-1].name == picture.format:
        itemsize = max(np.dtype(options.dtype or image.samples.dtype).itemsize for image in picture.images)
        written = _REWRITING_COPIES * picture.rewritten_at_once * itemsize
    return max(read, written) + max(needs, default=0)


@dataclass(frozen=True)
class _Needs:
    """Of one file, in bytes."""

    layouts: list[Layout]  # of its images
    settings: Settings
    demands: Demands
    metadata: int
    stored: int  # for the samples
    coding: int
    whole: int  # to work on all planes at once, with the samples and their coding
    plane: int  # to work on one, beside the samples

    @classmethod
    def of(cls, picture: Picture, options: FileOptions, demands: Demands) -> "_Needs":
        layouts = [Layout.of(image.with_axes(options.axes), options.settings.volume) for image in picture.images]
        sized = list(zip(layouts, (_sample_bytes(image, options) for image in picture.images), strict=True))
        samples = sum(math.prod(layout.shape) for layout in layouts)
        stored = sum(math.prod(layout.shape) * size for layout, size in sized)
        coding = _coding_bytes(picture, stored, options, demands)
        if options.residual is not None:  # the input once more, and its difference from the result
            stored += stored + _RESIDUAL_BYTES * samples
        stored += sum(math.prod(image.mask.shape) for image in picture.images if image.mask is not None)
        if demands.piped and picture.needs_original and picture.original is not None:
            stored += picture.original.size
        working = max(_working_bytes(layout, size, options, demands.recording) for layout, size in sized)
        whole = stored + max(coding, working + samples)  # with a mask of what is missing
        plane = working + max(math.prod(layout.plane_shape) * layout.channels * size for layout, size in sized)
        return cls(layouts, options.settings, demands, limits.held(), stored, coding, whole, plane)

    @property
    def on_disk(self) -> bool:
        """Whether the samples can stay in scratch files."""
        return not self.demands.piped and all(each.streams for each in self.demands.formats)

    @property
    def held(self) -> int:
        """For the samples, unless all planes are worked on at once."""
        return 0 if self.on_disk else self.stored

    def route_under(self, cap: int) -> Route | None:
        """The first that fits: all at once, a plane at a time, or tiles."""
        room = cap - RESERVE - self.metadata
        if self.whole <= room and not self.demands.in_parts:
            return Route(self.metadata + self.whole, whole=True)
        if self.demands.recording or self.held + self.coding > room:
            return None
        if self.held + self.plane <= room:
            disk = 2 * self.stored if self.on_disk else 0  # the samples and the output
            return Route(self.metadata + self.held + max(self.plane, self.coding), on_disk=self.on_disk, scratch=disk)
        from .tiles.layout import plan_tiles, scratch_bytes

        settings, stages = self.settings, wanted_stages(self.settings)
        if any(plan_tiles(each.plane_shape, each.channels, settings, stages, room) is None for each in self.layouts):
            return None
        tiles = max(scratch_bytes(each.plane_shape, each.channels, settings) for each in self.layouts)
        disk = 3 * self.stored + tiles  # the input, the result and the output
        return Route(cap - RESERVE, on_disk=self.on_disk, tiled=True, scratch=disk)

    def refusal(self, cap: int) -> FileError:
        """It names the least cap under which there is a route."""
        enough = RESERVE + self.metadata + self.whole + self.plane
        caps = range(cap, enough + MEBIBYTE, MEBIBYTE)
        least = cap + MEBIBYTE * bisect.bisect_left(caps, True, key=lambda each: self.route_under(each) is not None)
        if self.demands.recording:
            remedy = "leave out --snapshots, --plot and --history, which tiles cannot give"
        elif RESERVE + self.metadata + self.held + self.coding <= cap:
            remedy = "use a smaller image or kernel"
        elif self.on_disk:
            remedy = "save it in smaller chunks, or as an uncompressed TIFF"
        else:
            remedy = "use tiled TIFF or .npy for input and output, which go piece by piece"
        sizes = f"{in_units(least)} of memory, and {in_units(cap)}"
        return FileError(f"needs about {sizes} is allowed; raise --memory, or {remedy}")


def find_route(picture: Picture, options: FileOptions, cap: int, demands: Demands) -> Route:
    """From the header alone."""
    needs, settings = _Needs.of(picture, options, demands), options.settings
    largest = max((layout.plane_shape for layout in needs.layouts), key=math.prod)
    model_for(settings).method(settings, len(largest)).check_fits(largest, settings, cap - RESERVE)
    route = needs.route_under(cap)
    if route is None:
        raise needs.refusal(cap)
    return route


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


class Allotment:
    """What a file has been given: threads, and room for its samples, in memory or in a scratch folder."""

    def __init__(self, route: Route, threads: int, scratch: Path | None) -> None:
        self.route, self.threads, self.scratch = route, threads, scratch
        self._names = (f"array{number}" for number in itertools.count())

    def new_path(self) -> Path:
        assert self.scratch is not None
        return self.scratch / next(self._names)

    def disk_array(self, shape: tuple[int, ...], dtype: np.dtype) -> DiskArray:
        return DiskArray.create(self.new_path(), shape, dtype)

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype) -> Samples:
        return self.disk_array(shape, dtype) if self.route.on_disk else np.empty(shape, dtype)


@contextlib.contextmanager
def allot(route: Route, cores: int, output: Path) -> Iterator[Allotment]:
    """Wait until the route's memory is free. Any scratch files go in a hidden folder beside the output."""
    executor = current_executor()
    gate = gate_for(executor.cap)
    # A file that leaves no memory for others gets their cores too.
    threads = max(1, cores // executor.sharers, round(cores * route.bytes / gate.room))
    with gate.hold(route.bytes):
        if not route.scratch:
            yield Allotment(route, threads, None)
            return
        import tempfile

        folder = Path(tempfile.gettempdir()) if is_stream(output) else output.parent
        with scratch_folder(folder, folder_mode()) as scratch:
            _check_disk(route.scratch, folder)
            yield Allotment(route, threads, scratch)


def _check_disk(needed: int, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        sizes = f"{machine.in_units(needed)} of disk in {folder}, which has {machine.in_units(free)}"
        raise FileError(f"needs about {sizes}; free some, write to another disk, or raise --memory")
