"""The preview layer, and the one worker thread that keeps it up to date."""

from collections.abc import Callable
from typing import Any

from napari.qt.threading import create_worker

from .layers import look_of
from .work import Preview, Request, preview

_NAME = "TV preview"
_MARK = "tvdenoise preview"  # in its metadata, since the user may rename it


def is_preview(layer: Any) -> bool:
    return _MARK in layer.metadata


class LatestOnly:
    """Works on one request at a time, and then skips to the latest. So results come in order, and never pile up."""

    def __init__(self, done: Callable[[Preview], None], failed: Callable[[Exception], None]) -> None:
        self.done, self.failed = done, failed
        self.wanted: Request | None = None
        self.running: Request | None = None

    def ask(self, request: Request | None) -> None:
        """None withdraws the last request."""
        is_new, self.wanted = request != self.wanted, request
        if is_new and self.running is None:
            self._start()

    def _start(self) -> None:
        self.running = self.wanted
        if self.running is not None:
            signals = {"returned": self._returned, "errored": self._errored, "finished": self._finished}
            create_worker(preview, self.running, _connect=signals)

    def _is_relevant(self) -> bool:
        """While a slider is dragged, the last strength is worth showing. Another layer's or slice's result is not."""
        wanted, running = self.wanted, self.running
        if wanted is None or running is None:
            return False
        return wanted.previewer is running.previewer and wanted.place == running.place

    def _returned(self, result: Preview) -> None:
        if self._is_relevant():
            self.done(result)

    def _errored(self, error: Exception) -> None:
        if self.running == self.wanted:
            self.failed(error)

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
        self.shown: Request | None = None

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

    def follow_look(self, source: Any) -> None:
        if self.layer is not None:
            self.layer.colormap, self.layer.gamma = source.colormap, source.gamma
            self.layer.contrast_limits = source.contrast_limits

    def remove(self) -> None:
        layer, self.layer, self.shown = self.layer, None, None
        if layer is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)
