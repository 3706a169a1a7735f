"""All of one site's rows in the warehouse, short of its findings."""

from typing import Any

import pyarrow as pa

from pipeline.decision.ranking import Ranking, answer, operating_classes
from pipeline.decision.sensitivity import sensitivity
from pipeline.decision.timeline import calendar
from pipeline.decision.uncertainty import uncertainty
from schemas.constants import HOURS_PER_YEAR
from schemas.frames import from_rows
from schemas.tables import BEST_OPTIONS, SITES


def site_tables(ranking: Ranking, site_row: dict[str, Any], threads: int) -> dict[str, pa.Table]:
    case, available = ranking.case, float(ranking.figures["available_kwh"][0])
    site_row = site_row | {
        "available_kwh": available,
        "annual_available_kwh": available * HOURS_PER_YEAR / case.hours,
    }
    tables = {"rankings": ranking.frame(), "operating_classes": operating_classes(ranking)}
    chance = 0.0
    if len(ranking.shortlist):
        tables["daily_energy"], tables["monthly_energy"] = calendar(case, ranking.shortlist)
        tables["uncertainty"] = uncertainty(ranking, threads)
        tables["sensitivity"] = sensitivity(ranking)
        chance = tables["uncertainty"]["pays_probability"][0].as_py()
    best = site_row | answer(ranking) | {"pays_probability": chance}
    return tables | {
        "sites": from_rows(SITES, [site_row]),
        "best_options": from_rows(BEST_OPTIONS, [best]),
    }
