"""Drives the explorer in the system's Chromium, for its tests and its benchmark."""

import contextlib
import shutil

NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
_QUIET += ["--disable-background-networking", "--disable-component-update"]
SOURCE = "name => Bokeh.documents[0].get_model_by_name(name)"


def executable():
    return next(filter(None, map(shutil.which, NAMES)), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=executable(), args=_QUIET) as browser:
        yield browser


def plotted(page, chart, run="current"):
    """Return the years and values that the browser holds for a chart."""
    read = f"name => ['x', 'y'].map(column => Array.from(({SOURCE})(name).data[column]))"
    return page.evaluate(read, f"{run} {chart}")


def grab(page, row, share):
    """Hold the handle of a slider at a share of its length. `page.mouse.up()` lets go."""
    handle = page.locator(f"{row} .noUi-handle").first
    handle.hover()
    track = page.locator(f"{row} .noUi-base").first.bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"] + track["height"] / 2, steps=3)
