"""Each refusal's cure is copied from its message into the settings, and must give the known log."""

import gzip
import re
import tomllib

import polars as pl
import pytest
import xlsxwriter

from tests.pipeline.readers.logs.reference import CLEAN, HEADER, LINES, LOG, LONG, assert_is_the_log
from tests.support import SIGNALS, as_csv, put, read, workbook, zipped

FLOW = pl.col("flow_l_s")
ROW = pl.int_range(pl.len())
SOURCE, SITE = "[[sources]]", "[sites.prv]"


def with_flow(header, values=FLOW):
    return LOG.with_columns(values.alias("flow_l_s")).rename({"flow_l_s": header})


def coded(name, good, bad):
    """Returns the log, and after it a day of readings that the column marks as bad."""
    later = LOG[:96].with_columns(pl.col("timestamp").dt.offset_by("2d"))
    return pl.concat(
        log.with_columns(pl.lit(code).alias(name)) for log, code in ((LOG, good), (later, bad))
    )


def two_valves(column, names):
    logs = LOG, LOG.with_columns(FLOW * 2)
    named = (log.with_columns(pl.lit(n).alias(column)) for log, n in zip(logs, names, strict=True))
    return pl.concat(named).sort("timestamp", maintain_order=True)


def refusal_of(path, **settings):
    ((_, refusal),) = read(path, **settings).refused
    return refusal


def pasted(refusal, key, answers):
    """Returns the setting as the refusal prints it, with an answer in place of each `...`."""
    printed = re.search(rf'\b{key} = (\{{.*?\}}|\[.*?\]|".*?")', refusal)
    assert printed, refusal
    line = printed[0]
    for answer in answers:
        assert "..." in line, refusal
        line = line.replace("...", answer, 1)
    assert "..." not in line, refusal
    return line


PRINTED = {
    # the file, the table and the key of its cure, and what only the user knows
    "no unit": (with_flow("Flow"), SITE, "flow", ["L/s"]),
    "an open factor": (with_flow("Flow (l/s x 10)", FLOW * 10), SITE, "flow", ["L/s", "0.1"]),
    "an odd factor": (with_flow("Flow [0.5 l/s]", FLOW * 2), SITE, "flow", ["L/s", "0.5"]),
    "a velocity": (with_flow("Flow (m/s)", FLOW / 20), SITE, "flow", ["0.02"]),
    "two flows": (LOG.with_columns((FLOW * 2).alias("Flow 2 (L/s)")), SITE, "flow", []),
    "two flows without units": (with_flow("Flow").with_columns(Q=1.5), SITE, "flow", ["L/s"]),
    "no header": (
        as_csv(LOG.select("timestamp", *SIGNALS[::-1]), include_header=False),
        SOURCE,
        "columns",
        ["timestamp", *SIGNALS[::-1]],
    ),
    "unknown codes": (coded("Quality", "A", "E"), SOURCE, "good_quality", ['"A"']),
    "unknown codes under Valid": (coded("Valid", "1", "7"), SOURCE, "good_quality", ["1"]),
    "unknown codes beside a status": (
        coded("Quality", "A", "E").with_columns(Status=pl.lit("Open")),
        SOURCE,
        "good_quality",
        ['"A"'],
    ),
    "unknown codes beside known ones": (
        coded("Flow quality", "A", "E").with_columns(pl.lit(192).alias("Upstream quality")),
        SOURCE,
        "good_quality",
        ['"A"'],
    ),
    "no codes at all": (LOG.with_columns(Quality=ROW % 5), SOURCE, "quality_column", []),
    "valves in turn": (two_valves("Where", ["prv", "other"]), SOURCE, "site_column", []),
    "a code page": (
        as_csv(LOG.with_columns(pl.lit("Насосная станция").alias("Примечание"))).encode("cp1251"),
        SOURCE,
        "encoding",
        [],
    ),
}


@pytest.mark.parametrize("case", PRINTED)
def test_a_printed_setting_cures_the_refusal(tmp_path, case):
    content, table, key, answers = PRINTED[case]
    path = put(tmp_path / "prv.csv", content)
    line = pasted(refusal_of(path), key, answers)
    assert_is_the_log(read(path, **tomllib.loads(f"{table}\n{line}")))


def test_the_printed_decimal_mark_cures_the_refusal(tmp_path):
    log = LOG.with_columns(flow_l_s=12.345, upstream_head_m=70, downstream_head_m=30)
    path = put(tmp_path / "prv.csv", as_csv(log, separator=";"))
    settings = tomllib.loads(f"{SOURCE}\n{pasted(refusal_of(path), 'decimal', [])}")
    assert_is_the_log(read(path, **settings), log=log)


@pytest.mark.parametrize(
    ("zone", "days_back", "hours_ahead"), [("Europe/London", 44, 0), ("America/Chicago", 65, -6)]
)
def test_the_printed_offset_cures_a_clock_without_summer_time(
    tmp_path, zone, days_back, hours_ahead
):
    log = LOG.with_columns(pl.col("timestamp").dt.offset_by(f"-{days_back}d"))
    written = log.with_columns(pl.col("timestamp").dt.offset_by(f"{hours_ahead}h"))
    path = put(tmp_path / "prv.csv", written)
    line = pasted(" ".join(read(path, timezone=zone).warnings), "timezone", [])
    assert_is_the_log(read(path, timezone=zone, **tomllib.loads(f"{SOURCE}\n{line}")), log=log)


