import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from pipeline.outputs.report import fleet_page
from pipeline.outputs.report.report_files import write_report
from tests.pipeline.outputs.report.fleet import TAG, decision_of, page_of
from tests.support import require

pytestmark = pytest.mark.slow

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
PLOTS, PLOTS_WHERE_NOTHING_RUNS = 6, 3
OVERFLOWING_LABELS = """() => [...document.querySelectorAll('.plot text')].filter(text => {
    const box = text.getBoundingClientRect(), plot = text.ownerSVGElement.getBoundingClientRect();
    return box.width && (box.left < plot.left - 1 || box.right > plot.right + 1);
}).map(text => text.textContent)"""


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
        heights = page.eval_on_selector_all(".plot", "all => all.map(plot => plot.clientHeight)")
        assert len(heights) == charts
        assert all(height > 100 for height in heights)
        assert page.evaluate(OVERFLOWING_LABELS) == []
        assert page.locator("img").count() == 0
        assert page.locator("script").count() == page.locator(".fleet").count()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield opened
    page.close()
    assert noise == []


def test_the_fleet_page(fleet, open_alone):
    page = open_alone(page_of(fleet), 2)
    assert page.inner_text(".verdict") == "A turbine pays at 3 of 5 valves."
    tables = [table.locator("a").all_inner_texts() for table in page.locator(".worth").all()]
    assert tables == [[TAG, "tariff", "poor", "shut"], ["dollars"]]
    assert page.locator(".worth .track rect").first.bounding_box()["width"] > 10
    assert "refused.csv" in page.inner_text("body")
    links = [a.get_attribute("href") for a in page.locator("a").all()]
    assert all((fleet.lake / "report" / link).exists() for link in links)


def test_a_site_opens_with_its_verdict_folds_its_settings_and_prints(fleet, open_alone):
    page, decision = open_alone(page_of(fleet, TAG), PLOTS), decision_of(fleet, TAG)
    assert page.inner_text("h1") == TAG
    answer = " ".join(page.inner_text(".answer").split())
    assert answer.startswith(decision["summary"])
    assert decision["pat_id"] in answer
    assert "discount_rate" not in page.inner_text("body")
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 5
    page.click("summary")
    assert "discount_rate = 0.05" in page.inner_text("body")


def test_a_narrow_screen_keeps_the_page_within_it_and_the_charts_legible(fleet, open_alone):
    for site, charts in ((None, 2), (TAG, PLOTS)):
        page = open_alone(page_of(fleet, site), charts)
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".plot text").first.bounding_box()["height"] >= 9


def test_all_in_one_file(fleet, open_alone, cli, tmp_path):
    assert cli("report", "-w", fleet.root, "-o", tmp_path / "all.html").code == 0
    page = open_alone(tmp_path / "all.html", 2 + 4 * PLOTS + PLOTS_WHERE_NOTHING_RUNS)
    assert page.locator(page.locator("table a").first.get_attribute("href")).inner_text() == TAG
    back = page.locator("nav a").all()
    assert [page.inner_text(link.get_attribute("href")) for link in back] == 5 * ["All valves"]


def test_folded_valves_are_found_sorted_and_kept_in_view(fleet, open_alone, monkeypatch, tmp_path):
    monkeypatch.setattr(fleet_page, "_MOST_LEADING", 1)
    page = open_alone(write_report(fleet.root, output=tmp_path / "folded"), 2)

    def shown():
        return page.locator(".worth a:visible").all_inner_texts()

    assert shown() == [TAG, "tariff", "dollars"]
    page.fill("input", "PÓO")
    assert shown() == ["poor"]
    assert "1 of 5 valves" in page.inner_text("#shown")
    page.click("text=Reset")
    assert shown() == [TAG, "tariff", "dollars"]
    for order in ([TAG, "tariff", "poor"], ["poor", "tariff", TAG]):
        page.locator(".worth").first.get_by_text("Expected NPV").click()
        assert shown() == [*order, "shut", "dollars"]
    page.set_viewport_size({"width": 390, "height": 220})
    box = page.locator(".valves .wide").first
    box.evaluate("box => box.scrollTo(300, 60)")
    corner, heading = box.bounding_box(), box.locator("th").last.bounding_box()
    assert box.locator("td.name").last.bounding_box()["x"] == pytest.approx(corner["x"], abs=1)
    assert heading["y"] == pytest.approx(corner["y"], abs=1)
