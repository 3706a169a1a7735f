"""Advice on what the user could try next at a site."""

from pipeline.ranking.options.ranks import Ranking
from schemas.constants import MAX_MACHINES_PER_SITE


def advice(ranking: Ranking) -> str | None:
    """Returns the hints for a site as one text, or None if there are none."""
    hints = []
    if not ranking.case.settings.search.try_arrangements:
        hints.append(_arrangement_to_try(ranking))
    best = ranking.leader("npv", "listed")
    if best is not None and (machine := ranking.case.lineup.machine(best)).outside_validity:
        hints.append(f"{machine.pat_id} lies outside a model's range; see machines.notes")
    return "; ".join(filter(None, hints)) or None


def _arrangement_to_try(ranking: Ranking) -> str | None:
    """Suggests more machines if the best one bypasses or throttles most of the energy."""
    options = ranking.case.lineup.options
    for option in (ranking.leader("npv", "listed"), ranking.leader("npv", "generic")):
        if option is None:
            continue
        row = ranking.row(option)
        bypass, throttle = row["loss_bypass_kwh"], row["loss_throttle_kwh"]
        if bypass + throttle <= (available := row["available_kwh"]) / 2:
            continue
        kind, verb = ("parallel", "bypasses") if bypass > throttle else ("series", "throttles")
        loss = max(bypass, throttle)
        while_running = available - row["loss_idle_kwh"]
        machines = int(getattr(options, f"in_{kind}")[option])
        needed = round(machines * while_running / max(while_running - loss, 1e-9))
        suggestion = f"{kind}_{min(max(needed, 2), MAX_MACHINES_PER_SITE // 2)}"
        if suggestion not in options.arrangement:
            return (
                f"{row['pat_id']} {verb} {loss / available:.0%} of the energy: try machines in "
                f'{kind}, with arrangements = ["single", "{suggestion}"]'
            )
    return None
