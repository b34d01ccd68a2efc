"""What runs on the worker threads. Nothing here touches napari or Qt."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import psutil

import tvdenoise

from .calls import Call, Measurement, span_of
from .layers import Place, colours_of


@dataclass(eq=False)
class Previewer:
    """Previews one layer under one choice of dimensions and noise. Only one thread may use it at a time."""

    array: Any
    asked: Call
    measurement: Measurement | None = None
    _place: Place | None = None
    _pixels: np.ndarray = field(default_factory=lambda: np.empty(0))
    _last: tvdenoise.Solution | None = None

    def measured_at(self, place: Place) -> Measurement:
        """The first place with noise decides, since the first slice of a stack is often blank."""
        if place != self._place:
            self._pixels, self._last = place.read(self.array), None
            if self.measurement is None or not self.measurement.found_noise:
                self.measurement = Measurement.of(self._colours, self.asked)
            self._place = place
        assert self.measurement is not None
        return self.measurement

    @property
    def _colours(self) -> np.ndarray:
        return colours_of(self._pixels, self.asked.channel_axis is not None)

    def plane(self, place: Place, call: Call) -> np.ndarray:
        """The result at the place that was last measured, in the layer's own type."""
        self._last = tvdenoise.solve(self._colours, warm_start=self._last, **call.keywords())
        values, shown = self._last.image, self._pixels
        if place.volume:
            values, shown = values[place.slice_in_slab], shown[place.slice_in_slab]
        if shown.dtype.kind in "iu":
            values *= span_of(shown.dtype)
            np.rint(values, out=values).clip(np.iinfo(shown.dtype).min, np.iinfo(shown.dtype).max, out=values)
        result = shown.copy()
        colours_of(result, call.channel_axis is not None)[...] = values > 0.5 if shown.dtype == bool else values
        return result


class Request(NamedTuple):
    previewer: Previewer
    place: Place
    strength: float
    refine: bool


class Preview(NamedTuple):
    request: Request
    call: Call
    found_noise: bool
    plane: np.ndarray


def preview(request: Request) -> Preview:
    measurement = request.previewer.measured_at(request.place)
    call = measurement.at(request.strength, refine=request.refine)
    return Preview(request, call, measurement.found_noise, request.previewer.plane(request.place, call))


def planes_of(array: Any, call: Call) -> tuple[int, ...]:
    """The sizes of the axes whose planes, or volumes, are denoised one by one."""
    own_axes = (3 if call.volume else 2) + (call.channel_axis is not None)
    return tuple(array.shape[:-own_axes])


def whole(array: Any, call: Call) -> Generator[int, None, np.ndarray]:
    """Denoise every plane. It yields how many are done, and can be abandoned there."""
    if math.prod(array.shape) * np.dtype(array.dtype).itemsize > psutil.virtual_memory().available / 2:
        raise MemoryError("its result would not fit in memory; run the command that is shown, which works in tiles")
    result, rgb = np.empty(array.shape, array.dtype), call.channel_axis is not None
    for done, plane in enumerate(np.ndindex(planes_of(array, call)), 1):
        result[plane] = np.asarray(array[(*plane, ...)])
        colours = colours_of(result[plane], rgb)
        colours[...] = tvdenoise.denoise(colours, **call.keywords())
        yield done
    return result
