import polars as pl
import pytest

from pipeline.ranking.sizing.demand import read_hours
from schemas.errors import UsageError
from schemas.log_settings import Limits
from tests.support import put

FACTORS = [0.5 + hour / 8 for hour in range(24)]


def lines(form, header="", first=0):
    rows = (form.format(h=h, f=f, c=str(f).replace(".", ",")) for h, f in enumerate(FACTORS, first))
    return header + "".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        lines("{f}\n"),
        lines("{c}\r\n", "Fattore\r\n"),
        lines("{h},{f}\n", "Daily pattern\n\nhour,factor\n"),
        lines("{h};{c}\n", first=1),
        lines('"{h:02}:00","{f}"\n'),
        lines("{h:2}   {f}\n", "hour factor\n"),
        lines("{h}\t{c}\n").encode("utf-16"),
        lines("{f}, "),
        lines("{c};"),
    ],
    ids=range(9),
)
def test_forms_of_a_pattern(tmp_path, content):
    path = put(tmp_path / "day.csv", content)
    assert read_hours(str(path), 1, Limits())[:, 0].tolist() == FACTORS


def test_a_typed_list_and_a_workbook(tmp_path):
    pl.DataFrame({"hour": range(24), "factor": FACTORS}).write_excel(tmp_path / "day.xlsx")
    for source in (lines("{f} "), lines("{f},"), lines("{c}; "), str(tmp_path / "day.xlsx")):
        assert read_hours(source, 1, Limits())[:, 0].tolist() == FACTORS


@pytest.mark.parametrize("content", [lines("{h};{f}\n", first=6), lines("{f}\n") + "1\n", "a\n"])
def test_other_hours_are_refused(tmp_path, content):
    with pytest.raises(UsageError, match="each of the 24 hours"):
        read_hours(str(put(tmp_path / "day.csv", content)), 1, Limits())
