"""Housekeeping in the drop folder. Each file holds whole days, so a site's days tell its files."""

import bz2
import gzip
import json
import lzma
import re
import shlex
import shutil
import zipfile

import polars as pl
import pytest

from pipeline.runs.forget import forget
from pipeline.runs.ingest_step import ingest
from pipeline.runs.moved import settle
from pipeline.runs.start_step import started
from pipeline.storage.lake.ledger import save_ledger
from tests.support import DATA, Workspace, as_csv, synthetic, zipped

pytestmark = pytest.mark.slow

NORTH, SOUTH = synthetic(6, seed=1), synthetic(6, seed=2)
START = {"north": {1, 2}, "south": {1}}


def days(log, first, last=None):
    return log[96 * (first - 1) : 96 * (last or first)]


class Fleet(Workspace):
    def move(self, old, new):
        (self.drops / new).parent.mkdir(parents=True, exist_ok=True)
        (self.drops / old).replace(self.drops / new)

    def night(self):
        """A run's first step: each site's days, from 1, and the files that need attention."""
        with started(self.root) as run:
            self.last = ingest(run)
            save_ledger(run.lake, self.last.ledger)
            first_ms = int(NORTH["timestamp"].dt.epoch("ms")[0])
            sites = {
                log.site_id: {
                    int(ms - first_ms) // 86_400_000 + 1
                    for link in log.links["flow"]
                    for ms in run.intake.load(link)["time_ms"]
                }
                for log in self.last.logs
                if log.links
            }
        return sites, [name for name, _ in self.last.record.refused]

    def printed(self, flag):
        text = " ".join([*self.last.warnings, *(cause for _, cause in self.last.record.refused)])
        [command] = [c for c in re.findall("`patrank (.*?)`", text) if f" {flag} " in c]
        return shlex.split(command)


@pytest.fixture
def fleet(tmp_path):
    fleet = Fleet(tmp_path / "it's a fleet")
    fleet.drop("north/1.csv", days(NORTH, 1))
    fleet.drop("north/2.csv", days(NORTH, 2))
    fleet.drop("south/1.csv", days(SOUTH, 1))
    assert fleet.night() == (START, [])
    return fleet


@pytest.mark.parametrize("how", ["at once", "gone first", "grown", "gzipped"])
def test_a_file_moved_to_the_right_valve_leaves_the_wrong_one(fleet, how):
    path = fleet.drop("north/3.csv", days(SOUTH, 3))
    fleet.night()
    path.unlink()
    if how == "gone first":
        fleet.night()
    if how == "gzipped":
        fleet.drop("south/3.csv.gz", gzip.compress(as_csv(days(SOUTH, 3)).encode()))
    else:
        fleet.drop("south/3.csv", days(SOUTH, 3, 4 if how == "grown" else 3))
    right = {"north": {1, 2}, "south": {1, 3, 4} if how == "grown" else {1, 3}}
    assert fleet.night() == (right, [])
    assert any("counts for 'south' instead" in warning for warning in fleet.last.warnings)
    assert fleet.night() == (right, [])


def test_a_whole_run_publishes_a_move_and_a_rebuild_agrees(fleet):
    fleet.run()
    fleet.move("north/2.csv", "south/2.csv")
    assert fleet.run().exit_code == 0
    hours = fleet.sql("SELECT site_id, sum(valid_hours) FROM series GROUP BY 1 ORDER BY 1")
    assert hours.rows() == [("north", 24), ("south", 48)]
    fleet.assert_equals_rebuild()
    fleet.move("north/1.csv", "elsewhere/1.csv")
    assert fleet.run().exit_code == 3


def test_swapped_files_swap_their_sites(fleet):
    fleet.drop("north/x.csv", days(SOUTH, 3))
    fleet.drop("south/x.csv", days(NORTH, 4))
    fleet.night()
    fleet.drop("north/x.csv", days(NORTH, 4))
    fleet.drop("south/x.csv", days(SOUTH, 3))
    assert fleet.night() == ({"north": {1, 2, 4}, "south": {1, 3}}, [])


def test_a_renamed_folder_takes_its_whole_history(fleet):
    (fleet.drops / "north" / "1.csv").unlink()
    fleet.drop("north/done/2.csv", days(NORTH, 2))
    (fleet.drops / "north" / "2.csv").unlink()
    fleet.night()
    fleet.move("north", "hill")
    fleet.drop("hill/3.csv", days(NORTH, 3))
    assert fleet.night() == fleet.night() == ({"hill": {1, 2, 3}, "south": {1}}, [])


