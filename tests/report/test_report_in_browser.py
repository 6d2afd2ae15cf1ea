"""report.html in headless Chromium."""

import json
import shutil

import pytest
import xarray as xr
from report_cases import NAME, with_feeders

from hierarchy.results.report import write_report

SMALL = ("horizon.steps=3", "horizon.step_minutes=480")
CASE9 = ("topology=file", "topology.file=case9", "network.transmission=dc", *SMALL)
FEEDER = "topology.children=[{file:case12da,at_bus:7,microgrids:{ev_share:0.5}}]"
STUDIES = {
    "check": (0, "Grids", ["study=check"]),
    "rolling": (0, "Rolling horizon", ["study=rolling", "rolling.steps=2", *CASE9, FEEDER]),
    "day-ahead": (0, "Market", ["study=day_ahead_market", "market.flexible_loads.count=2", *SMALL]),
    "real-time": (
        0,
        "Market",
        ["study=real_time_market", "market.appliances.households=1", *SMALL],
    ),
    "trading": (0, "Trades", ["study=flexibility_trading", *SMALL]),
    "sweep": (0, "Points compared", ["-m", "runtime=local", *CASE9, "topology.areas=1,2"]),
    "not converged": (4, "Convergence", [*CASE9, "topology.areas=2", "algorithm.max_rounds=2"]),
    "infeasible": (3, "Summary", [*CASE9, "topology.load_profile=9"]),
}


@pytest.fixture(scope="module")
def visit():
    """Opens a report, waits for its plots, and fails on any error or request."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)

        def opened(path):
            page, errors, requests = browser.new_page(offline=True), [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda line: line.type == "error" and errors.append(line.text))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            if plots := page.locator(".plot").count():
                page.wait_for_selector("body[data-drawn=all]", timeout=120_000)
            assert page.locator(".plot.js-plotly-plot").count() == plots
            assert not errors
            assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [page.url]
            return page

        yield opened
        browser.close()


def titles(page):
    return page.locator("nav a").all_text_contents()


def test_a_dispatch_in_order_with_names_as_text(visit, saved, gridnest, tmp_path):
    page = visit(saved / "report.html")
    assert titles(page) == [
        "Summary",
        "Operator tree",
        "Generation and demand",
        "Prices",
        "Voltages and line loading",
        "EV charging",
        "Convergence",
        "Settlement",
    ]
    objective = json.loads((saved / "summary.json").read_text())["objective"]
    assert f"{objective:,.2f}" in page.locator("#summary").inner_text()
    # A dispatch names a grid in its text only if something is worst there. A check always does.
    assert gridnest("--config-name", saved / "config.yaml", "study=check", "output.dir=out")[0] == 0
    checked = visit(tmp_path / "out/report.html")
    assert NAME in checked.locator("main").text_content()
    for each in (page, checked):
        assert each.evaluate("window.ran") is None
        assert each.locator("main img").count() == 0


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_has_its_report(visit, gridnest, tmp_path, name):
    code, section, arguments = STUDIES[name]
    assert gridnest(*arguments, "output.dir=out")[0] == code
    page = visit(tmp_path / "out/report.html")
    assert section in titles(page)
    assert not code or name in page.locator("#summary").inner_text().lower()


def test_a_thousand_feeders_are_summarised(visit, saved, tmp_path):
    result = with_feeders(xr.load_dataset(saved / "result.nc"), 1000)
    write_report(result, json.loads((saved / "summary.json").read_text()), tmp_path / "large.html")
    growth = (tmp_path / "large.html").stat().st_size - (saved / "report.html").stat().st_size
    assert growth < 500_000
    assert visit(tmp_path / "large.html").locator("main *").count() < 20_000
