"""The bundle in a real Superset and a real browser, on the synthetic demo: `make dashboard-check`.

It leaves a picture of each tab in build/dashboard.
"""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect, sync_playwright

import pipeline
from pipeline.onboarding.demo.demo_workspace import write_demo
from pipeline.outputs.dashboard.bundle import write_bundle
from pipeline.outputs.dashboard.tabs import CHARTS, TABS
from pipeline.runs import nightly_run
from tests.superset.server import USER, Superset
from tests.support import ROOT, Workspace, put, synthetic

PICTURES = ROOT / "build" / "dashboard"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
GROUP = ("synthetic_b", "synthetic_c")
PATIENCE_MS = 180_000
CUT_OFF = """cell => {
    const bottom = cell.getBoundingClientRect().bottom;
    for (let box = cell.parentElement; !box.dataset.testChartName; box = box.parentElement)
        if (getComputedStyle(box).overflowY !== "visible"
            && box.getBoundingClientRect().bottom < bottom - 2) return true;
    return false;
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    root = tmp_path_factory.mktemp("it's 100% a folder") / "demo"
    write_demo(root)
    with (root / "patrank.toml").open("a") as file:
        file.writelines(f'\n[sites.{name}]\ngroup = "East"\n' for name in GROUP)
    nightly_run.run(root, False)
    return root


@pytest.fixture(scope="module")
def bundle(demo):
    return write_bundle(demo, demo / "bundle")


@pytest.fixture(scope="module")
def server(tmp_path_factory, bundle):
    with Superset(tmp_path_factory.mktemp("superset")).serving() as server:
        server.command("import-dashboards", "--path", bundle, "--username", USER)
        yield server


@pytest.fixture
def superset(server):
    server.log_in()
    return server


@pytest.fixture
def page(superset, bundle):
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert path, "Chromium is not installed"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 1900})
        page.set_default_timeout(PATIENCE_MS)
        # Superset's pages ask for a tracking pixel.
        page.route(lambda url: not url.startswith(superset.url), lambda route: route.abort())
        page.goto(f"{superset.url}/login/")
        page.fill("#username", USER)
        page.fill("#password", superset.password)
        page.keyboard.press("Enter")
        page.wait_for_url("**/welcome/**")
        page.goto(f"{superset.url}/superset/dashboard/{bundle.stem}/")
        yield page


def box(page, title):
    return page.locator(f'[data-test-chart-name="{title}"]')


def choose(page, name, value):
    page.locator(f"input#NATIVE_FILTER-{name}").click(force=True)
    page.locator(".ant-select-item-option:visible").get_by_text(value, exact=True).click()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Apply").click()


def worth(workspace):
    return dict(pipeline.query("SELECT site_id, expected_npv FROM decisions", workspace).rows())


def shown_worth(superset, bundle):
    rows = superset.rows(superset.charts(bundle)["Every site"])
    return {row["site"]: row["expected_npv"] for row in rows}


def test_every_chart_returns_rows(superset, bundle, demo):
    charts = superset.charts(bundle)
    assert set(charts) == {chart.title for chart in CHARTS}
    with ThreadPoolExecutor(6) as pool:  # as a browser asks
        answers = dict(zip(charts, pool.map(superset.rows, charts.values()), strict=True))
    assert [title for title, rows in answers.items() if not rows] == []
    assert shown_worth(superset, bundle) == pytest.approx(worth(demo))


def test_the_browser_draws_every_chart_and_the_filters_act(page, demo):
    for tab, rows in TABS.items():
        page.get_by_role("tab", name=tab).click()
        for chart in (chart for row in rows for column in row.columns for chart in column):
            drawn = box(page, chart.title).locator("td:visible, canvas")
            expect(drawn.first, chart.title).to_be_visible()
            assert not drawn.first.evaluate(CUT_OFF), chart.title
        page.mouse.move(0, 0)
        page.wait_for_timeout(3000)  # the bars grow
        page.screenshot(path=PICTURES / f"{tab.lower().replace(' ', '-')}.png")
    page.get_by_role("tab", name="One site").click()
    sites = worth(demo)
    expect(box(page, "The site")).to_contain_text(max(sites, key=sites.get))
    choose(page, "Site", "synthetic_tank")
    expect(box(page, "The site")).to_contain_text("synthetic_tank")
    page.get_by_role("tab", name="Fleet").click()
    expect(box(page, "The fleet")).to_contain_text(f"of {len(sites)}")
    choose(page, "Group", "East")
    expect(box(page, "The fleet")).to_contain_text(f"of {len(GROUP)}")
    expect(box(page, "Every site").locator("tbody tr:visible")).to_have_count(len(GROUP))
    page.get_by_role("tab", name="One site").click()
    expect(box(page, "The site")).to_contain_text("synthetic_tank")


def test_importing_again_adds_nothing_and_takes_a_new_path(superset, bundle, demo, tmp_path):
    before = superset.ids()
    superset.upload(bundle)
    assert superset.ids() == before
    copy = shutil.copy(demo / "data_lake" / "warehouse.duckdb", tmp_path / "mounted.duckdb")
    (database,) = (d["id"] for d in superset.get("/database/") if d["database_name"] == bundle.stem)
    for again, name in (
        (write_bundle(demo, tmp_path, str(copy)), "mounted"),
        (bundle, "warehouse"),
    ):
        superset.upload(again)
        uri = superset.get(f"/database/{database}/connection")["sqlalchemy_uri"]
        assert uri.endswith(f"/{name}.duckdb")
        assert superset.ids() == before
        assert shown_worth(superset, bundle) == pytest.approx(worth(demo))


def test_a_second_workspace_of_the_same_name_stands_beside_it(superset, bundle, demo, tmp_path):
    other = Workspace(tmp_path / demo.name)
    other.drop("elsewhere.csv", synthetic(7))
    other.run()
    superset.upload(second := write_bundle(other.root, tmp_path))
    assert not {*superset.charts(second).values()} & {*superset.charts(bundle).values()}
    assert shown_worth(superset, second) == pytest.approx(worth(other.root))
    assert shown_worth(superset, bundle) == pytest.approx(worth(demo))


def test_another_night_shows_with_no_restart(superset, bundle, demo):
    charts, before = superset.charts(bundle), shown_worth(superset, bundle)
    put(demo / "data_lake" / "drops" / "newcomer.csv", synthetic(30))
    with (demo / "patrank.toml").open("a") as file:
        file.write("\n[sites.synthetic_town.economics]\nprice_per_mwh = 1000\n")
    with ThreadPoolExecutor(1) as pool:
        night = pool.submit(nightly_run.run, demo, False)
        while not night.done():  # someone watches all through the run
            assert superset.rows(charts["Every site"])
        night.result()
    after = shown_worth(superset, bundle)
    assert after == pytest.approx(worth(demo))
    assert after.keys() - before.keys() == {"newcomer"}
    latest = superset.rows(charts["What changed"])[:2]
    assert [row["site"] for row in latest] == ["newcomer", "synthetic_town"]
    assert latest[1]["previous_verdict"] != latest[1]["verdict"] == "Pays"