def test_a_rename_that_would_lose_a_sites_settings_is_asked_about(fleet, cli):
    fleet.configure("[sites.north.economics]\nprice_per_mwh = 90")
    (fleet.drops / "north" / "1.csv").unlink()
    fleet.move("north", "hill")
    assert fleet.night() == (START, ["hill/2.csv"])
    assert cli(*fleet.printed("--follow")).code == 0
    assert fleet.night() == ({"hill": {1, 2}, "south": {1}}, [])


@pytest.mark.parametrize(
    "place",
    [
        "done/{}-{}",
        "{}/done/{}",
        "Archivio/{}/{}",
        "processed/2025/{}-{}",
        "{}_old/{}",
        "{}/2025/{}",
    ],
)
def test_files_that_are_put_away_stay_with_their_valves(fleet, place):
    for site, name in (("north", "1.csv"), ("north", "2.csv"), ("south", "1.csv")):
        fleet.move(f"{site}/{name}", place.format(site, name))
    assert fleet.night() == (START, [])
    fleet.drop("north/1.csv", days(NORTH, 3))
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1}}, [])


def test_files_of_one_name_may_overwrite_each_other_in_done(fleet):
    for site in ("south", "north"):
        fleet.move(f"{site}/1.csv", "done/1.csv")
        assert fleet.night() == fleet.night() == (START, [])


def test_a_backup_is_no_site(fleet):
    shutil.copytree(fleet.drops / "north", fleet.drops / "backup")
    assert fleet.night() == (START, [])
    shutil.rmtree(fleet.drops / "north")
    assert fleet.night() == (START, [])


def test_a_file_put_away_before_any_run_saw_it(fleet):
    fleet.move("north/1.csv", "north/done/1.csv")
    fleet.move("south/1.csv", "done/1.csv")
    fleet.drop("north/done/3.csv", days(NORTH, 3))
    fleet.drop("done/4.csv", days(SOUTH, 4))
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1}}, ["done/4.csv"])
    fleet.move("done/4.csv", "south/4.csv")
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1, 4}}, [])


@pytest.mark.parametrize(
    ("flag", "then"),
    [
        ("--keep", START),
        ("--follow", {"north": {1}, "south": {1}, "x y": {2}}),
        ("--both", START | {"x y": {2}}),
    ],
)
def test_an_unclear_move_keeps_its_site_until_the_printed_command_is_run(fleet, cli, flag, then):
    fleet.move("north/2.csv", "x y/2.csv")
    assert fleet.night() == fleet.night() == (START, ["x y/2.csv"])
    assert cli(*fleet.printed(flag)).code == 0
    assert fleet.night() == (then, [])


def test_a_folder_that_was_kept_once_is_known_and_moving_back_settles_too(fleet, cli):
    fleet.move("north/1.csv", "shelf/a.csv")
    fleet.move("south/1.csv", "shelf/b.csv")
    fleet.move("north/2.csv", "other/2.csv")
    assert fleet.night() == (START, ["shelf", "other/2.csv"])
    assert cli("moved", "shelf", "--keep", "-w", fleet.root).code == 0
    fleet.move("other/2.csv", "north/2.csv")
    assert fleet.night() == (START, [])
    fleet.move("north/2.csv", "shelf/c.csv")
    assert fleet.night() == (START, [])
    assert cli("moved", "nowhere", "--keep", "-w", fleet.root).code == 2


def test_every_version_of_a_growing_log_goes_with_it(fleet):
    for first, last in ((3, 3), (3, 4), (3, 5)):
        fleet.drop("north/log.csv", days(SOUTH, first, last))
        fleet.night()
    fleet.move("north/log.csv", "south/log.csv")
    assert fleet.night() == ({"north": {1, 2}, "south": {1, 3, 4, 5}}, [])


def test_versions_that_may_be_two_valves_are_asked_about(fleet):
    fleet.drop("north/2.csv", days(SOUTH, 2, 3))
    fleet.night()
    fleet.move("north/2.csv", "south/2.csv")
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1}}, ["south/2.csv"])
    settle(fleet.root, "south/2.csv", "follow-latest")
    assert fleet.night() == ({"north": {1, 2}, "south": {1, 2, 3}}, [])


def test_a_move_can_be_taken_back_or_made_a_copy(fleet, cli):
    fleet.move("north/2.csv", "south/2.csv")
    fleet.night()
    assert cli(*fleet.printed("--keep")).code == 0
    assert fleet.night() == (START, [])
    settle(fleet.root, "south/2.csv", "both")
    assert fleet.night() == fleet.night() == ({"north": {1, 2}, "south": {1, 2}}, [])


def test_a_forgotten_file_counts_at_another_valve_but_not_in_done(fleet):
    for name in ("north/1.csv", "north/2.csv"):
        forget(fleet.root, name)
    fleet.move("north/1.csv", "done/1.csv")
    fleet.move("north/2.csv", "south/2.csv")
    assert fleet.night() == ({"south": {1, 2}}, [])
    forget(fleet.root, "done/1.csv", undo=True)
    assert fleet.night() == ({"north": {1}, "south": {1, 2}}, [])


