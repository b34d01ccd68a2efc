"""The dock widget "TV denoise"."""

from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.qt.threading import create_worker
from napari.utils.notifications import show_error, show_warning
from qtpy.QtCore import QTimer

from . import layers
from .axes import Axes, letters_for
from .calls import Application, Call
from .preview import LatestOnly, Preview, Previewer, PreviewLayer, PreviewRequest, is_preview

_NOISES = ("auto", "gaussian", "poisson", "speckle", "varying")
_PLANES, _VOLUMES = "2-D", "3-D"
_PROGRESS_MILLISECONDS = 100  # between two looks at how far Apply has come
_TEXT_HEIGHT, _STATUS_HEIGHT = 130, 70  # pixels; about seven lines, and four


def _text_to_copy(name: str, label: str) -> widgets.TextEdit:
    box = widgets.TextEdit(name=name, label=label)
    box.read_only, box.max_height = True, _TEXT_HEIGHT
    return box


class DenoiseWidget(widgets.Container):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__()
        self._viewer = viewer
        self._source: Any = None
        self._choices: tuple[Any, ...] = ()  # the layer, its axes, the dimensions and the noise
        self._previewer: Previewer | None = None
        self._call: Call | None = None  # of the last preview, and so what Apply will do
        self._applying: Application | None = None
        self._guessed_axes: str | None = None  # the letters, while they are only a guess
        self._preview_layer, self._previews = PreviewLayer(viewer), LatestOnly(self._show, self._report)
        self._add_controls()
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._show_progress)
        self.axes.native.editingFinished.connect(self._chosen)

        for control in (self.layer, self.dimensions, self.noise):
            control.changed.connect(self._chosen)
        self.measure.changed.connect(self._start_afresh)
        for control in (self.strength, self.refine, self.preview):
            control.changed.connect(self._update)
        self.apply.changed.connect(self._apply)
        self.cancel.changed.connect(self._cancel)
        dims = viewer.dims.events
        for event in (dims.current_step, dims.order, dims.ndisplay, layers.camera_of(viewer).events.center):
            event.connect(self._update)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._layers_changed)
        self.native.destroyed.connect(self._closed)
        if viewer.layers.selection.active in self.layer.choices:
            self.layer.value = viewer.layers.selection.active
        self._chosen()

    def _add_controls(self) -> None:
        strength_tip = "1 is the automatic choice, which has the least error. 2 is flatter, and erases small things."
        axes_tip = "A letter for each axis: T time, Z depth, C channels, Y rows, X columns, Q any other."
        self.extend(
            [
                widgets.ComboBox(name="layer", choices=self._images),
                widgets.LineEdit(name="axes", tooltip=axes_tip),
                widgets.Label(name="axes_in_words", label=""),
                widgets.FloatSlider(name="strength", value=1, min=0, max=5, step=0.05, tooltip=strength_tip),
                widgets.ComboBox(name="dimensions", label="smooth in", choices=[_PLANES, _VOLUMES]),
                widgets.ComboBox(name="noise", choices=_NOISES, tooltip="poisson is for photon counts."),
                widgets.CheckBox(name="refine", text="refine (a fitted network redraws)"),
                widgets.CheckBox(name="preview", text="preview the slice on screen", value=True),
                widgets.PushButton(name="measure", text="Measure the noise again on this slice"),
                widgets.PushButton(name="apply", text="Apply"),
                widgets.ProgressBar(name="progress"),
                widgets.PushButton(name="cancel", text="Cancel"),
                widgets.Label(name="status", label="status"),
                _text_to_copy("command", "command"),
                _text_to_copy("python", "Python"),
            ]
        )
        self.status.native.setWordWrap(True)
        self.axes_in_words.native.setWordWrap(True)
        self.axes_in_words.native.setSizePolicy(self.axes.native.sizePolicy())
        self.status.native.setSizePolicy(self.command.native.sizePolicy())  # as wide as the boxes below it
        self.status.min_height, self.status.max_height = _STATUS_HEIGHT, _TEXT_HEIGHT
        self._show_as_busy(False)

    def _images(self, _: Any = None) -> list[tuple[str, Any]]:
        images = [layer for layer in self._viewer.layers if isinstance(layer, napari.layers.Image)]
        return [(layer.name, layer) for layer in images if not is_preview(layer)]

    def _layers_changed(self, event: Any) -> None:
        if not is_preview(event.value):
            self.layer.reset_choices()
            self._chosen()

    def _chosen(self, _: Any = None) -> None:
        """napari fills the lists again whenever a layer comes or goes, and they then report a change that is none."""
        if self.layer.value is not self._source:
            self._watch(self.layer.value)
            self._name_axes()
        choices = (self.layer.value, self.axes.value, self.dimensions.value, self.noise.value)
        if choices != self._choices and None not in choices[1:]:
            self._choices = choices
            self._start_afresh()

    def _name_axes(self) -> None:
        layer, letters, guessed = self._source, "", False
        if layer is not None:
            letters, guessed = letters_for(layer.axis_labels, layers.sizes_of(layer), layer.source.path)
        self.axes.value, self._guessed_axes = letters, letters if guessed else None

    def _relabelled(self, _: Any = None) -> None:
        self._name_axes()
        self._chosen()

    def _watch(self, source: Any) -> None:
        """Follow this layer's data, axes and colours, and no longer those of the one before."""
        for layer, action in ((self._source, "disconnect"), (source, "connect")):
            if layer is not None:
                for event in (layer.events.data, layer.events.scale):
                    getattr(event, action)(self._start_afresh)
                getattr(layer.events.axis_labels, action)(self._relabelled)
                for event in (layer.events.contrast_limits, layer.events.colormap, layer.events.gamma):
                    getattr(event, action)(self._follow_look)
        self._source = source

    def _follow_look(self, _: Any = None) -> None:
        self._preview_layer.follow_look(self._source)

    def _start_afresh(self, _: Any = None) -> None:
        """Forget what was measured."""
        self._previewer, self.axes_in_words.value = None, ""
        self._describe(None, "Open an image." if self._source is None else "Measuring the noise…")
        if self._source is not None:
            try:
                self._previewer = self._new_previewer(self._source)
            except ValueError as error:
                self._report(error)
        self._update()

    def _new_previewer(self, layer: Any) -> Previewer:
        axes = Axes(self.axes.value.strip().upper(), layers.sizes_of(layer), layer.rgb)
        remark = " (a guess: correct it above)" if axes.letters == self._guessed_axes else ""
        self.axes_in_words.value = axes.in_words() + remark
        asked = layers.call_for(layer, axes, volume=self.dimensions.value == _VOLUMES, noise=self.noise.value)
        return Previewer(layers.full_size(layer), axes, asked)

    def _is_previewing(self) -> bool:
        return (
            self._previewer is not None
            and self.preview.value
            and layers.shows_planes(self._viewer, self._previewer.axes)
        )

    def _update(self, _: Any = None) -> None:
        """Without a preview the slice is solved all the same, since that is what measures it and tries the call."""
        if not self._is_previewing():
            self._preview_layer.remove()
        if self._previewer is None or self._source not in self._viewer.layers:
            self._previews.ask(None)
            return
        is_missing = self._is_previewing() and self._preview_layer.shown is None and self._previews.running is None
        if is_missing and self._call is not None:
            self._previews.ask(None)
        place = layers.Place.on_screen(
            self._viewer, self._source, self._previewer.axes, volume=self._previewer.asked.volume
        )
        self._previews.ask(PreviewRequest(self._previewer, place, self.strength.value, self.refine.value))

    def _show(self, result: Preview) -> None:
        if self._is_previewing():
            self._preview_layer.show(self._source, result)
        status = f"Strength 1 is the automatic choice. The noise is taken to be {result.call.noise or 'gaussian'}."
        if not result.found_noise:
            status = "No noise was certain here, so strength 1 changes nothing."
        axes = result.request.place.axes
        if not layers.shows_planes(self._viewer, axes):
            status += " There is a preview only while Y and X are the last two axes, and on screen."
        elif result.plane.shape[:2] != axes.sizes[-2:]:
            status += " The preview covers the middle of the view."
        self._describe(result.call, " ".join([*(f"Warning: {each}." for each in result.warnings), status]))

    def _describe(self, call: Call | None, status: str) -> None:
        self._call, self.apply.enabled, self.status.value = call, call is not None, status
        self.command.native.setPlainText("" if call is None else call.as_command(self._source.source.path))
        self.python.native.setPlainText("" if call is None else layers.python_for(self._source, call))

    def _report(self, error: Exception) -> None:
        self._preview_layer.remove()
        self._describe(None, "This layer cannot be denoised with these settings.")
        _notify(self._source, error)

    def _show_as_busy(self, busy: bool) -> None:
        self.progress.visible = self.cancel.visible = busy
        self.apply.visible = not busy

    def _apply(self) -> None:
        if self._previewer is None or self._previewer.measurement is None or self._applying is not None:
            return
        call = self._previewer.measurement.at(self.strength.value, refine=self.refine.value)
        self._applying = application = Application(layers.full_size(self._source), call)
        self._show_progress()
        self._show_as_busy(True)
        self._timer.start(_PROGRESS_MILLISECONDS)
        worker = create_worker(application.run)
        worker.warned.connect(partial(_notify_of_warning, self._source))
        worker.returned.connect(partial(self._applied, application, self._source))
        worker.start()

    def _show_progress(self) -> None:
        if self._applying is not None:
            total = self._applying.total
            self.progress.native.setRange(0, total if total > 1 else 0)  # an empty range shows only that it is busy
            self.progress.native.setValue(self._applying.done)

    def _applied(self, application: Application, source: Any, result: np.ndarray | None) -> None:
        if application is not self._applying:
            return
        self._end()
        if result is None:
            _notify(source, application.error)
            return
        self.preview.value = False
        data = layers.levels_like(source, result) if source.multiscale else result
        like_source = layers.look_of(source) | layers.placement_of(source)
        self._viewer.add_image(data, name=f"{source.name} denoised", multiscale=source.multiscale, **like_source)

    def _end(self) -> None:
        self._applying = None
        self._timer.stop()
        self._show_as_busy(False)

    def _cancel(self) -> None:
        if self._applying is not None:
            self._applying.is_cancelled = True
            self._end()

    def _closed(self) -> None:
        """Qt has destroyed the controls, so nothing may reach them any more."""
        if self._applying is not None:
            self._applying.is_cancelled = True
        self._previewer = self._applying = None
        self._previews.ask(None)
        self._watch(None)
        for events in (self._viewer.dims.events, self._viewer.layers.events, layers.camera_of(self._viewer).events):
            for emitter in events.emitters.values():
                emitter.disconnect(self)


def _notify(layer: Any, error: Exception | None) -> None:
    show_error(f"TV denoise cannot process {layer.name}: {error}")


def _notify_of_warning(layer: Any, warning: tuple[Any, ...]) -> None:
    """`warning` has the arguments of `warnings.showwarning`, the message first."""
    show_warning(f"TV denoise, on {layer.name}: {warning[0]}")
