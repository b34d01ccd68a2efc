"""The pages, used in Chromium and in Firefox."""

import base64
import io
import os
import re
import shlex
from pathlib import Path

import browser as browsers
import imagecodecs
import numpy as np
import pytest
import tifffile
from reference import load, pixels, save, wait_until
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from tvdenoise.explore import pages

PHONE = (360, 740)


@pytest.fixture(scope="module", params=browsers.PROGRAMS)
def brand(request):
    if not browsers.is_installed(request.param):
        pytest.skip(f"needs {' and '.join(browsers.PROGRAMS[request.param])} on PATH")
    return request.param


@pytest.fixture(scope="module")
def started(brand):
    errors = []
    with browsers.start(brand) as driver:
        driver.script.add_javascript_error_handler(errors.append)
        yield driver, errors


@pytest.fixture
def browser(started):
    driver, errors = started
    errors.clear()
    yield driver
    assert errors == []


def element(browser, name):
    return browser.find_element("id", name)


def found(browser, selector):
    return browser.find_elements("css selector", selector)


def swept(tv, browser, line, size=(1200, 720)):
    """The page of `sweep LINE page.html`. It returns what the terminal showed."""
    ran = tv(f"sweep {line} page.html")
    assert ran.status == 0
    browsers.show(browser, Path("page.html"), size)
    return ran.err


def show_all_of_the_result(browser):
    element(browser, "zoom-one").click()
    element(browser, "wipe").send_keys(Keys.HOME)


def command_in(browser):
    return element(browser, "command").get_attribute("textContent")