MEANS = LONG.rename({"tag": "logger", "value": "mean"}).with_columns(top=pl.col("mean") + 1)
NAMED = {
    # the file, the settings that it is refused under, and the key and value that the cure asks for
    "valves by number": (two_valves("Logger", [7, 8]), {}, "site_column", "Logger"),
    "several values": (MEANS, {"sources": [{"tag_column": "logger"}]}, "value_column", "mean"),
    "a misspelt column": (LONG, {"sources": [{"tag_column": "tga"}]}, "tag_column", "tag"),
    "a rare separator": (CLEAN.replace(",", "~"), {}, "separator", "~"),
    "too few names": (
        "\n".join(LINES),
        {"sources": [{"columns": ["timestamp", "flow_l_s"]}]},
        "columns",
        HEADER.split(","),
    ),
}


@pytest.mark.parametrize("case", NAMED)
def test_a_named_setting_cures_the_refusal(tmp_path, case):
    content, settings, key, value = NAMED[case]
    path = put(tmp_path / "prv.csv", content)
    assert key in refusal_of(path, **settings)
    logs = read(path, sources=[*settings.get("sources", []), {key: value}])
    assert_is_the_log(logs, min(logs.series, default="prv"))


@pytest.mark.parametrize(
    ("limit", "low"), [("max_file_mb", 0.004), ("max_columns", 3), ("max_cells", 100)]
)
def test_raising_the_named_limit_cures_the_refusal(tmp_path, limit, low):
    path = put(tmp_path / "prv.csv.gz", gzip.compress(CLEAN.encode()))
    named = re.search(r"raise (\w+) under \[limits\]", refusal_of(path, limits={limit: low}))
    assert_is_the_log(read(path, limits={limit: low} | {named[1]: 100 * low}))


def xml_workbook(sheets):
    text = '<?xml version="1.0"?><Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
    for name, frame in sheets.items():
        rows = as_csv(frame).replace(",", "</Data></Cell><Cell><Data>").splitlines()
        cells = "".join(f"<Row><Cell><Data>{row}</Data></Cell></Row>" for row in rows)
        text += f'<Worksheet ss:Name="{name}"><Table>{cells}</Table></Worksheet>'
    return text + "</Workbook>"


def padded():
    """Returns the log with remarks that make it 19 MB, so that `max_expansion` applies."""
    return gzip.compress(as_csv(LOG.with_columns(Remark=pl.lit("a b " * 25_000))).encode())


PAST_A_LIMIT = {
    # a function that gives the file, and a limit that it exceeds
    "max_sheet_cells": (lambda: workbook({"Data": LOG}), 100),
    "max_members": (lambda: zipped({"prv.csv": CLEAN, "readme.txt": "From the logger."}), 1),
    "max_expansion": (padded, 250),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_raising_a_limit_on_packed_files_cures_the_refusal(tmp_path, limit):
    content, low = PAST_A_LIMIT[limit]
    path = put(tmp_path / "prv.dat", content())
    named = re.search(r"raise (\w+) under \[limits\]", refusal_of(path, limits={limit: low}))
    assert_is_the_log(read(path, limits={limit: low} | {named[1]: 100 * low}))


@pytest.mark.parametrize("form", [workbook, xml_workbook])
def test_a_listed_sheet_cures_a_misspelt_one(tmp_path, form):
    path = put(tmp_path / "prv.xls", form({"Data": LOG, "Plan": LOG.with_columns(FLOW * 2)}))
    refusal = refusal_of(path, sources=[{"sheet": "Dta"}])
    listed = re.search(r"only '(.*?)'.*Correct `(\w+)`", refusal)
    assert_is_the_log(read(path, sources=[{listed[2]: listed[1]}]))


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "above",
    [
        [["Report", "Author"], *[["note", "none"]] * 400],
        [["Report", "Time"], *[["note", "none"]] * 400],
        [["A note"]] * 400,
    ],
    ids=["a list", "a list with a time", "notes"],
)
def test_the_headers_line_cures_a_header_that_is_not_found(tmp_path, form, above):
    rows = [*above, ["timestamp", *SIGNALS], *(line.split(",") for line in LINES)]
    path = put(tmp_path / "prv.dat", "\n".join(map(",".join, rows)) + "\n")
    if form == "xlsx":
        with xlsxwriter.Workbook(path) as book:
            page = book.add_worksheet()
            for number, row in enumerate(rows):
                page.write_row(number, 0, row)
    assert "header_row" in refusal_of(path)
    assert_is_the_log(read(path, sources=[{"header_row": len(above) + 1}]))


