"""The dock widget, in real napari."""

import os
import shlex
import sys
import threading
import time
from pathlib import Path

import dask.array
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from reference import load, noisy_picture, pixels, python, save

import tvdenoise

if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    pytest.skip("needs a screen: run it under xvfb-run", allow_module_level=True)
napari = pytest.importorskip("napari", reason='needs the napari extra and Qt: pip install ".[napari]" PySide6')

from napari.utils.notifications import notification_manager  # noqa: E402
from qtpy.QtCore import QEvent, QThreadPool  # noqa: E402
from qtpy.QtWidgets import QApplication  # noqa: E402

from tvdenoise.napari_plugin import layers  # noqa: E402
from tvdenoise.napari_plugin import preview as previewing  # noqa: E402
from tvdenoise.napari_plugin.axes import letters_for  # noqa: E402


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    window.layers.clear()
    window.dims.ndisplay = 2
    notification_manager.records.clear()
    return window


@pytest.fixture
def widget(viewer):
    _, widget = viewer.window.add_plugin_dock_widget("tvdenoise", "TV denoise")
    yield widget
    settle(widget)
    close(widget)


def close(widget):
    """As the dock's x does."""
    if widget.native.parent() is not None:
        widget.native.parent().destroyOnClose()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def type_into(box, text):
    box.value = text
    box.native.editingFinished.emit()


def process_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.002)


def settle(widget):
    process_until(lambda: widget._previews.running is None and widget._applying is None)


def wait_for_workers():
    assert QThreadPool.globalInstance().waitForDone(60_000)
    QApplication.processEvents()


def previewed(viewer, widget):
    settle(widget)
    return viewer.layers["TV preview"].data.astype(float)


def applied(viewer, widget):
    settle(widget)
    widget.apply.native.click()
    settle(widget)
    return viewer.layers[-1]


def run_python(viewer, widget):
    names = {"viewer": viewer}
    exec(widget.python.value, names)
    return names["result"]


def test_it_starts_at_the_automatic_choice_and_all_four_ways_agree(tv, viewer, widget):
    image = pixels((64, 80), channels=3)
    save("it's a cat.png", image)
    viewer.open("it's a cat.png")
    assert np.abs(previewed(viewer, widget) - tvdenoise.denoise(image, channel_axis=-1)).max() <= 1
    widget.strength.value, widget.refine.value = 2, True
    shown, result = previewed(viewer, widget), applied(viewer, widget).data
    assert np.array_equal(result, tvdenoise.denoise(image, channel_axis=-1, strength=2, refine=True))
    assert np.abs(shown - result).max() <= 2
    assert np.array_equal(run_python(viewer, widget), result)
    assert tv("", *shlex.split(widget.command.value)[1:]).status == 0
    assert np.array_equal(load("it's a cat_denoised.png"), result)
    assert "TV preview" not in viewer.layers


@pytest.mark.parametrize("dimensions", ["2-D", "3-D"])
def test_a_stack_keeps_its_look_and_place(tv, viewer, widget, dimensions):
    stack = pixels((6, 48, 64), dtype=np.uint16, peak=4095)
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    source = viewer.add_image(
        stack, scale=(2, 0.5, 0.5), translate=(0, 7, 9), colormap="green", contrast_limits=(9, 3000)
    )
    widget.dimensions.value = dimensions
    settle(widget)
    viewer.dims.set_current_step(0, 4)
    shown = previewed(viewer, widget)
    assert np.allclose(viewer.layers["TV preview"].data_to_world((3, 5)), source.data_to_world((4, 3, 5))[1:])
    result = applied(viewer, widget)
    assert np.abs(shown - result.data[4]).mean() < 2
    assert (list(result.scale), list(result.translate)) == ([2, 0.5, 0.5], [0, 7, 9])
    assert (result.colormap.name, list(result.contrast_limits)) == ("green", [9, 3000])
    assert np.array_equal(run_python(viewer, widget), result.data)
    assert tv("", *shlex.split(widget.command.value)[1:]).status == 0
    assert np.array_equal(tifffile.imread("in_denoised.tif"), result.data)


def test_the_last_request_wins_and_the_window_never_waits(viewer, widget, monkeypatch):
    stack = noisy_picture((3, 64, 64))
    stack[:, 10:14, 10:14] = np.nan
    viewer.add_image(stack)
    settle(widget)
    release, solved, real = threading.Event(), [], previewing.preview

    def held(request):
        assert release.wait(60)
        solved.append(request.strength)
        return real(request)

    monkeypatch.setattr(previewing, "preview", held)
    for strength in (4, 3, 2, 0):
        widget.strength.value = strength
    viewer.dims.set_current_step(0, 2)
    release.set()
    assert np.allclose(previewed(viewer, widget), stack[2], equal_nan=True)
    assert solved == [4, 0]


