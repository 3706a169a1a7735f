import numpy as np
import pandera.errors
import polars as pl
import pytest

from schemas.frame_schemas import series_failures, series_model

GOOD = {"valid_hours": 0.25, "flow_l_s": -3.0, "head_drop_m": 20.0}
MODEL = series_model(0.25, 1000, 600)


@pytest.mark.parametrize("column", GOOD)
@pytest.mark.parametrize("value", [None, float("nan"), float("inf"), 1e6, -1e6])
def test_each_rule_can_fail_and_names_its_row(column, value):
    MODEL.validate(pl.DataFrame([GOOD]))
    with pytest.raises(pandera.errors.SchemaErrors) as caught:
        MODEL.validate(pl.DataFrame([GOOD, GOOD | {column: value}]), lazy=True)
    assert set(caught.value.failure_cases.select("column", "index").rows()) == {(column, 1)}


@pytest.mark.parametrize("column", GOOD)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e6, -1e6])
def test_the_screen_lets_no_failure_by(column, value):
    columns = {name: np.full(3, good) for name, good in GOOD.items()}
    assert list(series_failures(columns, 0.25, 1000, 600)) == []
    columns[column][1] = value
    failures = series_failures(columns, 0.25, 1000, 600)
    assert {(name, *rows) for name, _, rows in failures} == {(column, 1)}