def drawn(browser, number=0, colours=0):
    """A canvas, where there is a picture; by default, its red channel."""
    address = browser.execute_script("return document.querySelectorAll('canvas')[arguments[0]].toDataURL()", number)
    canvas = load(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    return canvas[np.ix_(canvas[..., 3].any(axis=1), canvas[..., 3].any(axis=0))][..., colours]


def test_the_sweep_works_by_keyboard_and_shows_what_its_command_gives(tv, browser):
    image = pixels((64, 80))
    save("in.png", image)
    assert tv("sweep in.png page.html --refine").status == 0
    browsers.show(browser, Path("page.html"))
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
    browsers.show(browser, Path("page.html"))
    ActionChains(browser).drag_and_drop_by_offset(element(browser, "divider"), -200, 0).perform()
    assert 20 < int(element(browser, "wipe").get_attribute("value")) < 30
    width = drawn(browser).shape[1]
    ActionChains(browser).drag_and_drop_by_offset(element(browser, "picture"), 200, 0).perform()
    assert drawn(browser).shape[1] < width - 100
    element(browser, "copy").click()
    wait_until(lambda: element(browser, "copied").text == "Copied.")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
def test_a_name_stays_text_and_the_pages_fit_a_phone(tv, browser):
    name = "<img src=x onerror=alert(1)><!--<script>$data'&amp;" + "x" * 80 + ".png"
    save(name)
    assert tv("sweep", name, "index.html").status == tv("compare", name, "out", "--lam=0.2", "--max-iter=9").status == 0
    for page in ("out/index.html", "index.html"):
        browsers.show(browser, Path(page), PHONE)
        assert element(browser, "title").text.startswith(name[:25])
        assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE[0]
    assert shlex.split(command_in(browser))[1] == name


def test_the_users_colour_scheme_is_followed(tv, brand, browser):
    def background(driver):
        browsers.show(driver, Path("page.html"))
        return int(driver.execute_script("return getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]"))

    save("in.png")
    assert tv("sweep in.png page.html --lam 0.1").status == 0
    with browsers.start(brand, dark=True) as dark:
        assert background(dark) < 128 < background(browser)


def test_the_comparison_moves_pictures_and_markers_together(tv, browser):
    save("in.png")
    assert tv("compare in.png out --lam 0.3 --max-iter 40").status == 0
    browsers.show(browser, Path("out/index.html"))

    def markers():
        return [float(each.get_dom_attribute("cx")) for each in found(browser, "#chart circle")]

    element(browser, "zoom-one").click()
    element(browser, "iteration").send_keys(Keys.RIGHT)
    at_first = markers()
    while element(browser, "iteration-text").text != "10":
        element(browser, "iteration").send_keys(Keys.RIGHT)
    for number, method in enumerate(("standard", "specialized")):
        assert np.array_equal(drawn(browser, number), load(f"out/snapshots/{method}_k0010.png"))
        assert markers()[number] > at_first[number]
    element(browser, "play").click()
    wait_until(lambda: element(browser, "iteration-text").text == "40")


@pytest.mark.parametrize(("limit", "outcome"), [(2000, "converged at"), (7, "stopped at the limit,")])
def test_the_comparison_tells_what_the_terminal_does(tv, browser, limit, outcome):
    save("in.png")
    ran = tv(f"compare in.png out --lam 0.05 --max-iter {limit} --json")
    browsers.show(browser, Path("out/index.html"))
    *table, verdict, _ = ran.err.splitlines()
    assert element(browser, "verdict").text == verdict
    assert [row.text.split() for row in found(browser, "#table tr")] == [line.split() for line in table]
    assert all(word in element(browser, "explanation").text for word in ("linear system", "each row", "gap is"))

    element(browser, "iteration").send_keys(Keys.END)
    runs = ran.json[0]["runs"]
    assert element(browser, "iteration-text").text == str(max(run["iterations"] for run in runs))
    levels = {
        each.text: float(each.get_dom_attribute("y")) - 4 for each in found(browser, "#chart text[text-anchor=end]")
    }
    decade = (levels["1e-6"] - levels["1e-2"]) / 4
    assert float(found(browser, "#chart .target")[0].get_dom_attribute("y1")) == pytest.approx(levels["1e-6"])
    for run, caption, marker in zip(runs, found(browser, "figcaption p"), found(browser, "#chart circle"), strict=True):
        gap = float(re.match(rf"{outcome} iteration {run['iterations']}: gap (\S+)", caption.text)[1])
        on_the_chart = 1e-6 * 10 ** ((levels["1e-6"] - float(marker.get_dom_attribute("cy"))) / decade)
        assert gap == pytest.approx(run["gap"], rel=0.1)
        assert on_the_chart == pytest.approx(run["gap"], rel=1e-3)


def test_dragging_on_the_chart_chooses_an_iteration_and_selects_no_text(tv, browser):
    save("in.png")
    assert tv("compare in.png out --lam 0.3 --max-iter 40").status == 0
    browsers.show(browser, Path("out/index.html"), (1200, 900))
    chart, drag = element(browser, "chart"), ActionChains(browser, duration=50)
    drag.move_to_element_with_offset(chart, -100, chart.size["height"] // 2 - 22).click_and_hold()  # among the ticks
    for _ in range(8):
        drag.move_by_offset(30, 0)
    drag.release().perform()
    assert browser.execute_script("return getSelection().toString()") == ""
    assert int(element(browser, "iteration-text").text) >= 15


def test_what_a_bead_loses_is_shown_though_its_peak_is_clipped(tv, browser):
    image = np.random.default_rng(0).normal(1000, 20, (96, 96))
    image[40:42, 50:52] = 20000
    tifffile.imwrite("in.tif", image.astype(np.uint16))
    swept(tv, browser, "in.tif --lam 0.03")
    assert tv("in.tif out.tif --lam 0.03").status == 0
    removed = tifffile.imread("in.tif").astype(int) - tifffile.imread("out.tif")
    assert removed[40, 50] == pytest.approx(20000 / 5, rel=0.1)
    show_all_of_the_result(browser)
    assert drawn(browser)[40, 50] == 255
    element(browser, "show-removed").click()
    shown = drawn(browser)
    assert (shown[40:42, 50:52] == 255).all()
    assert np.corrcoef(shown[:30].ravel(), removed[:30].ravel())[0, 1] > 0.99


def test_each_channel_has_its_own_stretch_and_a_switch(tv, browser):
    stack, names = np.random.default_rng(0).normal(0, 0.03, (3, 4, 48, 64)), ["DAPI", "<b>GFP", "Cy5", ""]
    for channel, peak in enumerate((50000, 60, 3000, 400)):
        stack[:, channel, :, 16 * channel : 16 * channel + 16] += 1
        stack[:, channel] = 9000 + peak * stack[:, channel]
    tifffile.imwrite("in.tif", stack.astype(np.uint16), imagej=True, metadata={"axes": "ZCYX", "Labels": names * 3})
    swept(tv, browser, "in.tif")
    assert [label.text.strip() for label in found(browser, "#switches label")] == [*names[:3], "Channel 4"]
    show_all_of_the_result(browser)
    together = drawn(browser, colours=np.s_[:3])[24, 8::16] > 180
    assert together.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
    switches = found(browser, "#switches input")
    for switch in switches:
        switch.click()
    assert not drawn(browser).any()
    for channel, switch in enumerate(switches):
        switch.click()
        assert (drawn(browser)[24, 8::16] > 180).tolist() == [each == channel for each in range(4)]
        element(browser, "show-removed").click()
        assert 15 < drawn(browser).std() < 45
        element(browser, "show-result").click()
        switch.click()


def test_a_colour_profile_is_obeyed(tv, browser):
    red, green, blue = [0.64, 0.33, 1], [0.3, 0.6, 1], [0.15, 0.06, 1]
    swapped = imagecodecs.cms_profile("rgb", whitepoint=[0.3127, 0.329, 1], primaries=green + red + blue, gamma=2.2)
    save("in.png", np.full((20, 20, 3), (255, 0, 0), np.uint8), icc_profile=swapped)
    swept(tv, browser, "in.png --lam 0.1")
    assert np.abs(drawn(browser, colours=np.s_[:3]).astype(int) - (0, 255, 0)).max() <= 6


def test_after_back_the_controls_agree_with_the_picture(tv, browser):
    save("in.png", pixels((64, 80)))
    swept(tv, browser, "in.png --refine")
    for control, key in (("strength", Keys.END), ("wipe", Keys.HOME), ("refine", Keys.SPACE)):
        element(browser, control).send_keys(key)
    browser.execute_script("addEventListener('unload', () => {})")  # so that the page is loaded anew, and not kept
    Path("other.html").write_text("<p>Elsewhere")
    browser.get(Path("other.html").absolute().as_uri())
    browser.back()
    browsers.wait_until_drawn(browser)
    shown = drawn(browser), command_in(browser), element(browser, "divider").rect
    browser.execute_script("document.getElementById('strength').dispatchEvent(new Event('input'))")
    assert np.array_equal(drawn(browser), shown[0])
    assert (command_in(browser), element(browser, "divider").rect) == shown[1:]


def test_the_first_tab_shows_its_focus(tv, browser):
    save("in.png")
    swept(tv, browser, "in.png")
    before = load(io.BytesIO(browser.get_screenshot_as_png()))
    ActionChains(browser).send_keys(Keys.TAB).perform()
    assert browser.switch_to.active_element == element(browser, "picture")
    changed = (load(io.BytesIO(browser.get_screenshot_as_png())) != before).any(axis=-1)
    stage = element(browser, "stage").size
    assert changed.sum() > 4 * (stage["width"] + stage["height"])  # a ring of more than two pixels


@pytest.mark.parametrize("shape", [(300, 450), (5, 4)])
def test_fit_fills_the_stage_and_the_wheel_zooms_over_the_handle(tv, browser, shape):
    save("in.png", pixels(shape))
    swept(tv, browser, "in.png --lam 0.1")
    element(browser, "zoom-one").click()
    element(browser, "zoom-fit").click()
    stage, (rows, columns) = element(browser, "stage").size, drawn(browser).shape
    assert max(rows / stage["height"], columns / stage["width"]) > 0.995
    element(browser, "zoom-one").click()
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(element(browser, "divider")), 0, -300).perform()
    wait_until(lambda: element(browser, "zoom").text != "100 %")
    assert int(element(browser, "zoom").text.split()[0]) > 100


def test_on_a_phone_the_crop_buttons_and_the_slider_are_seen_with_the_picture(tv, browser, monkeypatch):
    monkeypatch.setattr(pages, "MOST_BYTES", 300_000)
    save("in.png", pixels((420, 560)))
    swept(tv, browser, "in.png", PHONE)
    controls = [*found(browser, "#part-buttons button"), element(browser, "strength")]
    assert len(controls) == 4
    assert all(each.rect["y"] + each.rect["height"] < PHONE[1] for each in controls)


@pytest.mark.parametrize("strength", [0.1, 2, 1.05, 9])
def test_with_a_strength_the_mark_still_leads_to_the_automatic_choice(tv, browser, strength):
    save("in.png", pixels((64, 80)))
    swept(tv, browser, f"in.png --strength {strength}", PHONE)
    assert tv(f"in.png asked.png --strength {strength}").status == tv("in.png automatic.png").status == 0
    show_all_of_the_result(browser)
    assert element(browser, "strength-text").text == f"{strength} ×"
    assert np.array_equal(drawn(browser), load("asked.png"))
    mark = element(browser, "automatic")
    assert 0 <= mark.rect["x"] <= PHONE[0] - mark.rect["width"]
    mark.click()
    assert element(browser, "strength-text").text == "1 × (automatic)"
    assert np.array_equal(drawn(browser), load("automatic.png"))


def test_a_smaller_crop_and_a_lossy_output_are_named(tv, browser, monkeypatch):
    monkeypatch.setattr(pages, "MOST_BYTES", 300_000)
    save("in.jpg", pixels((420, 560)), quality=95)
    terminal = swept(tv, browser, "in.jpg --crop 10,10,500,400")
    element(browser, "zoom-one").click()
    rows, columns = drawn(browser).shape
    for text in (terminal, element(browser, "notes").text):
        assert re.search(rf"--crop is 500×400, .* middle {columns}×{rows} pixels", text)
    assert "JPEG is lossy" in element(browser, "about-the-output").text
    assert "--crop" not in swept(tv, browser, "in.jpg --crop 10,10,50,40") + element(browser, "notes").text
