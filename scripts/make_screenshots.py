"""Take the manual's pictures of the two pages and of the napari plug-in. Needs Chromium, napari, Qt and a screen."""

import contextlib
import shutil
import tempfile
import time
from pathlib import Path

import browser
import napari
from benchmark_interactive import process_events_until
from measuring import COMMAND, ROOT, run

SAMPLES, IMAGES = ROOT / "sample_images", ROOT / "docs" / "images"


def pages() -> None:
    run([*COMMAND, "sweep", "chelsea_noisy.png", "page.html", "--refine", "--quiet"])
    run([*COMMAND, "compare", "shapes_noisy.png", "out", "--lam", 0.5, "--quiet"])
    with browser.start() as chromium:
        browser.show(chromium, Path("page.html"), (900, 580))
        chromium.save_screenshot(str(IMAGES / "page.png"))
        browser.show(chromium, Path("out/index.html"), (1200, 760))
        chromium.find_element("id", "iteration").send_keys(7 * "\ue014")  # the right arrow
        chromium.execute_script("document.activeElement.blur()")
        chromium.save_screenshot(str(IMAGES / "comparison.png"))


def plug_in() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1200, 760)
    viewer.window.add_plugin_dock_widget("tvdenoise", "TV denoise")
    viewer.open("cell_noisy.png")
    painted = time.monotonic() + 3
    process_events_until(lambda: "TV preview" in viewer.layers and time.monotonic() > painted)
    viewer.window.screenshot(IMAGES / "napari.png", flash=False)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
        pages()
        plug_in()