def test_a_renamed_or_resent_file_does_not_undo_its_correction(fleet):
    corrected = days(NORTH, 1, 2).with_columns(pl.col("flow_l_s") + 1)
    fleet.drop("north/fixed.csv", corrected)
    fleet.night()
    fleet.move("north/1.csv", "north/first.csv")
    fleet.drop("north/again.csv", days(NORTH, 2))
    fleet.night()
    (fleet.drops / "north" / "2.csv").unlink()
    assert fleet.run().exit_code == 0
    flows = fleet.sql("SELECT flow_l_s FROM series WHERE site_id = 'north' ORDER BY time_utc")
    assert flows["flow_l_s"].to_list() == pytest.approx(corrected["flow_l_s"].to_list())


def test_a_shared_header_is_no_move(fleet):
    path = fleet.drop("north/empty.csv", as_csv(NORTH[:0]))
    fleet.night()
    path.unlink()
    fleet.drop("east/1.csv", days(SOUTH, 5))
    assert fleet.night() == (START | {"east": {5}}, [])
    assert fleet.last.files["path"].to_pylist().count("east/1.csv") == 1


def test_a_file_without_a_folder_is_renamed_with_its_site(fleet):
    fleet.drop("prv1.csv", days(NORTH, 5))
    fleet.night()
    for old, new in (("prv1.csv", "prv2.csv"), ("prv2.csv", "prv2.csv.bak")):
        fleet.move(old, new)
        assert fleet.night() == (START | {"prv2": {5}}, [])


def test_two_folders_that_are_merged_under_a_new_name_are_asked_about(fleet):
    fleet.move("north", "all")
    fleet.move("south/1.csv", "all/3.csv")
    (fleet.drops / "south").rmdir()
    assert fleet.night() == (START, ["all"])


def test_a_move_of_a_file_that_grew_on_the_way_can_be_taken_back(fleet, cli):
    (fleet.drops / "north" / "2.csv").unlink()
    fleet.drop("south/2.csv", days(NORTH, 2, 3))
    fleet.night()
    assert cli(*fleet.printed("--keep")).code == 0
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1}}, [])


def test_new_content_in_place_of_a_file_in_question_counts_where_it_lies(fleet):
    fleet.drop("north/today.csv", shut(3, 20.0))
    fleet.night()
    fleet.move("north/today.csv", "south/today.csv")
    fleet.night()
    fleet.drop("south/today.csv", days(SOUTH, 4))
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1, 4}}, ["south/today.csv"])


@pytest.mark.parametrize("place", ["south/1.csv", "rejected/1.csv"])
def test_a_refused_export_does_not_take_its_earlier_versions_along(fleet, place):
    fleet.drop("north/1.csv", as_csv(NORTH[:0]))
    fleet.night()
    fleet.move("north/1.csv", place)
    sites, refused = fleet.night()
    assert sites == START and place in refused


@pytest.mark.parametrize(("flag", "south"), [("--keep", {1}), ("--both", {1, 2})])
def test_taking_a_move_back_leaves_the_file_that_it_overwrote(fleet, cli, flag, south):
    fleet.move("north/2.csv", "south/1.csv")
    assert fleet.night() == ({"north": {1}, "south": {1, 2}}, [])
    assert len(fleet.last.warnings) == 1
    assert cli("moved", "south/1.csv", flag, "-w", fleet.root).code == 0
    assert fleet.night() == ({"north": {1, 2}, "south": south}, [])


def test_taking_a_rename_back_includes_the_files_that_had_left(fleet, cli):
    (fleet.drops / "north" / "1.csv").unlink()
    fleet.move("north", "hill")
    fleet.night()
    assert cli(*fleet.printed("--keep")).code == 0
    assert fleet.night() == (START, [])


def shut(day, flow=0.0):
    return days(NORTH, day).with_columns(flow_l_s=flow)


@pytest.mark.parametrize("first_file", ["leaves", "is overwritten"])
@pytest.mark.parametrize("site", ["south", "east"])
def test_two_shut_valves_may_send_the_same_file(fleet, first_file, site):
    path = fleet.drop("north/today.csv", shut(3))
    fleet.night()
    path.unlink()
    right = {"north": {1, 2, 3}, "south": {1}}
    if first_file == "is overwritten":
        fleet.drop("north/today.csv", days(NORTH, 4))
        right["north"].add(4)
    fleet.drop(f"{site}/today.csv", shut(3))
    right.setdefault(site, set()).add(3)
    assert fleet.night() == fleet.night() == (right, [])
    assert not fleet.last.warnings