class Lazy:
    """A Dask array that counts the pixels that the plug-in has read. napari reads its own on the main thread."""

    def __init__(self, shape, side):
        self.shape, self.dtype, self.ndim = shape, np.dtype("f4"), len(shape)
        self.read, self.go_on = 0, threading.Event()
        self.go_on.set()
        self.array = dask.array.from_array(self, (1, side, side), name=False, meta=np.empty((0, 0, 0), "f4"))

    def __getitem__(self, key):
        shape = np.broadcast_to(0, self.shape)[key].shape
        if threading.current_thread() is not threading.main_thread():
            self.read += np.prod(shape)
            assert self.go_on.wait(60)
        return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.fixture(autouse=True)
def dask_stays_on_its_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_only_a_part_of_a_multiscale_layer_is_read_and_too_large_a_result_is_refused(viewer, widget, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda real=psutil.virtual_memory: real()._replace(available=2**30))
    levels = [Lazy((5, 16384 >> k, 16384 >> k), 1024) for k in (0, 3, 6)]
    viewer.add_image([level.array for level in levels], multiscale=True, contrast_limits=(-3, 3), name="slide")
    assert previewed(viewer, widget).shape == (2048, 2048)
    assert levels[0].read <= 2 * 2048**2
    applied(viewer, widget)
    assert "slide denoised" not in viewer.layers
    assert "would not fit in memory" in notification_manager.records[-1].message


def test_apply_can_be_cancelled(viewer, widget):
    lazy = Lazy((50, 64, 64), 64)
    viewer.add_image(lazy.array, cache=False, contrast_limits=(-3, 3), name="film")
    settle(widget)
    lazy.go_on.clear()
    widget.apply.native.click()
    process_until(lambda: widget.progress.max == 50)
    assert widget.progress.visible
    widget.cancel.native.click()
    lazy.go_on.set()
    wait_for_workers()
    assert "film denoised" not in viewer.layers
    assert lazy.read < 5 * 64**2
    assert applied(viewer, widget).name == "film denoised"


@pytest.mark.parametrize(("dimensions", "words"), [("3-D", "choose 2-D"), ("2-D", "the disk has gone")])
def test_bad_input_gets_a_notification(viewer, widget, monkeypatch, dimensions, words):
    def unreadable(place, array):
        raise OSError("the disk has gone")

    monkeypatch.setattr(layers.Place, "read", unreadable)
    widget.dimensions.value = dimensions
    viewer.add_image(noisy_picture((40, 40)))
    settle(widget)
    [notification] = notification_manager.records
    assert words in notification.message
    assert not widget.apply.enabled
    assert "TV preview" not in viewer.layers


def test_the_preview_goes_with_its_layer_and_comes_back_when_asked(viewer, widget):
    source = viewer.add_image(pixels((3, 40, 50), channels=4), rgb=True)
    assert np.array_equal(previewed(viewer, widget)[..., 3], source.data[viewer.dims.current_step[0], ..., 3])
    for target, name, off, on in ((widget.preview, "value", False, True), (viewer.dims, "ndisplay", 3, 2)):
        setattr(target, name, off)
        settle(widget)
        assert "TV preview" not in viewer.layers
        setattr(target, name, on)
        assert previewed(viewer, widget).shape == (40, 50, 4)
    viewer.layers.remove(source)
    settle(widget)
    assert len(viewer.layers) == 0


def test_the_library_does_not_import_qt():
    code = "import sys, tvdenoise, tvdenoise.cli.denoise; tvdenoise.denoise([[0.0, 1.0]], 0.1); print(*sys.modules)"
    assert not {"qtpy", "napari", "magicgui"} & set(python(code).stdout.split())


def nucleus_in_the_first_channel():
    """ZCYX."""
    stack = np.random.default_rng(0).normal(2000, 200, (5, 3, 64, 72))
    stack[:, 0, 20:40, 20:40] += 3000
    return stack.astype(np.uint16)


@pytest.mark.parametrize(
    ("labels", "sizes", "letters", "guessed"),
    [
        (["Time", "ch", "y", "x"], (2, 9, 50, 60), "TCYX", False),
        (["y", "x", "c"], (50, 60, 5), "YXC", False),
        (["-2", "-1"], (50, 60), "YX", False),
        (["-4", "-3", "-2", "-1"], (9, 3, 50, 60), "ZCYX", True),
        (["t", "-4", "-3", "-2", "-1"], (2, 1, 9, 50, 60), "TQZYX", True),
        (["z", "z", "y", "x"], (8, 9, 50, 60), "ZTYX", True),
    ],
)
def test_the_letters_come_from_the_labels_or_a_guess(labels, sizes, letters, guessed):
    assert letters_for(labels, sizes, None) == (letters, guessed)


