"""How long the page takes to write, and the napari plug-in to answer. A part of benchmark.py."""

import itertools
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measuring import COMMAND, Figure, as_integers, clean, medians, run, with_noise
from PIL import Image
from skimage import data

import tvdenoise


def page(quick: bool) -> list[Figure]:
    figures = []
    for kind, picture in (("grey", clean("camera")), ("colour", data.astronaut() / 255)):
        with tempfile.TemporaryDirectory() as name:
            source = Path(name, "in.png")
            Image.fromarray(as_integers(with_noise(picture))).save(source)
            plain = partial(run, [*COMMAND, source, Path(name, "out.png"), "--quiet"])
            sweep = partial(run, [*COMMAND, "sweep", source, Path(name, "page.html"), "--quiet"])
            medians([plain, sweep], 1)
            once, dozen = medians([plain, sweep], 3 if quick else 7)
        figures.append(
            Figure(f"writing the page for a {kind} 512² picture ({dozen:.2f} s), over a plain run", dozen / once)
        )
    return figures


def process_events_until(condition: Callable[[], bool]) -> None:
    from qtpy.QtWidgets import QApplication

    while not condition():
        time.sleep(5e-4)
        QApplication.processEvents()


def slider(quick: bool) -> list[Figure]:
    """Needs the napari extra, Qt and a screen. The clock stops when the layer has the slice, before painting."""
    import napari

    image, viewer = as_integers(with_noise(clean("camera", 1024))), napari.Viewer()
    viewer.add_image(image)
    _, widget = viewer.window.add_plugin_dock_widget("tvdenoise", "TV denoise")
    process_events_until(lambda: "TV preview" in viewer.layers)
    arrivals: list[float] = []
    viewer.layers["TV preview"].events.data.connect(lambda _: arrivals.append(time.perf_counter()))
    moves, calls = [], []
    for strength in itertools.islice(itertools.cycle((1.1, 1.25, 1.5, 1.2, 0.9, 0.75)), 6 if quick else 30):
        rested = time.perf_counter() + 0.3  # for painting
        process_events_until(lambda rested=rested: time.perf_counter() > rested)
        calls += medians([partial(tvdenoise.denoise, image, strength=strength)], 1)
        arrivals.clear()
        began, widget.strength.value = time.perf_counter(), strength
        process_events_until(lambda: bool(arrivals))
        moves.append(arrivals[0] - began)
    viewer.close()
    move, call = (sorted(times)[len(times) // 2] for times in (moves, calls))
    return [
        Figure(
            f"from a move of the slider to the new 1024² slice ({move * 1e3:.0f} ms), over one `denoise`", move / call
        )
    ]
