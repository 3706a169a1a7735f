import os
import re
import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from pipeline.lake.layout import safe_name
from pipeline.report.writing import write_report
from tests.support import Workspace, put, require, synthetic

TAG = '<img src=x onerror="console.error(1)"></svg>$\\frac$'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace, log = Workspace(tmp_path_factory.mktemp("report")), synthetic(12)
    put(
        workspace.root / "patrank.toml",
        '[sites.poor]\nregulations = "hybrid"\narrangements = "parallel_2"\n'
        "economics.price_per_mwh = 20",
    )
    sites = {
        TAG: log.filter(~pl.int_range(pl.len()).is_between(200, 260)),
        "poor": log,
        "shut": log.with_columns(flow_l_s=0.0),
    }
    workspace.drop(
        "all.csv", pl.concat(frame.with_columns(site=pl.lit(name)) for name, frame in sites.items())
    )
    workspace.drop("refused.csv", "x")
    workspace.run()
    write_report(workspace.root)
    return workspace


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    require(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def open_alone(browser, tmp_path):
    """Opens a page as someone who got it by mail, and checks that it stays quiet and offline."""
    page, noise = browser.new_page(), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(error))
    page.on(
        "request",
        lambda r: r.is_navigation_request() or r.url.startswith("data:") or noise.append(r.url),
    )

    def opened(path, charts):
        page.goto(shutil.copyfile(path, tmp_path / "mailed.html").as_uri())
        drawn = page.eval_on_selector_all(
            "svg", "all => all.map(s => [s.clientHeight, s.querySelectorAll('path, image').length])"
        )
        assert len(drawn) == charts
        assert all(height > 100 and shapes > 8 for height, shapes in drawn)
        assert page.locator("img, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield opened
    page.close()
    assert noise == []


def site_page(workspace, name):
    return workspace.lake / "report" / f"site-{safe_name(name)}.html"


def test_the_fleet_page(workspace, open_alone):
    page = open_alone(workspace.lake / "report" / "index.html", 1)
    assert "pays at 1 of 3" in page.inner_text(".answer")
    assert page.locator("table a").first.inner_text() == TAG
    assert "refused.csv" in page.inner_text("body")
    assert all(
        (workspace.lake / "report" / a.get_attribute("href")).exists()
        for a in page.locator("a").all()
    )


def test_a_site_opens_with_its_answer_and_prints(workspace, open_alone):
    page = open_alone(site_page(workspace, TAG), 8)
    best = workspace.sql("FROM best_options WHERE pays").row(0, named=True)
    assert page.inner_text("h1") == TAG
    for fact in (
        best["pat_id"],
        best["best_real_pat_id"],
        f"{round(best['annual_electric_kwh'], -2):,.0f} kWh",
        "not a product",
    ):
        assert fact in page.inner_text(".answer")
    assert "discount_rate" in page.inner_text("body")
    assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8


def test_where_nothing_pays(workspace, open_alone):
    price = workspace.one(
        "SELECT min(break_even_price_per_mwh) FROM rankings WHERE site_id = 'poor'"
    )
    assert f"At {price:.3g} EUR per MWh" in open_alone(site_page(workspace, "poor"), 8).inner_text(
        ".answer"
    )
    assert "at any price" in open_alone(site_page(workspace, "shut"), 2).inner_text(".answer")


def test_all_in_one_file(workspace, open_alone, cli, tmp_path):
    assert cli("report", "-w", workspace.root, "-o", tmp_path / "all.html").code == 0
    page = open_alone(tmp_path / "all.html", 19)
    assert page.locator(page.locator("table a").first.get_attribute("href")).inner_text() == TAG