@pytest.mark.filterwarnings("ignore:the noise does not grow")
@pytest.mark.parametrize(("dimensions", "noise"), [("3-D", "auto"), ("2-D", "poisson")])
def test_channels_stay_apart_and_apply_gives_what_the_command_does(tv, viewer, widget, dimensions, noise):
    stack = nucleus_in_the_first_channel()
    metadata = {"axes": "ZCYX", "spacing": 3, "unit": "um"}  # napari's reader passes on none of it
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(1, 1), metadata=metadata)
    viewer.open("in.tif")
    assert (widget.axes.value, widget.axes_in_words.value) == ("ZCYX", "5 slices, 3 channels, 64 rows, 72 columns")
    widget.dimensions.value, widget.noise.value = dimensions, noise
    viewer.dims.set_current_step(1, 0)
    shown, result = previewed(viewer, widget), applied(viewer, widget).data
    assert np.abs(shown - result[2, 0]).mean() < 10
    assert abs(result[:, 1, 20:40, 20:40].mean() - 2000) < 15
    assert np.array_equal(run_python(viewer, widget), result)
    assert tv("", *shlex.split(widget.command.value)[1:]).status == 0
    assert np.array_equal(tifffile.imread("in_denoised.tif"), result)


def test_the_user_can_correct_the_axes(viewer, widget):
    stack = nucleus_in_the_first_channel().transpose(0, 2, 3, 1)[..., :2]
    viewer.add_image(stack)
    assert "guess" in widget.axes_in_words.value
    for letters, is_right in (("ZYX", False), ("zyxc", True)):
        type_into(widget.axes, letters)
        settle(widget)
        assert widget.apply.enabled == is_right
    assert "4 letters" in notification_manager.records[0].message
    assert "--axes ZYXC" in widget.command.value
    assert np.array_equal(applied(viewer, widget).data, tvdenoise.denoise(stack, widget._call.lam, axes="ZYXC"))


def test_warnings_are_shown(viewer, widget):
    speckled = noisy_picture((64, 64)).clip(0.01) * np.random.default_rng(0).gamma(4, 1 / 4, (64, 64))
    speckled[::9, ::7] = 0
    widget.noise.value = "speckle"
    viewer.add_image(speckled)
    settle(widget)
    assert "Warning: zero or negative values" in widget.status.value
    assert not notification_manager.records
    applied(viewer, widget)
    assert "zero or negative values" in notification_manager.records[-1].message


def test_a_damaged_chunk_ends_apply_and_the_preview_with_a_word(viewer, widget, tmp_path):
    stack = noisy_picture((6, 64, 64)).astype("f4")
    array = zarr.create_array(tmp_path / "a.zarr", data=stack, chunks=(1, 64, 64), zarr_format=2)
    viewer.add_image(array, contrast_limits=(0, 1), name="film")
    viewer.dims.set_current_step(0, 0)
    settle(widget)
    chunk = Path(tmp_path, "a.zarr", "5.0.0")
    chunk.write_bytes(chunk.read_bytes()[:16] + b"\xff" * 20000)
    with pytest.raises(RuntimeError):
        array[5]
    assert applied(viewer, widget).name == "TV preview"
    assert "cannot process film" in notification_manager.records[-1].message

    widget.dimensions.value = "3-D"  # whose preview reads the slices round the one on screen
    settle(widget)
    assert "cannot be denoised" in widget.status.value
    assert "TV preview" not in viewer.layers
    widget.dimensions.value = "2-D"
    assert previewed(viewer, widget).shape == (64, 64)


@pytest.mark.parametrize(("scale", "units"), [((2, 0.5, 0.5), "um"), ((2, 500, 500), ("um", "nm", "nm"))])
def test_a_new_voxel_size_is_followed(viewer, widget, scale, units):
    stack = noisy_picture((6, 48, 64))
    source = viewer.add_image(stack)
    widget.dimensions.value = "3-D"
    settle(widget)
    source.scale, source.units = scale, units
    result = applied(viewer, widget).data
    assert "--axis-weights 0.25,1,1" in widget.command.value
    assert np.array_equal(result, tvdenoise.denoise(stack, widget._call.lam, volume=True, axis_weights=(0.25, 1, 1)))


def test_a_layer_that_is_moved_and_renamed_is_followed(viewer, widget):
    source = viewer.add_image(noisy_picture((48, 64)))
    settle(widget)
    source.translate, source.rotate, source.name = (7, 9), 30, "cells"
    shown = previewed(viewer, widget)
    assert np.allclose(viewer.layers["TV preview"].data_to_world((3, 5)), source.data_to_world((3, 5)))
    assert widget.layer.current_choice == "cells"
    assert np.allclose(run_python(viewer, widget), shown, atol=0.01)


