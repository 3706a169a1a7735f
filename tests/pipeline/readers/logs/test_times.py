"""Every form of time must give back the reference log, or be refused with a cure that does."""

import re
import shutil
import tomllib
from datetime import datetime, time, timedelta

import polars as pl
import pytest

from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.pipeline.readers.logs.reference import LOG, STAMP, assert_is_the_log, with_times
from tests.support import DATA, SIGNALS, Workspace, as_csv, put, read

CASES = DATA / "cases" / "clocks"
ROW = pl.int_range(pl.len())


def read_log(tmp_path, content, **source):
    return read(put(tmp_path / "prv.csv", content), sources=[source])


def refusal(tmp_path, content, **source):
    ((_, reason),) = read_log(tmp_path, content, **source).refused
    return reason


def in_columns(**layouts):
    return LOG.select(*(STAMP.dt.strftime(v).alias(k) for k, v in layouts.items()), *SIGNALS)


def with_words(layout, am, pm):
    return as_csv(with_times(layout)).replace("AM", am).replace("PM", pm)


def starting(start, log=LOG):
    return log.with_columns(STAMP + (start - log["timestamp"][0]))


@pytest.mark.parametrize("case", ["clock_12h", "clock_12h_uneven", "am_pm_korean", "clock_reset"])
def test_a_case_gives_its_figures(tmp_path, case):
    """The figures are those of the clean readings that the cases were made from, within 2%."""
    workspace = Workspace(tmp_path, 'regulations = ["hydraulic"]')
    shutil.copytree(CASES / case, workspace.drops, dirs_exist_ok=True)
    workspace.run()
    figures = workspace.sql("SELECT DISTINCT valid_hours, available_kwh FROM rankings").row(0)
    assert figures == pytest.approx((48, 449.6), rel=0.02)
    resets = workspace.one("SELECT count(*) FROM data_findings WHERE reason = 'clock_reset'")
    assert bool(resets) == (case == "clock_reset")


UNRECOGNISED = {
    "day of the year": with_times("%Y-%j %H:%M"),
    "day of the year, run together": with_times("%Y%j%H%M"),
    "day first, run together": with_times("%d%m%Y %H%M"),
    "underscores": with_times("%Y_%m_%d_%H_%M_%S"),
    "spaces": with_times("%d %m %Y %H %M"),
    "letters between the parts": with_times("%Y-%m-%d %Hh%Mm%Ss"),
    "chinese": with_times("%Y年%m月%d日 %H时%M分"),
    "a word before the clock": with_times("%d.%m.%Y kl. %H.%M"),
    "a month's name": with_times("%d~%b~%Y %H:%M"),
    "unknown words for am and pm": with_words("%d/%m/%Y %I:%M %p", "SA", "CH"),
    "hindi": with_words("%F %I:%M %p", "पूर्वाह्न", "अपराह्न"),
    "hungarian": with_words("%F %p %I:%M", "de.", "du."),
    "an offset": with_times("%Y_%m_%d %H:%M:%S+02:00", LOG.with_columns(STAMP.dt.offset_by("2h"))),
    "two columns": in_columns(Date="%d_%m_%Y", Time="%H%M"),
    "an unknown header": with_times("%Y_%m_%d %H:%M").rename({"timestamp": "Aika"}),
}


@pytest.mark.parametrize("name", UNRECOGNISED)
def test_the_time_format_that_a_refusal_prints_cures_it(tmp_path, name):
    (cure,) = re.findall(r'time_format = "[^"]*"', refusal(tmp_path, UNRECOGNISED[name]))
    assert_is_the_log(read_log(tmp_path, UNRECOGNISED[name], **tomllib.loads(cure)))


STATED = {
    "%d.%m.%Y %H%M": as_csv(with_times("%d.%m.%Y %H%M")).replace(" 00", " ").replace(" 0", " "),
    "%Y-%d-%m %H:%M": "Logger 7\nSerial,1234\n" + as_csv(with_times("%Y-%d-%m %H:%M")),
    "%Y %j %H%M": in_columns(Year="%Y", Day="%j", Clock="%-H%M"),
    "%d%m%y": in_columns(Date="%d%m%y", Time="%H:%M"),
    "%A %-d %B %Y, %T.%f": with_times("%A %-d %B %Y, %T.000"),
    "%F %I:%M": with_times("%F %I:%M"),
    "%F %p %I.%M": with_words("%F %p %I.%M", "오전", "오후"),
    "%Y_%m_%d %R": LOG.select(
        STAMP.dt.strftime("%Y_%m_%d %R").alias("Time 1"),
        "flow_l_s",
        STAMP.reverse().dt.strftime("%Y_%m_%d %R").alias("Time 2"),
        pl.col(SIGNALS[1:]).reverse(),
    ),
}


