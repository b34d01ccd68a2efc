"""The dock widget "TV denoise"."""

from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.utils.notifications import show_error, show_info, show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFileDialog

import tvdenoise

from . import layers
from .axes import Axes, letters_for
from .background import in_background
from .calls import Application, Call, RecipeFile, lam_in
from .preview import LatestOnly, Preview, Previewer, PreviewLayer, PreviewRequest, is_preview

_NOISES = ("auto", "gaussian", "poisson", "speckle", "varying")
_PLANES, _VOLUMES = "2-D", "3-D"
_RECIPE_FILES = "Recipes (*.json)"
_LOAD, _UNLOAD = "Load a recipe…", "Put the recipe aside"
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
        self._is_open = False  # False once its dock has been closed
        self._source: Any = None
        self._choices: tuple[Any, ...] = ()  # the layer, its axes, λ, the dimensions and the noise
        self._previewer: Previewer | None = None
        self._call: Call | None = None  # of the last preview, and so what Apply will do
        self._applying: Application | None = None
        self._recipe_file: RecipeFile | None = None  # while one is loaded, it takes the place of the controls
        self._guessed_axes: str | None = None  # the letters, while they are only a guess
        self._preview_layer, self._previews = PreviewLayer(viewer), LatestOnly(self._show, self._report)
        self._add_controls()
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._show_progress)
        for box in (self.axes, self.lam):
            box.native.editingFinished.connect(self._chosen)
        for control in (self.layer, self.dimensions, self.noise):
            control.changed.connect(self._chosen)
        self.measure.changed.connect(self._start_afresh)
        for control in (self.strength, self.refine, self.preview):
            control.changed.connect(self._update)
        self.apply.changed.connect(self._apply)
        self.cancel.changed.connect(self._cancel)
        self.save.changed.connect(self._ask_where_to_save)
        self.load.changed.connect(self._ask_what_to_load)
        self.native_parent_changed.connect(self._moved)
        self.native.destroyed.connect(self._stop)
        self._open()

    def _moved(self) -> None:
        """The dock's x does not delete the widget, but only takes it out of the window. It may be put back."""
        if self.native.parent() is None:
            self._stop()
            self._preview_layer.remove()
            self._end()
        elif not self._is_open:
            self._open()

    def _viewer_events(self) -> list[tuple[Any, Callable[[Any], None]]]:
        """Each event with its handler."""
        dims, camera = self._viewer.dims.events, layers.camera_of(self._viewer).events
        return [
            *((event, self._update) for event in (dims.current_step, dims.order, dims.ndisplay, camera.center)),
            (self._viewer.layers.events.inserted, self._layers_changed),
            (self._viewer.layers.events.removed, self._layers_changed),
        ]

    def _layer_events(self, layer: Any) -> list[tuple[Any, Callable[[Any], None]]]:
        """Each event with its handler."""
        events = layer.events
        look = (events.contrast_limits, events.colormap, events.gamma)
        placement = (events.translate, events.rotate, events.shear, events.affine)
        return [
            *((event, self._start_afresh) for event in (events.data, events.scale, events.units)),
            *((event, self._follow_source) for event in (*look, *placement)),
            (events.axis_labels, self._relabelled),
            (events.name, self._renamed),
        ]

    def _open(self) -> None:
        self._is_open = True
        for event, handler in self._viewer_events():
            event.connect(handler)
        self.layer.reset_choices()
        if self._viewer.layers.selection.active in self.layer.choices:
            self.layer.value = self._viewer.layers.selection.active
        self._chosen()

    def _stop(self) -> None:
        """End the work, and follow nothing more. It does not touch the controls, which Qt may have destroyed."""
        if self._applying is not None:
            self._applying.is_cancelled = True
        self._is_open, self._choices = False, ()
        self._previewer = self._applying = None
        self._previews.ask(None)
        self._watch(None)
        for event, handler in self._viewer_events():
            event.disconnect(handler)

    def _add_controls(self) -> None:
        strength_tip = "1 is the automatic choice, which has the least error. 2 is flatter, and erases small things."
        lam_tip = "Exactly this λ, as with --lam: one number, or one for each channel. Empty the box to use the slider."
        axes_tip = "A letter for each axis: T time, Z depth, C channels, Y rows, X columns, Q any other."
        self.extend(
            [
                widgets.ComboBox(name="layer", choices=self._images),
                widgets.LineEdit(name="axes", tooltip=axes_tip),
                widgets.Label(name="axes_in_words", label=""),
                widgets.FloatSlider(name="strength", value=1, min=0, max=5, step=0.05, tooltip=strength_tip),
                widgets.LineEdit(name="lam", label="or λ", tooltip=lam_tip),
                widgets.ComboBox(name="dimensions", label="smooth in", choices=[_PLANES, _VOLUMES]),
                widgets.ComboBox(name="noise", choices=_NOISES, tooltip="poisson is for photon counts."),
                widgets.CheckBox(name="refine", text="refine (a fitted network redraws)"),
                widgets.CheckBox(name="preview", text="preview the slice on screen", value=True),
                widgets.PushButton(name="measure", text="Measure the noise again on this slice"),
                widgets.PushButton(name="apply", text="Apply"),
                widgets.ProgressBar(name="progress"),
                widgets.PushButton(name="cancel", text="Cancel"),
                widgets.PushButton(name="save", text="Save as a recipe…", tooltip="For other layers and files."),
                widgets.PushButton(name="load", text=_LOAD),
                widgets.Label(name="status", label="status"),
                _text_to_copy("command", "command"),
                _text_to_copy("python", "Python"),
            ]
        )
        self.lam.native.setPlaceholderText("type a number, such as 0.1")
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)  # it can hold a reader's error, with a file's name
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
        if not self._is_open:
            return
        if self.layer.value is not self._source:
            self._watch(self.layer.value)
            self._name_axes()
        choices = (self.layer.value, self.axes.value, self.lam.value, self.dimensions.value, self.noise.value)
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

    def _renamed(self, _: Any = None) -> None:
        """The list of layers and the Python call both hold the name."""
        self.layer.reset_choices()
        self._describe(self._call, self.status.value)

    def _watch(self, source: Any) -> None:
        """Follow this layer, and no longer the one before."""
        if self._source is not None:
            for event, handler in self._layer_events(self._source):
                event.disconnect(handler)
        if source is not None:
            for event, handler in self._layer_events(source):
                event.connect(handler)
        self._source = source

    def _follow_source(self, _: Any = None) -> None:
        self._preview_layer.follow(self._source)
        self._update()

    def _start_afresh(self, _: Any = None) -> None:
        """Forget what was measured."""
        self._previewer, self.axes_in_words.value = None, ""
        try:
            if self._source is not None:
                self._previewer = self._new_previewer(self._source)
        except ValueError as error:
            self._report(error)
        else:
            self._describe_while_waiting()
        self._update()

    def _describe_while_waiting(self) -> None:
        """A typed λ can be applied before its preview comes: the click that ends the typing may be on Apply."""
        if self._previewer is None:
            self._describe(None, "Open an image.")
        elif self._previewer.asked.is_automatic:
            self._describe(None, "Measuring the noise…")
        else:
            self._describe(self._previewer.call_at(self.strength.value, refine=self.refine.value), "Solving…")

    def _new_previewer(self, layer: Any) -> Previewer:
        axes = Axes(self.axes.value.strip().upper(), layers.sizes_of(layer), layer.rgb)
        remark = " (a guess: correct it above)" if axes.letters == self._guessed_axes else ""
        self.axes_in_words.value = axes.in_words() + remark
        if self._recipe_file is None:
            lam, volume = lam_in(self.lam.value), self.dimensions.value == _VOLUMES
            asked = layers.call_for(layer, axes, lam=lam, volume=volume, noise=self.noise.value)
        else:
            asked = Call(
                axes.for_library, volume=self._recipe_file.recipe.options["volume"], recipe_file=self._recipe_file
            )
        self.strength.enabled = self.measure.enabled = asked.is_automatic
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
        if result.call.recipe_file is not None:
            status = f"The recipe settles everything but the axes. Its λ is {result.call.recipe_file.recipe.lam}."
        elif not result.request.previewer.asked.is_automatic:
            status = "This is exactly the λ that you typed. Empty its box to go back to the automatic choice."
        elif not result.request.previewer.found_noise:
            status = "No noise was certain here, so strength 1 changes nothing."
        axes = result.request.place.axes
        if not layers.shows_planes(self._viewer, axes):
            status += " There is a preview only while Y and X are the last two axes, and on screen."
        elif result.plane.shape[:2] != axes.sizes[-2:]:
            status += " The preview covers the middle of the view."
        self._describe(result.call, " ".join([*(f"Warning: {each}." for each in result.warnings), status]))

    def _describe(self, call: Call | None, status: str) -> None:
        self._call, self.apply.enabled, self.status.value = call, call is not None, status
        self.save.enabled = call is not None and call.recipe_file is None
        self.command.native.setPlainText("" if call is None else call.as_command(self._source.source.path))
        self.python.native.setPlainText("" if call is None else layers.python_for(self._source, call))

    def _report(self, error: Exception) -> None:
        self._preview_layer.remove()
        self._describe(None, f"This layer cannot be denoised: {error}.")
        _notify(self._source, error)

    def _ask_where_to_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Save as a recipe", "recipe.json", _RECIPE_FILES)
        if path:
            self.save_recipe(path)

    def save_recipe(self, path: str) -> None:
        """Of what Apply would do now."""
        self._chosen()
        if self._previewer is None or self._call is None or self._recipe_file is not None:
            return
        call = self._previewer.call_at(self.strength.value, refine=self.refine.value)
        in_background(
            partial(call.save_recipe, layers.full_size(self._source), path),
            done=lambda _: show_info(f"TV denoise has saved the recipe in {path}"),
            failed=lambda error: show_error(f"TV denoise cannot save the recipe: {error}"),
            warned=partial(_notify_of_warning, self._source),
        )

    def _ask_what_to_load(self) -> None:
        if self._recipe_file is not None:
            self.load_recipe(None)
            return
        path, _ = QFileDialog.getOpenFileName(self.native, "Load a recipe", "", _RECIPE_FILES)
        if path:
            self.load_recipe(path)

    def load_recipe(self, path: str | None) -> None:
        """None gives the choice back to the controls."""
        try:
            self._recipe_file = None if path is None else RecipeFile(str(path), tvdenoise.Recipe.load(path))
        except (OSError, ValueError) as error:
            show_error(f"TV denoise cannot load the recipe: {error}")
            return
        for control in (self.lam, self.dimensions, self.noise, self.refine):
            control.enabled = self._recipe_file is None
        self.load.text = _LOAD if self._recipe_file is None else _UNLOAD
        self._start_afresh()

    def _show_as_busy(self, busy: bool) -> None:
        self.progress.visible = self.cancel.visible = busy
        self.apply.visible = not busy

    def _apply(self) -> None:
        self._chosen()  # where buttons take no focus, a box that was typed into has not yet said so
        if self._previewer is None or self._call is None or self._applying is not None:
            return
        call = self._previewer.call_at(self.strength.value, refine=self.refine.value)
        self._applying = application = Application(layers.full_size(self._source), call)
        self._show_progress()
        self._show_as_busy(True)
        self._timer.start(_PROGRESS_MILLISECONDS)
        in_background(
            application.run,
            done=partial(self._applied, application, self._source),
            failed=partial(self._not_applied, application, self._source),
            warned=partial(_notify_of_warning, self._source),
        )

    def _show_progress(self) -> None:
        if self._applying is not None:
            total = self._applying.total
            self.progress.native.setRange(0, total if total > 1 else 0)  # an empty range shows only that it is busy
            self.progress.native.setValue(self._applying.done)

    def _not_applied(self, application: Application, source: Any, error: Exception) -> None:
        if application is self._applying:
            self._end()
            _notify(source, error)

    def _applied(self, application: Application, source: Any, result: np.ndarray) -> None:
        if application is not self._applying:
            return
        self._end()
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


def _notify(layer: Any, error: Exception) -> None:
    show_error(f"TV denoise cannot process {layer.name}: {error}")


def _notify_of_warning(layer: Any, warning: Warning) -> None:
    show_warning(f"TV denoise, on {layer.name}: {warning}")