def test_closing_the_dock_ends_the_preview_and_apply_until_it_is_docked_again(viewer, widget):
    lazy = Lazy((50, 64, 64), 64)
    source = viewer.add_image(lazy.array, cache=False, contrast_limits=(-3, 3))
    settle(widget)
    lazy.go_on.clear()
    widget.apply.native.click()
    viewer.dims.set_current_step(0, 1)  # so a preview is on its way too
    close(widget)
    lazy.go_on.set()
    wait_for_workers()
    read = lazy.read
    viewer.dims.set_current_step(0, 2)
    source.scale = (2, 1, 1)
    other = viewer.add_image(noisy_picture((64, 64)))
    wait_for_workers()
    assert list(viewer.layers) == [source, other]
    assert lazy.read == read < 10 * 64**2

    viewer.window.add_dock_widget(widget)
    assert np.allclose(previewed(viewer, widget), tvdenoise.denoise(other.data), atol=0.01)
    assert widget.cancel.native.isHidden()


@pytest.mark.parametrize(
    ("text", "lam"), [("0.12345678", 0.12345678), (" 25/255 ", 25 / 255), ("0.05, 0.1,2e-1", (0.05, 0.1, 0.2))]
)
def test_a_typed_lam_is_obeyed_exactly_in_all_four_ways(tv, viewer, widget, text, lam):
    image = pixels((64, 80), channels=3)
    save("in.png", image)
    viewer.open("in.png")
    widget.strength.value = 2
    settle(widget)
    automatic = widget.command.value
    type_into(widget.lam, text)
    shown, result = previewed(viewer, widget), applied(viewer, widget).data
    assert not widget.strength.enabled
    assert np.array_equal(result, tvdenoise.denoise(image, lam, channel_axis=-1))
    assert np.abs(shown - result).max() <= 1
    assert np.array_equal(run_python(viewer, widget), result)
    assert tv("", *shlex.split(widget.command.value)[1:]).status == 0
    assert np.array_equal(load("in_denoised.png"), result)
    type_into(widget.lam, "")
    settle(widget)
    assert (widget.command.value, widget.strength.enabled) == (automatic, True)


@pytest.mark.parametrize("takes_focus", [False, True])
def test_apply_straight_after_typing_uses_what_was_typed(viewer, widget, takes_focus):
    image = viewer.add_image(noisy_picture((40, 40))).data
    settle(widget)
    widget.lam.value = "0.3"
    if takes_focus:
        widget.lam.native.editingFinished.emit()
    widget.apply.native.click()
    settle(widget)
    assert np.array_equal(viewer.layers[-1].data, tvdenoise.denoise(image, 0.3))


@pytest.mark.parametrize(
    ("text", "words"),
    [("0,5", "write 0.5"), ("much", "like 0.1"), ("1/0", "like 0.1"), ("-1", "0 or more"), ("1,2", "give one number")],
)
def test_a_wrong_lam_is_named_and_cannot_be_applied(viewer, widget, text, words):
    viewer.add_image(noisy_picture((40, 40)))
    settle(widget)
    type_into(widget.lam, text)
    settle(widget)
    assert words in widget.status.value
    assert not widget.apply.enabled
    assert "TV preview" not in viewer.layers


def test_a_recipe_is_saved_and_loaded(tv, viewer, widget, monkeypatch):
    first, second = pixels((64, 80), channels=3), pixels((70, 60), channels=3, seed=1)
    save("second.png", second)
    viewer.add_image(first, rgb=True)
    widget.strength.value = 1.5
    result = applied(viewer, widget).data
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(f"qtpy.QtWidgets.QFileDialog.{dialog}", lambda *given: ("my recipe.json", ""))
    widget.save.native.click()
    wait_for_workers()
    recipe = tvdenoise.Recipe.load("my recipe.json")
    assert np.array_equal(recipe.apply(first, axes="YXS"), result)

    widget.layer.value, widget.preview.value = viewer.open("second.png")[0], True
    widget.load.native.click()
    expected = recipe.apply(second, axes="YXS")
    assert np.array_equal(previewed(viewer, widget), expected)
    assert not (widget.strength.enabled or widget.refine.enabled or widget.save.enabled)
    assert np.array_equal(run_python(viewer, widget), expected)
    assert tv("", *shlex.split(widget.command.value)[1:]).status == 0
    assert np.array_equal(load("second_denoised.png"), expected)
    assert np.array_equal(applied(viewer, widget).data, expected)

    widget.layer.value = viewer.add_image(first[..., 0])
    settle(widget)
    assert "RGB colours" in widget.status.value
    widget.load.native.click()
    settle(widget)
    assert widget.strength.enabled and widget.apply.enabled

    Path("my recipe.json").write_text("{")
    widget.load.native.click()
    assert "cannot load the recipe" in notification_manager.records[-1].message
    assert widget.strength.enabled