@pytest.mark.parametrize("time_format", STATED)
def test_a_stated_format_is_read(tmp_path, time_format):
    assert_is_the_log(read_log(tmp_path, STATED[time_format], time_format=time_format))


def test_a_format_that_does_not_fit_is_refused_with_one_that_does(tmp_path):
    log = UNRECOGNISED["underscores"]
    reason = refusal(tmp_path, log, time_format="%d.%m.%Y %H%M")
    (cure,) = re.findall(r'time_format = "[^"]*"', reason)
    assert_is_the_log(read_log(tmp_path, log, **tomllib.loads(cure)))


@pytest.mark.parametrize(
    ("time_format", "said"),
    [("dd.MM.yyyy", "lacks the year"), ("%F %H:%m", "%M the minute"), ("%F %Q", "%Q is not")],
)
def test_a_slip_in_the_format_is_refused(time_format, said):
    with pytest.raises(UsageError, match=said):
        validate_settings({"sources": [{"time_format": time_format}]})


HALF_DAYS = {
    "korean": with_words("%Y. %-m. %-d. %p %-I:%M:%S", "오전", "오후"),
    "chinese": with_words("%Y/%m/%d %p%I:%M", "上午", "下午"),
    "japanese": with_words("%Y年%m月%d日 %I:%M %p", "午前", "午後"),
    "greek": with_words("%d/%m/%Y %I:%M:%S %p", "π.μ.", "μ.μ."),
    "two columns": as_csv(in_columns(Date="%F", Time="%p %I:%M"))
    .replace("AM", "오전")
    .replace("PM", "오후"),
    "no word": with_times("%d/%m/%Y %I:%M"),
    "no word, newest first": with_times("%F %I:%M").reverse(),
    "no word, an offset": with_times("%FT%I:%M+02:00", LOG.with_columns(STAMP.dt.offset_by("2h"))),
    "no word, two columns": in_columns(Date="%F", Time="%-I:%M"),
    "no word, tag by tag": with_times("%FT%I:%M:%SZ").unpivot(
        index="timestamp", variable_name="tag"
    ),
}


@pytest.mark.parametrize("name", HALF_DAYS)
def test_a_12_hour_clock_is_read(tmp_path, name):
    assert_is_the_log(read_log(tmp_path, HALF_DAYS[name]))


@pytest.mark.parametrize("log", [LOG[60:], LOG[:130], LOG[20:70]], ids=["late", "early", "short"])
def test_a_12_hour_clock_may_begin_and_end_in_either_half(tmp_path, log):
    assert_is_the_log(read_log(tmp_path, with_times("%F %I:%M", log)), log=log)


UNEVEN = LOG.with_columns(STAMP + pl.duration(seconds=ROW * 7 % 20))
HOUR = STAMP.dt.hour()


