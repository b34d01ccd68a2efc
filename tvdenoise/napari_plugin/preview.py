"""The preview: the work on its thread, which touches neither napari nor Qt, and the layer that shows the result."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tvdenoise

from .axes import Axes
from .background import in_background
from .calls import Call
from .layers import Place, look_of

_VISIBLE = 1 / 30  # of the contrast: with no noise to go by, the λ at which smoothing starts to show

_NAME = "TV preview"
_MARK = "tvdenoise preview"  # in its metadata, since the user may rename it


def span_of(dtype: np.dtype) -> float:
    """What the library divides pixels by."""
    return float(np.iinfo(dtype).max - np.iinfo(dtype).min) if dtype.kind in "iu" else 1.0


def _silence_warnings() -> None:
    """As notifications, those of a preview would come again at each move of a slider."""
    warnings.filterwarnings("ignore", module=re.escape(__name__))


@dataclass(frozen=True)
class MeasuredSlice:
    """The automatic choice for a layer. All its planes get this one, so that a film does not flicker."""

    call: Call
    lams: tuple[float, ...]
    visible_lam: float

    @classmethod
    def of(cls, pixels: np.ndarray, asked: Call) -> "MeasuredSlice":
        _silence_warnings()
        recipe = tvdenoise.estimate(pixels, **asked.keywords())
        found = recipe.options
        call = replace(
            asked,
            color=None if found["color"] == "rgb" else found["color"],
            noise=None if found["noise"] == "gaussian" else found["noise"],
            specks=None if found["specks"] == "keep" else found["specks"],
            bayer=found["bayer"],
            nodata=found["nodata"],
        )
        finite = pixels[np.isfinite(pixels)]
        contrast = (float(finite.max()) - float(finite.min())) / span_of(pixels.dtype) if finite.size else 0.0
        return cls(call, tuple(np.atleast_1d(recipe.lam).tolist()), _VISIBLE * contrast)

    @property
    def found_noise(self) -> bool:
        return any(self.lams)

    def at(self, strength: float, *, refine: bool) -> Call:
        """If no noise was found, strengths above 1 smooth all the same."""
        lams = [strength * lam for lam in self.lams] if self.found_noise else [max(strength - 1, 0) * self.visible_lam]
        return replace(self.call, lam=tuple(float(f"{lam:.3g}") for lam in lams), refine=refine)


@dataclass(eq=False)
class Previewer:
    """Previews one layer under one choice of axes, λ, dimensions and noise. Only one thread may use it at a time."""

    array: Any
    axes: Axes
    asked: Call
    measurement: MeasuredSlice | None = None
    _place: Place | None = None
    _pixels: np.ndarray = field(default_factory=lambda: np.empty(0))
    _last: tvdenoise.Solution | None = None

    @property
    def found_noise(self) -> bool:
        return self.measurement is not None and self.measurement.found_noise

    def go_to(self, place: Place) -> None:
        """The first place with noise decides an automatic λ, since the first slice of a stack is often blank."""
        if place != self._place:
            pixels = place.read(self.array)
            if self.asked.is_automatic and not self.found_noise:
                self.measurement = MeasuredSlice.of(pixels, self.asked)
            self._place, self._pixels, self._last = place, pixels, None

    def call_at(self, strength: float, *, refine: bool) -> Call:
        """A typed λ is obeyed as it stands. An automatic one is known once a place has been visited."""
        if self.measurement is None:
            return replace(self.asked, refine=refine)
        return self.measurement.at(strength, refine=refine)

    def plane(self, place: Place, call: Call) -> tuple[np.ndarray, tuple[str, ...]]:
        """The result at the place that was last visited, in the layer's own type, and the warnings about it."""
        _silence_warnings()
        if call.recipe_file is not None:
            return place.plane_on_screen(call.recipe_file.recipe.apply(self._pixels, **call.keywords())), ()
        self._last = tvdenoise.solve(self._pixels, **call.keywords(), warm_start=self._last)
        values, dtype = place.plane_on_screen(self._last.image), self._pixels.dtype
        if dtype.kind in "iu":
            values *= span_of(dtype)
            np.rint(values, out=values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max, out=values)
        return values > 0.5 if dtype.kind == "b" else values.astype(dtype), self._last.warnings


class PreviewRequest(NamedTuple):
    previewer: Previewer
    place: Place
    strength: float
    refine: bool


class Preview(NamedTuple):
    request: PreviewRequest
    call: Call
    plane: np.ndarray
    warnings: tuple[str, ...]


def preview(request: PreviewRequest) -> Preview:
    request.previewer.go_to(request.place)
    call = request.previewer.call_at(request.strength, refine=request.refine)
    return Preview(request, call, *request.previewer.plane(request.place, call))


def is_preview(layer: Any) -> bool:
    return _MARK in layer.metadata


class LatestOnly:
    """Works on one request at a time, and then skips to the latest. So results come in order, and never pile up."""

    def __init__(self, done: Callable[[Preview], None], failed: Callable[[Exception], None]) -> None:
        self.done, self.failed = done, failed
        self.wanted: PreviewRequest | None = None
        self.running: PreviewRequest | None = None

    def ask(self, request: PreviewRequest | None) -> None:
        """None withdraws the last request."""
        is_new, self.wanted = request != self.wanted, request
        if is_new and self.running is None:
            self._start()

    def _start(self) -> None:
        self.running = self.wanted
        if self.running is not None:
            in_background(partial(preview, self.running), self._returned, self._errored)

    def _is_relevant(self) -> bool:
        """While a slider is dragged, the last strength is worth showing. Another layer's or slice's result is not."""
        wanted, running = self.wanted, self.running
        if wanted is None or running is None:
            return False
        return wanted.previewer is running.previewer and wanted.place == running.place

    def _returned(self, result: Preview) -> None:
        try:
            if self._is_relevant():
                self.done(result)
        finally:
            self._finished()

    def _errored(self, error: Exception) -> None:
        try:
            if self.running == self.wanted:
                self.failed(error)
        finally:
            self._finished()

    def _finished(self) -> None:
        if self.running is self.wanted:
            self.running = None
        else:
            self._start()


class PreviewLayer:
    """A 2-D layer that lies over the slice on screen."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.layer: Any = None
        self.shown: PreviewRequest | None = None

    def show(self, source: Any, result: Preview) -> None:
        before, request = self.shown, result.request
        if before is None or before.previewer is not request.previewer or self.layer not in self.viewer.layers:
            self.remove()
            self._add(source, result)
        else:
            self.layer.data = result.plane
            if before.place != request.place:
                self.layer.affine = request.place.affine(source)
        self.shown = request

    def _add(self, source: Any, result: Preview) -> None:
        selected = set(self.viewer.layers.selection)
        self.layer = self.viewer.add_image(
            result.plane,
            name=_NAME,
            metadata={_MARK: True},
            affine=result.request.place.affine(source),
            units=source.units[-2:],
            **look_of(source) | {"blending": "translucent", "opacity": 1.0},  # it must hide the source, not add to it
        )
        self.viewer.layers.selection = selected

    def follow(self, source: Any) -> None:
        """Take the source's colours, and lie where it now does."""
        if self.shown is not None:
            self.layer.affine = self.shown.place.affine(source)
            self.layer.colormap, self.layer.gamma = source.colormap, source.gamma
            self.layer.contrast_limits = source.contrast_limits

    def remove(self) -> None:
        layer, self.layer, self.shown = self.layer, None, None
        if layer is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)