def test_a_time_zone_cures_an_unknown_one_in_zrxp(tmp_path):
    lines = []
    for name, unit in zip(SIGNALS, ("L/s", "m", "m"), strict=True):
        lines.append(f"#ZRXPVERSION3014.03|*|TZWerkzeit|*|CNAME{name}|*|CUNIT{unit}|*|")
        times = LOG["timestamp"].dt.offset_by("3h").dt.strftime("%Y%m%d%H%M%S")
        lines += [f"{time} {value}" for time, value in zip(times, LOG[name], strict=True)]
    path = put(tmp_path / "prv.zrx", "\n".join(lines) + "\n")
    line = pasted(refusal_of(path, timezone="Europe/Rome"), "timezone", ["+03:00"])
    assert_is_the_log(read(path, timezone="Europe/Rome", **tomllib.loads(f"{SOURCE}\n{line}")))


TAGS = {"flow": ("K7", "L/s"), "upstream": ("Alpha", "m"), "downstream": ("Zeta", "m")}
TAGGED = LOG.rename({name: tag for name, (tag, _) in zip(SIGNALS, TAGS.values(), strict=True)})
SENSORS = {signal: {"tag": tag, "unit": unit} for signal, (tag, unit) in TAGS.items()}


def test_what_discover_prints_cures_a_file_that_feeds_no_site(workspace, cli):
    path = workspace.drop("prv.csv", TAGGED)
    command = re.search(r"feeds no site.*`patrank (\w+)`", refusal_of(path))[1]
    settings = cli(command, "-w", workspace.root).out
    for tag, unit in TAGS.values():
        settings = settings.replace(f'"{tag}", unit = "..."', f'"{tag}", unit = "{unit}"')
    logs = read(path, **tomllib.loads(re.sub(r"(?m)^# ", "", settings)))
    assert_is_the_log(logs, min(logs.series, default="prv"))


def test_the_suggested_tag_cures_a_file_that_feeds_no_site(tmp_path):
    put(tmp_path / "prv" / "flow.csv", TAGGED.select("timestamp", Main_K7="K7"))
    put(tmp_path / "prv" / "heads.csv", LOG.drop("flow_l_s"))
    refusal = refusal_of(tmp_path, sites={"prv": {"flow": {"tag": "Main_K8", "unit": "L/s"}}})
    tag = re.search(r"feeds no site.*Did you mean '(.*?)'", refusal)[1]
    assert_is_the_log(read(tmp_path, sites={"prv": {"flow": {"tag": tag, "unit": "L/s"}}}))


def test_wider_globs_cure_a_file_that_feeds_no_site(tmp_path):
    path = put(tmp_path / "export.csv", TAGGED)
    refusal = refusal_of(path, sites={"prv": SENSORS | {"files": ["old*"]}})
    site, key = re.search(r"feeds no site.*\[sites\.(\w+)\].*its `(\w+)`", refusal).groups()
    assert_is_the_log(read(path, sites={site: SENSORS | {key: ["old*", "export*"]}}))


def test_prices_among_the_drops_are_used_as_their_refusal_says(workspace):
    workspace.drop("prv.csv", LOG)
    workspace.drop("tariff.csv", LOG.select("timestamp", pl.lit(0.2).alias("Price (EUR/kWh)")))
    best = "SELECT max(annual_revenue) / max(annual_electric_kwh) FROM rankings"
    ((_, refusal),) = workspace.run().record.refused
    key, table = re.search(r"feeds no site.* as (\w+) under (\[\w+\])", refusal).groups()
    workspace.configure(f'{table}\n{key} = "data_lake/drops/tariff.csv"')
    assert not workspace.run().record.refused
    assert workspace.one(best) == pytest.approx(0.2)


def test_the_printed_globs_cure_sites_with_the_same_tags(tmp_path):
    path = put(tmp_path / "export.csv", with_flow("FT"))
    sites = {name: {"flow": {"tag": "FT", "unit": "L/s"}} for name in ("prv", "other")}
    refusal = refusal_of(path, sites=sites)
    for name, glob in (("prv", "export*"), ("other", "other*")):
        sites[name] |= tomllib.loads(pasted(refusal, "files", [glob]))
    series = read(path, sites=sites).series
    assert list(series) == ["prv"]
    assert series["prv"].flow_l_s == pytest.approx(LOG["flow_l_s"].to_numpy())


TWICE = as_csv(LOG.with_columns(other=FLOW * 2))
EDITED = {
    # the file, the words of its cure, and the file once that is done
    "one header twice": (
        TWICE.replace("other", "flow_l_s"),
        "Give them different headers",
        TWICE,
    ),
    "an open quote": (CLEAN.replace("\n2025", '\n"2025', 1) + '"', "remove the quote", CLEAN),
    "a column with no header": (TWICE.replace(",other", ""), "give every column a header", TWICE),
    "no rows": (HEADER + "\n", "Export it again", CLEAN),
}


@pytest.mark.parametrize("case", EDITED)
def test_the_advised_edit_cures_the_refusal(tmp_path, case):
    content, advice, mended = EDITED[case]
    assert advice in refusal_of(put(tmp_path / "prv.csv", content))
    assert_is_the_log(read(put(tmp_path / "prv.csv", mended)))