def test_a_shut_day_at_the_start_of_another_valves_file_is_no_move(fleet, cli):
    path = fleet.drop("north/3.csv", shut(3))
    fleet.night()
    path.unlink()
    fleet.drop("south/3.csv", pl.concat([shut(3), days(SOUTH, 4)]))
    assert fleet.night() == ({"north": {1, 2, 3}, "south": {1, 3, 4}}, [])
    assert cli(*fleet.printed("north/3.csv")).code == 0
    assert fleet.night() == ({"north": {1, 2}, "south": {1, 3, 4}}, [])


@pytest.mark.parametrize("log", [shut(3, 20.0), days(NORTH, 3).drop("flow_l_s")])
def test_a_file_without_a_varying_flow_is_asked_about(fleet, log):
    fleet.drop("north/3.csv", log)
    fleet.night()
    fleet.move("north/3.csv", "south/3.csv")
    assert fleet.night()[1] == ["south/3.csv"]


@pytest.mark.parametrize("copied", ["earlier", "that night"])
@pytest.mark.parametrize("site", ["south", "east"])
def test_a_share_that_is_off_for_a_night_leaves_a_copy_a_copy(fleet, tmp_path, copied, site):
    fleet.drop(f"{site}/2.csv", days(NORTH, 2))
    if copied == "earlier":
        fleet.night()
    (fleet.drops / "north").rename(tmp_path / "off")
    fleet.night()
    (tmp_path / "off").rename(fleet.drops / "north")
    right = START | {site: START.get(site, set()) | {2}}
    assert fleet.night() == fleet.night() == (right, [])
    assert any("the same flow readings on 1 day" in warning for warning in fleet.last.warnings)


def test_a_rename_that_is_undone_asks_about_the_files_that_had_left(fleet, tmp_path, cli):
    (fleet.drops / "north" / "1.csv").unlink()
    fleet.move("north", "east")
    fleet.night()
    fleet.drop("north/2.csv", days(NORTH, 2))
    assert fleet.night() == (START | {"east": {2}}, ["east/1.csv"])


def test_a_copy_at_another_valve_is_warned_of_until_one_is_withdrawn(fleet, cli):
    fleet.drop("south/2.csv", days(NORTH, 2))
    fleet.night()
    (fleet.drops / "north" / "2.csv").unlink()
    assert fleet.night() == ({"north": {1, 2}, "south": {1, 2}}, [])
    assert cli(*fleet.printed("north/2.csv")).code == 0
    assert fleet.night() == ({"north": {1}, "south": {1, 2}}, [])
    assert not fleet.last.warnings


@pytest.mark.parametrize(
    ("suffix", "compress", "original"),
    [
        ("gz", gzip.compress, "leaves"),
        ("gz", gzip.compress, "grows and leaves"),
        ("gz", gzip.compress, "stays"),
        ("bz2", bz2.compress, "leaves"),
        ("xz", lzma.compress, "stays"),
        ("zip", lambda data: zipped({"2.csv": data}), "leaves"),
    ],
)
def test_a_file_compressed_into_done_stays_with_its_valve(fleet, suffix, compress, original):
    last = 3 if "grows" in original else 2
    fleet.drop(f"done/2.csv.{suffix}", compress(as_csv(days(NORTH, 2, last)).encode()))
    if "leaves" in original:
        (fleet.drops / "north" / "2.csv").unlink()
    assert fleet.night() == fleet.night() == ({"north": {1, 2, last}, "south": {1}}, [])


def test_a_damaged_compressed_file_is_only_refused(fleet):
    fleet.drop("north/3.csv.gz", gzip.compress(as_csv(days(NORTH, 3)).encode())[:300])
    assert fleet.night() == (START, ["north/3.csv.gz"])


def unpacked(name, folder):
    with zipfile.ZipFile(DATA / name) as archive:
        archive.extractall(folder)
    return Fleet(folder)


def test_a_lake_stays_format_1_until_older_releases_would_misread_it(tmp_path):
    fleet = unpacked("lake_format_1.zip", tmp_path)
    for number in (1, 3):
        fleet.night()
        assert json.loads((fleet.lake / "format.json").read_text()) == {"format": number}
        fleet.drop("new/1.csv", days(NORTH, 1))


def test_a_lake_of_format_2_opens_whole(tmp_path):
    fleet = unpacked("lake_format_2.zip", tmp_path)
    assert fleet.night() == ({"hill": {1, 2, 4}, "south": {1, 3, 5}}, ["shelf/4.csv"])
    # Day 5 came without a last line end, and left before it had rested.
    assert fleet.last.logs[1].links["flow"][-1].feed.count == 95
