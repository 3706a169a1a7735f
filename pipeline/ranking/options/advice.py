"""What to try next."""

from pipeline.ranking.options.ranks import Ranking
from schemas.settings import MAX_MACHINES_PER_SITE


def advice(ranking: Ranking) -> str | None:
    """Hints in words, or None if there are none."""
    lineup, best = ranking.case.lineup, ranking.leader("npv", "listed")
    hints = [
        None if ranking.case.settings.search.try_arrangements else _arrangement_to_try(ranking)
    ]
    if best is not None:
        machine = lineup.machine(best)
        if machine.outside_validity:
            hints.append(f"{machine.pat_id} lies outside a model's range; see machines.notes")
    return "; ".join(filter(None, hints)) or None


def _arrangement_to_try(ranking: Ranking) -> str | None:
    """Which arrangement to try, where the best machine lets most of the energy go by."""
    options = ranking.case.lineup.options
    for option in (ranking.leader("npv", "listed"), ranking.leader("npv", "generic")):
        if option is None:
            continue
        row = ranking.row(option)
        bypass, throttle, available = (
            row[f"{n}_kwh"] for n in ("loss_bypass", "loss_throttle", "available")
        )
        if bypass + throttle <= available / 2:
            continue
        kind, verb = ("parallel", "bypasses") if bypass > throttle else ("series", "throttles")
        loss, reached = max(bypass, throttle), available - row["loss_idle_kwh"]
        count = round(
            int(getattr(options, f"in_{kind}")[option]) * reached / max(reached - loss, 1e-9)
        )
        suggestion = f"{kind}_{min(max(count, 2), MAX_MACHINES_PER_SITE // 2)}"
        if suggestion not in options.arrangement:
            return (
                f"{row['pat_id']} {verb} {loss / available:.0%} of the energy: try machines in "
                f'{kind}, with arrangements = ["single", "{suggestion}"]'
            )
    return None
