"""From letting go of a slider to the new plot, against the warm solve: `python tests/benchmarks/explorer.py`."""

import argparse
import statistics
import sys
import time
from pathlib import Path

from iamkit_explorer import explore

sys.path.insert(0, str(Path(__file__).parents[1]))
import browser

TARGET = 0.3  # seconds more than the solve
SLIDERS = {
    "discount rate": ".p-constant_rate-rate",
    "climate sensitivity": ".p-model-climate-sensitivity",
    "loan term, seen before": ".p-abatement_funding-years",
}
# The page's own clock runs from the mouse's release to the frame after the chart of costs has new data.
_WATCH = f"""() => {{
    window.lap = new Promise(resolve => {{
        let released;
        document.addEventListener("mouseup", event => released = event.timeStamp, {{once: true, capture: true}});
        const data = ({browser.SOURCE})("current 2").properties.data.change;
        const changed = () => {{
            data.disconnect(changed);
            requestAnimationFrame(() => requestAnimationFrame(() => resolve((performance.now() - released) / 1000)));
        }};
        data.connect(changed);
    }});
}}"""


def lap(page, explorer, row, share):
    """Return the time in the browser, and that of the same solve alone."""
    browser.grab(page, row, share)
    page.wait_for_timeout(300)
    page.evaluate(_WATCH)
    page.mouse.up()
    seen = page.evaluate("window.lap")
    page.locator("span.ready").wait_for()
    page.wait_for_timeout(500)
    scenario, start = explorer._session.settled().view.scenario, time.perf_counter()
    scenario.optimize()
    return seen, time.perf_counter() - start


def main(rounds):
    with explore() as explorer, browser.chromium() as chromium:
        page = chromium.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)
        page.goto(explorer.url)
        page.locator("span.ready").wait_for()
        for title, row in SLIDERS.items():
            laps = [lap(page, explorer, row, (0.3, 0.5)[turn % 2]) for turn in range(2 + rounds)]
            seen, solve = map(statistics.median, zip(*laps[2:], strict=True))
            print(
                f"{title}: {seen:.3f} s in the browser, {solve:.3f} s for the solve, {seen - solve:.3f} s more "
                f"(target {TARGET}); the first move took {laps[0][0]:.2f} s"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=6)
    main(parser.parse_args().rounds)
