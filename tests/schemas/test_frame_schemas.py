"""Each kind of rule, broken in one row of a real result. The rules are the data dictionary's."""

import pickle
from math import inf, nan

import numpy as np
import pandera.config
import pandera.errors
import polars as pl
import pytest

import patrank
from pipeline.ranking.site_tables import site_tables
from schemas.frame_schemas import broken_rules, require_valid_tables, series_failures
from schemas.settings_validation import validate_settings
from schemas.tables import RANKINGS, TABLES
from tests.support import CATALOGUE, answer_for, week

pytestmark = pytest.mark.filterwarnings("ignore:.*yearly figures")
GOOD_STEP = {"valid_hours": 0.25, "flow_l_s": -3.0, "head_drop_m": 20.0}


@pytest.fixture(scope="module")
def tables():
    answer = answer_for(week(2), CATALOGUE, quality={"min_valid_days": 1})
    arrow = site_tables(answer, validate_settings({}))
    return {name: pl.DataFrame(rows) for name, rows in arrow.items()} | {
        "machines": patrank.load_machines(CATALOGUE),
        "series": patrank.read_logs(week(2)),
        "trace": patrank.trace(week(2), "m06", catalogue=CATALOGUE),
    }


def with_first(frame, column, value):
    """Returns the frame with a value, or an expression's, in the first row of a column."""
    value = value if isinstance(value, pl.Expr) else pl.lit(value, frame.schema[column])
    is_first = pl.int_range(pl.len()) == 0
    return frame.with_columns(pl.when(is_first).then(value).otherwise(column).alias(column))


@pytest.mark.parametrize(
    ("table", "column", "value", "rule"),
    [
        ("rankings", "npv", None, "not_nullable"),
        ("rankings", "npv", inf, "finite"),
        ("rankings", "irr", nan, "finite"),
        ("rankings", "capex", -0.01, "at least 0"),
        ("rankings", "rank", 0, "above 0"),
        ("rankings", "recovery_ratio", 1.001, "at least 0, at most 1"),
        ("rankings", "bep_source", "guessed", "one of measured, predicted, generic"),
        ("rankings", "running_hours", 48.01, "running_hours <= valid_hours"),
        ("rankings", "loss_idle_kwh", pl.col("loss_idle_kwh") + 0.01, "+ the losses"),
        ("rankings", "loss_machine_kwh", -0.01, "loss_machine_kwh >= 0"),
        ("rankings", "pays", ~pl.col("pays"), "pays = (npv > 0)"),
        ("daily_energy", "electric_kwh", pl.col("shaft_kwh") + 1, "electric_kwh <= shaft_kwh"),
        ("uncertainty", "p10_npv", pl.col("p50_npv") + 1, "p10_npv <= p50_npv"),
        ("uncertainty", "p90_capex", pl.col("p50_capex") - 1, "p50_capex <= p90_capex"),
        ("decisions", "p10_npv", pl.col("p90_npv") + 1, "p10_npv <= p90_npv"),
        ("decisions", "verdict", "no", "verdict follows pays_probability"),
        ("decisions", "verdict", "marginal", "verdict follows pays_probability"),
        ("decisions", "provisional", True, "verdict follows pays_probability"),
        ("cash_flows", "net_cash", pl.col("net_cash") + 1, "- om_cost - investment"),
        ("sites", "status", "done", "one of ranked, waiting, failed"),
        ("sites", "end_utc", pl.col("start_utc").dt.offset_by("-1h"), "start_utc <= end_utc"),
        ("machines", "turbine_efficiency", 75.0, "above 0, at most 1"),
        ("series", "head_drop_m", pl.col("head_drop_m") + 0.01, "- downstream_head_m"),
        ("trace", "shaft_kw", -1.0, "at least 0"),
    ],
    ids=str,
)
def test_a_broken_rule_is_named_with_its_table_and_row(tables, table, column, value, rule):
    frame, key = tables[table], TABLES[table].key
    patrank.schema(table).validate(frame)
    with pytest.raises(patrank.PatrankError) as caught:
        patrank.validate(with_first(frame, column, value), table)
    message = str(pickle.loads(pickle.dumps(caught.value)))
    row = ", ".join(f"{name}={frame[name][0]}" for name in key)
    assert message.startswith(f"The table {table} is not valid")
    assert f"{rule}' in 1 of {len(frame):,} rows, such as {row}" in message


@pytest.mark.slow
def test_every_column_refuses_nan_and_takes_null_only_where_it_says_so(tables):
    for column in RANKINGS.columns:
        broken = broken_rules(RANKINGS, with_first(tables["rankings"][:1], column.name, None))
        assert [b.rule for b in broken] == ([] if column.nullable else ["not_nullable"])
        if column.kind == "number":
            broken = broken_rules(RANKINGS, with_first(tables["rankings"][:1], column.name, nan))
            assert (column.name, "finite") in [b[:2] for b in broken]