def from_0_to_11(log, layout="%F %T"):
    return with_times(layout, log.with_columns(STAMP - pl.duration(hours=HOUR // 12 * 12)))


@pytest.mark.parametrize("rows", [slice(None), slice(60, None), slice(130), slice(20, 70)])
@pytest.mark.parametrize("log", [LOG, UNEVEN, UNEVEN.reverse()], ids=["even", "uneven", "reversed"])
def test_a_12_hour_clock_may_count_from_0_to_11(tmp_path, log, rows):
    expected = read_log(tmp_path, log[rows]).series["prv"]
    logs = read_log(tmp_path, from_0_to_11(log[rows]))
    assert logs.series["prv"].frame("prv") == expected.frame("prv")


def test_the_format_that_is_printed_for_a_12_hour_clock_says_so(tmp_path):
    log = from_0_to_11(LOG, "%Y_%m_%d %R")
    (cure,) = re.findall(r'time_format = "[^"]*"', refusal(tmp_path, log))
    assert_is_the_log(read_log(tmp_path, log, **tomllib.loads(cure)))


UNSETTLED = {
    "sorted": with_times("%F %I:%M").sort("timestamp"),
    "sorted, from 0": from_0_to_11(UNEVEN).sort("timestamp"),
    "sorted, one day": from_0_to_11(UNEVEN[:96]).sort("timestamp"),
    "sorted, by day alone": with_times("%F %I:%M", LOG.filter(HOUR.is_between(8, 16))).sort(STAMP),
    "shuffled": from_0_to_11(UNEVEN).sample(fraction=1, shuffle=True, seed=1),
    "one night": from_0_to_11(UNEVEN[60:130]),
    "no noon": from_0_to_11(UNEVEN.filter(HOUR.is_in([6, 7, 8, 17, 18, 19]))),
    "every three hours": from_0_to_11(UNEVEN[60:130:12]),
    "one afternoon": with_times("%F %I:%M", LOG[48:96]),
}


@pytest.mark.parametrize("name", UNSETTLED)
def test_a_12_hour_clock_whose_order_does_not_tell_is_refused(tmp_path, name):
    assert "again with a 24-hour clock, or with AM or PM" in refusal(tmp_path, UNSETTLED[name])


def test_a_clock_that_goes_from_12_to_1_is_not_offered_24_hours(tmp_path):
    assert "time_format" not in refusal(tmp_path, UNSETTLED["one afternoon"])
    assert_is_the_log(read_log(tmp_path, with_times("%F %I:%M %p", LOG[48:96])), log=LOG[48:96])


def test_the_printed_edit_cures_a_date_that_is_not_settled(tmp_path):
    afternoon = starting(datetime(2025, 5, 20, 15), LOG[:8])

    def ending_in(layout):
        return read_log(
            tmp_path, pl.concat([with_times("%F %I:%M"), with_times(layout, afternoon)])
        )

    logs = ending_in("%F %I:%M")
    assert_is_the_log(logs)
    (warning,) = [text for text in logs.warnings if "and 7 more rows" in text]
    assert "again with a 24-hour clock, or with AM or PM" in warning
    both = pl.concat([LOG, afternoon])
    assert_is_the_log(read_log(tmp_path, with_times("%F %I:%M %p", both)), log=both)
    assert_is_the_log(ending_in("%F %I:%M %p"), log=both)


FOUR_DAYS = pl.concat([LOG, LOG.with_columns(STAMP.dt.offset_by("2d"))])
MORNINGS = {
    "from 6 to 12": FOUR_DAYS.filter(STAMP.dt.time().is_between(time(6), time(12))),
    "from 1 to 12": FOUR_DAYS.filter(HOUR.is_between(1, 12)),
    "from 0 to 11": FOUR_DAYS.filter(HOUR < 12),
    "one morning": LOG[:48],
    "from midnight to noon": LOG.filter(STAMP.dt.time() <= time(12)),
}
FORMS = {
    "wide": lambda log: log,
    "tag by tag": lambda log: log.unpivot(index="timestamp", variable_name="tag"),
    "shuffled": lambda log: log.sample(fraction=1, shuffle=True, seed=1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", MORNINGS)
def test_mornings_on_a_24_hour_clock_are_read(tmp_path, name, form):
    assert_is_the_log(read_log(tmp_path, FORMS[form](MORNINGS[name])), log=MORNINGS[name])


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_printed_format_cures_two_mornings_that_may_be_one_night(tmp_path, form):
    mornings, path = LOG.filter(HOUR < 12), tmp_path / f"prv.{form}"
    getattr(mornings, f"write_{form}")(path)
    ((_, reason),) = read(path).refused
    (cure,) = re.findall(r'time_format = "[^"]*"', reason)
    assert_is_the_log(read(path, sources=[tomllib.loads(cure)]), log=mornings)
    assert_is_the_log(read_log(tmp_path, with_times("%F %I:%M %p", mornings)), log=mornings)


def test_the_swapped_case_is_refused():
    ((name, reason),) = read(CASES / "day_month_swapped_csv").refused
    assert name == "hill/flow.csv"
    assert "line 2: its date reads as 2025-11-05, but the other rows point to 2025-05-11" in reason


@pytest.mark.parametrize("layouts", [("%m/%d/%Y", "%d/%m/%Y"), ("%Y-%d-%m", "%Y-%m-%d")])
@pytest.mark.parametrize(("first", "days"), [((5, 30), 4), ((12, 10), 5), ((1, 1), 365)])
def test_days_swapped_up_to_the_12th_are_refused(tmp_path, layouts, first, days):
    start = datetime(2024, *first)
    times = [start + timedelta(hours=8 * step) for step in range(3 * days)]
    rows = [f"{at.strftime(layouts[at.day > 12])} {at:%H:%M},20,30" for at in times]
    assert "month" in refusal(tmp_path, "\n".join(["time,flow_l_s,head_drop_m", *rows, ""]))


def test_dates_that_only_look_swapped_are_read_once_their_form_is_stated(tmp_path):
    log = pl.concat([LOG[96:], starting(datetime(2025, 12, 5), LOG[:96])])
    assert "time_format" in refusal(tmp_path, log)
    assert_is_the_log(read_log(tmp_path, log, time_format="%F %T"), log=log)


@pytest.mark.parametrize(
    ("first", "last", "restart"),
    [
        (100, 103, datetime(2000, 1, 1)),
        (100, 103, datetime(1970, 1, 1)),
        (100, 100, datetime(2025, 1, 1)),
        (20, 150, datetime(2019, 7, 4, 9)),
        (0, 9, datetime(1980, 1, 6)),
        (150, 191, datetime(2010, 1, 1)),
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_the_rows_of_a_reset_clock_are_a_finding(tmp_path, first, last, restart, newest_first):
    is_reset = ROW.is_between(first, last)
    wrong = STAMP + (restart - LOG["timestamp"][first])
    log = LOG.with_columns(timestamp=pl.when(is_reset).then(wrong).otherwise(STAMP))
    logs = read_log(tmp_path, log.reverse() if newest_first else log, timezone="UTC")
    assert_is_the_log(logs, log=LOG.filter(~is_reset))
    assert "clock_reset" in {group.reason for group in logs.findings["prv"].groups}


def test_a_reset_clock_is_one_finding_with_a_warning(tmp_path):
    hourly = LOG.gather_every(4)
    wrong = STAMP + (datetime(2000, 1, 1) - hourly["timestamp"][20])
    log = hourly.with_columns(
        timestamp=pl.when(ROW.is_between(20, 25)).then(wrong).otherwise(STAMP)
    )
    workspace = Workspace(tmp_path, 'regulations = ["hydraulic"]')
    put(workspace.drops / "prv.csv", log)
    workspace.run()
    assert "18 readings, the first dated 2000-01-01" in workspace.one(
        "SELECT data_warnings FROM sites"
    )
    spans = workspace.sql(
        "SELECT hours, reading_count FROM data_findings WHERE reason = 'clock_reset'"
    )
    assert spans.rows() == [(6, 6)] * len(SIGNALS)


def test_the_printed_ruling_keeps_the_good_readings_of_a_supposed_reset(tmp_path):
    both = pl.concat([starting(datetime(2010, 1, 1), LOG[:96]), LOG])
    path = put(
        tmp_path / "prv.csv", both.with_columns(Quality=pl.when(ROW != 9).then(192).otherwise(0))
    )
    logs = read(path)
    assert_is_the_log(logs)
    assert "append to_paste of its clock_reset finding" in " ".join(logs.warnings)
    findings = pl.DataFrame(logs.findings["prv"].frame("prv", None))
    (ruling,) = set(findings.filter(reason="clock_reset")["to_paste"])
    kept = read(path, **tomllib.loads(ruling))
    assert_is_the_log(kept, log=both.filter(ROW != 9))
    assert "reset" not in " ".join(kept.warnings)


@pytest.mark.parametrize("slips", [(20, 21, 150, 151), (0, 191)])
def test_the_rows_between_slips_of_the_year_are_no_reset(tmp_path, slips):
    is_slip = ROW.is_in(slips)
    later = pl.when(is_slip).then(STAMP.dt.offset_by("30y")).otherwise(STAMP)
    logs = read_log(tmp_path, LOG.with_columns(timestamp=later))
    assert_is_the_log(logs, log=LOG.filter(~is_slip))


@pytest.mark.parametrize(("year", "later_rows"), [(2018, 192), (2010, 48)])
def test_an_older_campaign_from_new_year_s_day_is_no_reset(tmp_path, year, later_rows):
    both = pl.concat([starting(datetime(year, 1, 1)), LOG[:later_rows]])
    assert_is_the_log(read_log(tmp_path, both), log=both)


def test_a_station_called_like_a_zone_shifts_no_time(tmp_path):
    log = LOG.select("timestamp", pl.lit("PST").alias("Station"), pl.exclude("timestamp"))
    (series,) = read_log(tmp_path, log).series.values()
    assert series.time_utc[0] == LOG["timestamp"].dt.epoch("ms")[0]


def test_exports_pasted_out_of_order_are_no_reset(tmp_path):
    old = starting(datetime(2023, 1, 1))
    logs = read_log(tmp_path, pl.concat([LOG[:96], old, LOG[96:]]))
    assert_is_the_log(logs, log=pl.concat([old, LOG]))


AUTUMN = starting(datetime(2025, 10, 25))
IN_ROME = STAMP.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Rome")


def with_zones(name, cells):
    return AUTUMN.with_columns(IN_ROME.dt.replace_time_zone(None), cells.alias(name))


HOURS_AHEAD = IN_ROME.dt.strftime("%z").str.head(3).cast(pl.Int64)
WINDOWS = {"CET": "W. Europe Standard Time", "CEST": "W. Europe Daylight Time"}
ZONE_COLUMNS = {
    "minutes": with_zones("UTC offset", HOURS_AHEAD * 60),
    "minutes, with their unit": with_zones("UTC offset (min)", HOURS_AHEAD * 60),
    "seconds": with_zones("utc_offset_seconds", HOURS_AHEAD * 3600),
    "hours and minutes": with_zones("TZ", HOURS_AHEAD * 100),
    "a name of Windows": with_zones("Time zone", pl.lit(WINDOWS["CET"])),
    "both names of Windows": with_zones("Zone", IN_ROME.dt.strftime("%Z").replace(WINDOWS)),
    "utc": AUTUMN.with_columns(Zone=pl.lit("UTC")),
    "letters": with_zones("tz_cd", IN_ROME.dt.strftime("%Z")),
    "offsets": with_zones("Offset", IN_ROME.dt.strftime("%:z")),
    "hours": with_zones("UTC offset", HOURS_AHEAD),
    "a name": with_zones("Time zone", pl.lit("Europe/Rome")),
    "a name in the first row": with_zones("Zeitzone", pl.when(ROW == 0).then(pl.lit("CET/CEST"))),
    "long": with_zones("TZ", pl.lit("Europe/Rome")).unpivot(
        index=["timestamp", "TZ"], variable_name="tag"
    ),
    "in the header": with_zones("No.", ROW).rename({"timestamp": "Time (Europe/Rome)"}),
    "a pair in the header": with_zones("No.", ROW).rename({"timestamp": "Time (CET/CEST)"}),
    "beside times in utc": AUTUMN.with_columns(tz=pl.lit("Europe/Rome")).rename(
        {"timestamp": "Time (UTC)"}
    ),
}


@pytest.mark.parametrize("name", ZONE_COLUMNS)
def test_a_column_of_zones_comes_before_the_settings(tmp_path, name):
    logs = read(put(tmp_path / "prv.csv", ZONE_COLUMNS[name]), timezone="America/Chicago")
    assert_is_the_log(logs, log=AUTUMN)


def test_a_zone_s_key_in_a_database_is_no_offset(tmp_path):
    assert_is_the_log(read_log(tmp_path, LOG.with_columns(timezone_id=3)))


def test_a_district_is_not_a_time_zone(tmp_path):
    assert_is_the_log(read_log(tmp_path, LOG.select(STAMP, pl.lit("WEST").alias("Zone"), *SIGNALS)))


def test_an_unknown_zone_draws_a_warning_until_timezone_is_set(tmp_path):
    path = put(tmp_path / "prv.csv", with_zones("Time zone", pl.lit("Ora italiana")))
    assert "set timezone under [[sources]]" in " ".join(read(path).warnings)
    in_workspace = read(path, timezone="Europe/Rome")
    assert_is_the_log(in_workspace, log=AUTUMN)
    assert "'Ora italiana'" in " ".join(in_workspace.warnings)
    cured = read(path, sources=[{"timezone": "Europe/Rome"}])
    assert_is_the_log(cured, log=AUTUMN)
    assert "Ora italiana" not in " ".join(cured.warnings)


def test_an_unknown_zone_among_known_ones_is_refused_until_timezone_is_set(tmp_path):
    log = with_zones("Time zone", IN_ROME.dt.strftime("%Z").replace("CET", "Ora solare"))
    assert "set timezone under [[sources]]" in refusal(tmp_path, log)
    assert_is_the_log(read_log(tmp_path, log[:96], timezone="Europe/Rome"), log=AUTUMN[:96])
    assert_is_the_log(read_log(tmp_path, log[120:], timezone="Europe/Rome"), log=AUTUMN[120:])
    assert_is_the_log(read_log(tmp_path, as_csv(log).replace("Ora solare", "CET")), log=AUTUMN)


@pytest.mark.parametrize(
    ("cell", "timezone", "hours_ahead"),
    [
        ("-300", None, -5),
        ("+330", None, 5.5),
        ("-0300", None, -3),
        ("02:00:00", None, 2),
        ("-300", "America/Sao_Paulo", -3),  # a spreadsheet has dropped the zero
        ("-120", "Europe/Rome", 2),  # JavaScript counts minutes to the west
        ("Eastern Standard Time", None, -4),
        ("Eastern Standard Time", "-05:00", -5),
        ("Mountain Standard Time", "America/Phoenix", -7),
    ],
)
def test_timezone_settles_what_a_zone_s_cell_leaves_open(tmp_path, cell, timezone, hours_ahead):
    log = LOG.with_columns(STAMP + timedelta(hours=hours_ahead), TZ=pl.lit(cell))
    assert_is_the_log(read(put(tmp_path / "prv.csv", log), timezone=timezone))
