"""The page in a real browser. Every wait is for a condition."""

import os
import re
import shutil

import attrs
import pandas as pd
import pytest
from playwright.sync_api import expect

import browser
import iamkit
from iamkit_explorer import explore
from support import ROOT, SHORT, close

pytestmark = pytest.mark.slow
OLD = ROOT / "tests" / "data" / "release_1_0"
PATIENCE = 120_000  # milliseconds, for a machine that is busy
RATE = ".first .p-constant_rate-rate"
MARKUP = "<img src=x onerror=alert(1)>$$x$$"


@pytest.fixture(scope="module")
def chromium():
    if not browser.executable():
        (pytest.fail if os.environ.get("IAMKIT_REQUIRE_BROWSER") == "1" else pytest.skip)("No Chromium is on PATH.")
    with browser.chromium() as started:
        yield started


@pytest.fixture
def visit(chromium):
    """Opens an explorer in a page, which may ask nobody else for anything, and may report no error."""
    context, explorers, faults = chromium.new_context(viewport={"width": 1366, "height": 768}), [], []
    context.set_default_timeout(PATIENCE)
    context.grant_permissions(["clipboard-read", "clipboard-write"])

    def is_foreign(url):
        return not url.replace("ws:", "http:").startswith((*(each.url for each in explorers), "data:", "blob:"))

    def open_page(source):
        explorers.append(explorer := explore(source))
        page = context.new_page()
        page.route(is_foreign, lambda route: route.abort())
        for event in ("request", "websocket"):
            page.on(event, lambda asked: is_foreign(asked.url) and faults.append(asked.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.goto(explorer.url)
        page.locator("span.ready").wait_for()
        return page, explorer

    yield open_page
    context.close()
    for explorer in explorers:
        explorer.stop()
    assert not faults


def wait_for_curve(page, chart, array, run="current"):
    """Wait until the chart holds exactly these values, up to the last year that is shown."""
    values = array.values[array[array.dims[0]].values <= 2300].tolist()
    equal = f"([name, values]) => String(Array.from(({browser.SOURCE})(name).data.y)) == String(values)"
    page.wait_for_function(equal, arg=[f"{run} {chart}", values])


def enter(page, row, text):
    page.locator(f"{row} input").fill(text)
    page.keyboard.press("Enter")


def test_a_slider_moves_the_optimum_and_all_of_it_can_be_taken_away(visit):
    page, explorer = visit(SHORT)
    first = explorer.result
    page.get_by_role("button", name="Pin this run").click()
    wait_for_curve(page, 0, first["abatement_rate"], "pinned")
    browser.grab(page, RATE, 0.8)
    page.mouse.up()
    page.wait_for_function(
        f"y => ({browser.SOURCE})('current 0').data.y[5] != y", arg=first["abatement_rate"][5].item()
    )
    rate = float(page.locator(f"{RATE} input").input_value())
    assert 0.025 < rate < 0.035
    burden = iamkit.installed("plugins")["cohort_burden"](spread=False)
    expected = SHORT.attach(burden).with_parameters({"constant_rate.rate": rate}).optimize()
    for chart, name in enumerate(["abatement_rate", "cohort_burden", "cost_per_gdp", "temperature"]):
        wait_for_curve(page, chart, expected[name])
        close(browser.plotted(page, chart, "pinned"), [first[name][first[name].dims[0]], first[name]], 0)

    page.locator(".chart .bk-Figure").last.hover()
    page.locator(".bk-tooltip-row-label", has_text="pinned").wait_for()
    with page.expect_download() as download:
        page.get_by_text("Download the data").click()
    rows = pd.read_csv(download.value.path()).query("run == 'current' and variable == 'temperature'")
    close(rows["value"], expected["temperature"])
    assert set(rows["unit"]) == {"degC"}
    expect(page.locator(".python textarea")).to_have_value(re.compile(f"rate={rate}"), timeout=PATIENCE)
    page.get_by_role("button", name="Copy").first.click()
    exec(page.evaluate("navigator.clipboard.readText()"), copied := {})
    assert copied["result"].welfare == expected.welfare

    page.reload()
    page.locator("span.ready").wait_for()
    wait_for_curve(page, 0, first["abatement_rate"], "pinned")
    assert float(page.locator(f"{RATE} input").input_value()) == rate


def test_an_infeasible_limit_marks_the_plot_and_loses_nothing(visit):
    page, explorer = visit(SHORT)
    first = explorer.result
    page.locator(".add select").select_option(label="Limit")
    page.get_by_role("button", name="Add", exact=True).click()
    page.get_by_role("alert").filter(has_text="it limits nothing").wait_for()
    enter(page, ".p-limit-temperature-upper", "1")
    page.get_by_role("alert").filter(has_not_text="it limits nothing").wait_for()
    with pytest.raises(iamkit.InfeasibleError) as library:
        first.scenario.attach(iamkit.Limit("temperature", upper=1)).optimize()
    assert page.get_by_role("alert").inner_text()[:25] == str(library.value)[:25]
    page.locator(".charts.is-stale").wait_for()
    wait_for_curve(page, 0, first["abatement_rate"])

    page.locator(".plugin.p-limit-temperature .switch").click()
    page.locator("span.ready").wait_for()
    page.locator(".search input").fill("damage coefficient")
    enter(page, ".p-model-damage-coefficient", "0.005")
    wait_for_curve(page, 0, SHORT.with_parameters({"model.damage.coefficient": 0.005}).optimize()["abatement_rate"])


def test_regions_cases_and_names_from_files_on_a_phone(visit, tmp_path):
    rice = iamkit.load(OLD / "rice.nc")
    data = rice.data.assign_coords(region=[MARKUP, *rice["region"].values[1:]]).assign_attrs(model=MARKUP)
    data["temperature"].attrs |= {"long_name": MARKUP, "units": MARKUP}
    attrs.evolve(rice, data=data).save(tmp_path / f"a {MARKUP}.nc")
    shutil.copy(OLD / "failures.nc", tmp_path / "b.nc")
    page, _ = visit(tmp_path)
    page.set_viewport_size({"width": 390, "height": 844})
    page.locator(".region select").select_option(label=MARKUP)
    wait_for_curve(page, 0, data["abatement_rate"].sel(region=MARKUP))
    page.locator(".chart .variable select").first.select_option(label=MARKUP)
    wait_for_curve(page, 0, data["temperature"])
    page.locator(".chart .bk-Figure").first.hover()
    assert page.locator("span.ready").inner_text().startswith(MARKUP)
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.locator(".case select").select_option("b")
    saved = iamkit.load(tmp_path / "b.nc")
    page.locator("span.ready", has_text="paths").wait_for()
    means = iamkit.compare({"b": saved}, equivalents=False)["temperature"].sel(scenario="b")
    wait_for_curve(page, 0, means)
    assert f"less {len(saved.failures)} that failed" in page.locator("span.ready").inner_text()
