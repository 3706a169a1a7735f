"""Only changed pages are drawn, and any sequence of reports equals one from scratch."""

import shutil

import polars as pl
import pytest

import pipeline
from pipeline.outputs.report import page_keys, report_files
from pipeline.outputs.report.report_files import write_report
from tests.pipeline.outputs.report.fleet import decision_of, page_of, text_of
from tests.support import week

SETTINGS = 'regulations = "hydraulic"\nuncertainty.draws = 20\nquality.min_valid_days = 1\n'


@pytest.fixture
def pair(workspace):
    workspace.configure(SETTINGS)
    for site in "ab":
        workspace.drop(f"{site}.csv", week(2))
    workspace.run()
    return workspace


@pytest.fixture
def drawn(pair, monkeypatch):
    """Reports, and gives the sites whose pages were drawn."""
    sites, site_page = [], report_files.site_page

    def noted(published, decision, kinds):
        sites.append(decision["site_id"])
        return site_page(published, decision, kinds)

    def report():
        sites.clear()
        write_report(pair.root)
        return "".join(sorted(sites))

    monkeypatch.setattr(report_files, "site_page", noted)
    return report


def pages(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_page_is_drawn_when_its_data_or_settings_change(pair, drawn, tmp_path):
    assert drawn() == "ab"
    pair.run(rebuild=True)
    assert drawn() == ""
    assert "run 2 of" in text_of(pair)
    pair.drop("a_2.csv", week(3).tail(96).with_columns(site=pl.lit("a")))
    pair.run()
    assert drawn() == "a"
    for settings, due in (
        ("[sites.b.economics]\nprice_per_mwh = 99", "b"),
        ("report_note = 'Draft'", "ab"),
    ):
        pair.configure(SETTINGS + settings)
        pair.run()
        assert drawn() == due
    write_report(pair.root, output=tmp_path / "fresh")
    assert pages(pair.lake / "report") == pages(tmp_path / "fresh")


def test_a_page_is_drawn_when_it_is_damaged_or_the_code_changes(pair, drawn, monkeypatch, tmp_path):
    drawn()
    whole, page = pages(pair.lake / "report"), page_of(pair, "a")
    good = page.read_bytes()
    for damaged in (
        b"",
        good[:-50],
        good.replace(b"EUR", b"USD", 1),
        whole[page_of(pair, "b").name],
    ):
        page.write_bytes(damaged)
        assert drawn() == "a"
    page.unlink()
    page_of(pair).write_text("x")
    page_of(pair, "gone").write_text("x")
    assert (drawn(), pages(pair.lake / "report")) == ("a", whole)
    monkeypatch.setattr(page_keys, "code_key", lambda: "newer")
    assert drawn() == "ab"
    monkeypatch.setattr(
        page_keys, "TEMPLATES", shutil.copytree(page_keys.TEMPLATES, tmp_path / "own")
    )
    assert drawn() == ""
    (page_keys.TEMPLATES / "style.css").write_text("")
    assert drawn() == "ab"


def test_a_lost_series_costs_its_charts_until_the_next_run(pair, drawn, cli):
    shutil.rmtree(next((pair.lake / "series").glob("site=a-*")))
    assert "the page of 'a' lacks the charts of its log" in cli("report", "-w", pair.root).err
    assert "The log cannot be shown" in text_of(pair, "a")
    pair.run()
    assert drawn() == "a"
    assert "The log cannot be shown" not in text_of(pair, "a")


def test_the_night_reports_only_if_asked_and_never_fails(pair, monkeypatch, cli):
    def night():
        done = cli("run", "--direct", "-w", pair.root)
        assert done.code == 0
        return done.err

    def panic(*_):
        raise pl.exceptions.PanicException("in a chart")

    folder = pair.lake / "report"
    night()
    assert not folder.exists()
    pair.configure(SETTINGS + "nightly_report = true")
    folder.write_text("a file in the folder's place")
    assert "not brought up to date" in night()
    folder.unlink()
    stderr = night()  # The two sites have one log, which draws the only warning.
    assert stderr.count("warning") == stderr.count("have the same flow readings") == 1
    assert len(pages(folder)) == 3
    pipeline.run(pair.root)
    assert "run 5 of" in text_of(pair)
    monkeypatch.setattr(report_files, "fleet_page", panic)
    assert "in a chart" in night()
    assert set(pair.sql("FROM runs")["status"]) == {"done"}


def test_the_fleet_page_opens_with_what_changed(pair):
    def opening(settings):
        pair.configure(SETTINGS + settings)
        pair.run()
        write_report(pair.root)
        return text_of(pair).partition("All valves ")[2].partition("On the cost of")[0]

    verdict = decision_of(pair, "b")["verdict"]
    worthless = "[sites.b.economics]\nprice_per_mwh = 1"
    assert opening(worthless).startswith(f"Since the last run b: from '{verdict}' to 'no'")
    later = opening(worthless)
    assert later.startswith("Since the last run: No verdict or recommended option has changed.")
    assert f"b {verdict} does not pay" in later.partition("Earlier changes")[2]
