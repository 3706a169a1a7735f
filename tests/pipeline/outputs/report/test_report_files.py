"""Only changed pages are drawn, and any sequence of reports equals one from scratch."""

import shutil

import polars as pl
import pytest

import pipeline
from pipeline.outputs.report import page_keys, report_files
from pipeline.outputs.report.failure_notice import failure_notice
from pipeline.outputs.report.report_files import write_report
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import RunRecord, save_run
from schemas.errors import PatrankError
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


def test_a_failed_run_shows_on_every_page_until_a_good_one(pair, drawn, cli, tmp_path):
    def noticed():
        return [text_of(pair, site).count("UTC, failed, so this") for site in (None, "a", "b")]

    drawn()
    before = page_of(pair, "a").read_bytes()
    pair.configure(SETTINGS + "'<b>' = 1")
    for flags in (["--direct"], []):
        failed = cli("run", *flags, "-w", pair.root)
        assert failed.code != 0 and "<b>" in failed.err
        assert noticed() == [1, 1, 1]
    assert "<b>" in text_of(pair, "a")
    assert (drawn(), noticed()) == ("", [1, 1, 1])
    one_file = write_report(pair.root, output=tmp_path / "all.html")
    assert one_file.read_text().count("UTC, failed, so this") == 3
    pair.configure(SETTINGS)
    assert cli("run", "--direct", "-w", pair.root).code == 0
    assert noticed() == [0, 0, 0]
    assert page_of(pair, "a").read_bytes() == before
    page_of(pair).unlink()
    page_of(pair).mkdir()
    pair.configure(SETTINGS + "mistake = 1")
    with pytest.raises(PatrankError, match="mistake"):
        pipeline.run(pair.root)
    assert "mistake" in text_of(pair, "b")


def test_a_run_without_an_end_is_noticed_unless_it_is_under_way(workspace):
    lake = Lake.of(workspace.root)
    with lake.locked():
        save_run(lake, RunRecord(1, 0))
        assert failure_notice(lake) == ""
    assert "1970-01-01 00:00 UTC, failed" in failure_notice(lake)


def test_a_sites_page_is_dated_and_links_back_if_there_is_a_fleet_page(pair, tmp_path):
    link = '<a href="index.html">'
    alone = write_report(pair.root, ["a"], tmp_path / "pages")
    assert link not in alone.read_text()
    write_report(pair.root, output=tmp_path / "pages")
    assert link in alone.read_text()
    last = pair.sql("FROM sites WHERE site_id = 'a'")["last_reading_utc"][0]
    assert f"Last reading: {last:%Y-%m-%d %H:%M} UTC" in alone.read_text()
    assert f"since the run of {pair.sql('FROM runs')['start_utc'][0]:%Y-%m-%d}" in alone.read_text()
