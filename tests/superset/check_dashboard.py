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
from schemas.errors import PatrankError
from tests.superset.server import USER, Superset
from tests.support import ROOT, Workspace, put, synthetic

PICTURES = ROOT / "build" / "dashboard"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
GROUP = ("synthetic_b", "synthetic_c")
LONG_NAME = "Hochbehaelter_Oberunterschoenmattenwaag_Druckminderschacht_Nordost_Zuleitung_2"
OFFERS = """site_id,pat_id,maker,price,price_scope,turbine_speed_rpm,turbine_flow_l_s,\
turbine_head_m,turbine_power_kw
synthetic_b,Offer A,Maker A,95000,turnkey,1500,30,40,8.5
synthetic_b,Offer B,Maker B,12000,machine,1500,45,35,11
"""
OVERPRINTING = """chart => [...chart.querySelectorAll("td")]
    .filter(cell => cell.scrollWidth > cell.clientWidth + 1).map(cell => cell.innerText)"""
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
        file.write(f'\n[sites.synthetic_works]\nname = "{LONG_NAME}"\n')
        file.write("\n[scenarios.low_price]\neconomics.price_per_mwh = 110\n")
    put(root / "offers.csv", OFFERS)
    settings = (root / "patrank.toml").read_text()
    settings = settings.replace("[economics]\n", "[economics]\nco2_kg_per_mwh = 250\n")
    put(root / "patrank.toml", f'catalogues = ["builtin", "offers.csv"]\n{settings}')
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
    query = """SELECT coalesce(name, site_id) || if(built, ' (built)', ''), expected_npv
        FROM decisions JOIN sites USING (site_id)"""
    return dict(pipeline.query(query, workspace).rows())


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
        for chart in page.locator("[data-test-chart-name]:visible").all():
            assert chart.evaluate(OVERPRINTING) == []
    expect(box(page, "The last run")).to_contain_text("succeeded")
    expect(box(page, "The age of the results")).to_contain_text("less than a day ago")
    page.get_by_role("tab", name="One site").click()
    sites = worth(demo)
    expect(box(page, "The site")).to_contain_text(max(sites, key=sites.get))
    choose(page, "Site", "synthetic_tank")
    expect(box(page, "The site")).to_contain_text("synthetic_tank")
    page.get_by_role("tab", name="Fleet").click()
    expect(box(page, "The fleet")).to_contain_text(f"of {len(sites) - 1}")  # One is built.
    table = box(page, "Every site")
    table.locator("th:visible", has_text="Payback").click()
    page.wait_for_timeout(1000)
    cells = table.locator("tbody tr:visible td:nth-last-child(3)").all_inner_texts()
    years = [float(cell.replace("never", "inf")) for cell in cells]
    assert years == sorted(years, reverse=True) and years[0] > 10 > years[-1]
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


def test_a_failed_run_shows_above_the_old_results(superset, bundle, demo):
    charts, before = superset.charts(bundle), shown_worth(superset, bundle)
    (demo / "offers.csv").unlink()
    with pytest.raises(PatrankError):
        nightly_run.run(demo, False)
    (row,) = superset.rows(charts["The last run"])
    assert "failed: " in row["last_outcome"] and "offers.csv" in row["last_outcome"]
    assert shown_worth(superset, bundle) == before