@pytest.mark.parametrize("table", ["rankings", "daily_energy", "machines", "sites"])
def test_a_key_is_unique(tables, table):
    with pytest.raises(patrank.PatrankError, match=f"{TABLES[table].key[-1]} unique' in 2 of"):
        patrank.validate(pl.concat([tables[table], tables[table][:1]]), table)


def test_a_missing_or_mistyped_column_is_named_and_a_further_one_is_ignored(tables):
    series = tables["series"]
    patrank.validate(series.with_columns(note=1).cast({"time_utc": pl.Datetime("us")}), "series")
    for frame in (series.drop("flow_l_s"), series.cast({"flow_l_s": pl.String})):
        with pytest.raises(patrank.PatrankError, match="column 'flow_l_s'"):
            patrank.validate(frame, "series")
    with pytest.raises(patrank.PatrankError, match="Did you mean 'series'"):
        patrank.validate(series, "serie")


def test_neither_a_lazy_frame_nor_a_setting_of_pandera_skips_the_checks(tables):
    bad = with_first(tables["series"], "valid_hours", -1.0)
    assert patrank.validate(tables["series"].lazy(), "series").equals(tables["series"])
    with pytest.raises(pandera.errors.SchemaError):
        patrank.schema("series").validate(bad)
    with pandera.config.config_context(False, "SCHEMA_ONLY"), pytest.raises(patrank.PatrankError):
        patrank.validate(bad.lazy(), "series")


@pytest.mark.parametrize(
    ("table", "kept", "rule"),
    [
        ("operating_classes", pl.col("operating_class") != "idle", "rankings.valid_hours"),
        ("operating_classes", pl.col("pat_id") != "m06", "rankings.valid_hours"),
        ("rankings", pl.col("pat_id") != "m06", "rankings.valid_hours"),
        ("costs", pl.col("item") != "machines", "decisions.capex"),
    ],
    ids=str,
)
def test_rows_that_are_lost_break_a_total(tables, table, kept, rule):
    require_valid_tables(tables)
    with pytest.raises(patrank.PatrankError, match=f"adds up to {rule}.*such as site_id=site"):
        require_valid_tables(tables | {table: tables[table].filter(kept)})


@pytest.mark.parametrize("table", ["daily_energy", "monthly_energy"])
@pytest.mark.parametrize(("column", "factor"), [("valid_hours", 2), ("electric_kwh", 0.5)])
def test_the_days_and_the_months_add_up_to_the_ranked_period(tables, table, column, factor):
    wrong = pl.DataFrame(tables[table]).with_columns(pl.col(column) * factor)
    with pytest.raises(patrank.PatrankError, match=f"adds up to rankings.{column}"):
        require_valid_tables(tables | {table: wrong})


@pytest.mark.parametrize("dtype", [pl.Int64, pl.Datetime("ms", "Asia/Tokyo")], ids=str)
def test_a_time_must_be_a_plain_timestamp(tables, dtype):
    sites = pl.DataFrame(tables["sites"])
    patrank.validate(sites.with_columns(pl.col("start_utc").dt.cast_time_unit("us")), "sites")
    with pytest.raises(patrank.PatrankError, match="start_utc must be a Datetime with no zone"):
        patrank.validate(sites.cast({"start_utc": dtype}), "sites")


def test_a_column_of_the_user_s_does_not_disturb_the_error(tables):
    wrong = pl.DataFrame(tables["costs"]).with_columns(cost=-1.0, check_output=0)
    with pytest.raises(patrank.PatrankError, match="cost fails the rule 'at least 0'"):
        patrank.validate(wrong, "costs")


@pytest.mark.parametrize("column", GOOD_STEP)
@pytest.mark.parametrize("value", [nan, inf, 1e6, -1e6])
def test_a_step_beyond_the_sites_limits_is_named(column, value):
    columns = {name: np.full(3, good) for name, good in GOOD_STEP.items()}
    assert list(series_failures(columns, 0.25, 1000, 600)) == []
    columns[column][1] = value
    failures = series_failures(columns, 0.25, 1000, 600)
    assert {(name, *rows) for name, _, rows in failures} == {(column, 1)}


def test_a_series_within_its_limits_still_meets_its_other_rules():
    columns = {name: np.full(3, good) for name, good in GOOD_STEP.items()}
    failures = series_failures(columns | {"time_utc": np.array([0, 1, 1])}, 0.25, 1000, 600)
    assert [(name, rule, *rows) for name, rule, rows in failures] == [("time_utc", "unique", 1, 2)]
