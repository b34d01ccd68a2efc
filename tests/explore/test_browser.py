"""The pages, used in Chromium."""

import base64
import io
import os
import shlex
from pathlib import Path

import browser as chromium
import numpy as np
import pytest
from reference import load, pixels, save, wait_until
from selenium.webdriver import ActionChains, Keys

pytestmark = pytest.mark.skipif(not chromium.is_installed(), reason="needs chromium and chromedriver on PATH")


@pytest.fixture(scope="module")
def started():
    with chromium.start() as driver:
        yield driver


@pytest.fixture
def browser(started):
    yield started
    assert [entry for entry in started.get_log("browser") if entry["level"] == "SEVERE"] == []


def element(browser, name):
    return browser.find_element("id", name)


def command_in(browser):
    return element(browser, "command").get_attribute("textContent")


def drawn(browser, number=0):
    """The red channel of a canvas, where there is a picture."""
    address = browser.execute_script("return document.querySelectorAll('canvas')[arguments[0]].toDataURL()", number)
    canvas = load(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    return canvas[np.ix_(canvas[..., 3].any(axis=1), canvas[..., 3].any(axis=0))][..., 0]


def test_the_sweep_works_by_keyboard_and_shows_what_its_command_gives(tv, browser):
    image = pixels((64, 80))
    save("in.png", image)
    assert tv("sweep in.png page.html --refine").status == 0
    chromium.show(browser, Path("page.html"))
    assert "automatic" in element(browser, "strength-text").text
    element(browser, "picture").send_keys("1")
    element(browser, "wipe").send_keys(Keys.END)
    assert np.array_equal(drawn(browser), image)
    element(browser, "wipe").send_keys(Keys.HOME)
    for control, key in (("strength", Keys.RIGHT), ("refine", Keys.SPACE)):
        before = command_in(browser)
        element(browser, control).send_keys(key)
        assert command_in(browser) != before
        assert tv("", *shlex.split(command_in(browser))[1:]).status == 0
        assert np.array_equal(drawn(browser), load("in_denoised.png"))

    element(browser, "picture").send_keys("++")
    assert np.array_equal(drawn(browser), load("in_denoised.png").repeat(4, 0).repeat(4, 1))
    element(browser, "picture").send_keys("1")
    element(browser, "show-removed").send_keys(Keys.ENTER)
    gain = int(element(browser, "right-tag").text.split()[-1])
    assert np.array_equal(drawn(browser), (128 + gain * (image - load("in_denoised.png").astype(int))).clip(0, 255))


def test_the_mouse_pans_and_wipes_and_copies(tv, browser):
    save("in.png", pixels((64, 80)))
    assert tv("sweep in.png page.html").status == 0
    chromium.show(browser, Path("page.html"))
    ActionChains(browser).drag_and_drop_by_offset(element(browser, "divider"), -200, 0).perform()
    assert 20 < int(element(browser, "wipe").get_attribute("value")) < 30
    width = drawn(browser).shape[1]
    ActionChains(browser).drag_and_drop_by_offset(element(browser, "picture"), 200, 0).perform()
    assert drawn(browser).shape[1] < width - 100
    element(browser, "copy").click()
    wait_until(lambda: element(browser, "copied").text == "Copied.")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_name_stays_text_and_the_pages_fit_a_phone(tv, browser, scheme):
    name = "<img src=x onerror=alert(1)><!--<script>$data'&amp;" + "x" * 80 + ".png"
    save(name)
    assert tv("sweep", name, "index.html").status == tv("compare", name, "out", "--lam=0.2", "--max-iter=9").status == 0
    for page in ("out/index.html", "index.html"):
        chromium.show(browser, Path(page), (360, 740), scheme)
        assert element(browser, "title").text.startswith(name[:25])
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        red = browser.execute_script("return getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]")
        assert (int(red) < 128) == (scheme == "dark")
    assert shlex.split(command_in(browser))[1] == name


def test_the_comparison_moves_pictures_and_markers_together(tv, browser):
    save("in.png")
    assert tv("compare in.png out --lam 0.3 --max-iter 40").status == 0
    chromium.show(browser, Path("out/index.html"))

    def markers():
        return [float(each.get_attribute("cx")) for each in browser.find_elements("css selector", "#chart circle")]

    element(browser, "zoom-one").click()
    at_first = markers()
    while element(browser, "iteration-text").text != "10":
        element(browser, "iteration").send_keys(Keys.RIGHT)
    for number, method in enumerate(("standard", "specialized")):
        assert np.array_equal(drawn(browser, number), load(f"out/snapshots/{method}_k0010.png"))
        assert markers()[number] > at_first[number]
    element(browser, "play").click()
    wait_until(lambda: element(browser, "iteration-text").text == "40")
