"""Headless Chromium and Firefox, for the tests of the pages and for the manual's pictures of them."""

import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.remote.webdriver import WebDriver
from selenium.webdriver.support.wait import WebDriverWait

_CHROMIUM_FLAGS = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
# Each browser's program, as Debian names it, and its driver.
PROGRAMS = {"chromium": ("chromium", "chromedriver"), "firefox": ("firefox-esr", "geckodriver")}


def is_installed(name: str) -> bool:
    return all(shutil.which(program) for program in PROGRAMS[name])


def start(name: str = "chromium", *, dark: bool = False) -> WebDriver:
    """`dark` is the colour scheme that its user prefers."""
    program, driver = map(shutil.which, PROGRAMS[name])
    if name == "firefox":
        firefox = webdriver.FirefoxOptions()
        firefox.binary_location, firefox.enable_bidi = program, True
        firefox.add_argument("--headless")
        firefox.set_preference("layout.css.prefers-color-scheme.content-override", 0 if dark else 1)
        return webdriver.Firefox(firefox, webdriver.FirefoxService(driver))
    chromium = webdriver.ChromeOptions()
    chromium.binary_location, chromium.enable_bidi = program, True
    for flag in [*_CHROMIUM_FLAGS.split(), f"--blink-settings=preferredColorScheme={0 if dark else 1}"]:
        chromium.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium's sandbox refuses root
        chromium.add_argument("--no-sandbox")
    return webdriver.Chrome(chromium, webdriver.ChromeService(driver))


def wait_until_drawn(browser: WebDriver) -> None:
    WebDriverWait(browser, 60, 0.05).until(lambda _: browser.find_elements("css selector", "body.ready"))


def show(browser: WebDriver, page: Path, size: tuple[int, int] = (1200, 720)) -> None:
    """Open the page, and wait until its pictures are drawn."""
    viewport = {"width": size[0], "height": size[1]}
    browser.browsing_context.set_viewport(context=browser.current_window_handle, viewport=viewport)
    browser.get(page.absolute().as_uri())
    wait_until_drawn(browser)
