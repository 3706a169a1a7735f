"""Finds the logs in which no name says which column is the flow, and drafts a site for each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pipeline.onboarding.discover.proposals import TO_FILL_IN, Proposal, Proposer
from pipeline.onboarding.discover.sensors import SensorSeries, grouped
from pipeline.onboarding.discover.valve_roles import FoundValve
from schemas.signals import GAUGES, Signal

_SIGNALS_OF_A_VALVE = 3


@dataclass(frozen=True)
class UnnamedColumns:
    """The series of some files, none of which is named as a flow."""

    series: list[SensorSeries]
    draft: Proposal | None
    """A site with gaps to fill in; None if the readings already suggest a whole valve."""

    @property
    def paths(self) -> list[str]:
        """Returns the files that hold the series."""
        return sorted({piece.location for series in self.series for piece in series.pieces})

    @property
    def ranges(self) -> list[str]:
        """Returns a text for each series, with its lowest and its highest reading."""
        tags_differ = len({series.tag for series in self.series}) == len(self.series)
        return [f"{repr(s.tag) if tags_differ else s.label}: {_range(s)}" for s in self.series]


def _range(series: SensorSeries) -> str:
    pieces = [piece for piece in series.pieces if piece.channel.unit == series.unit]
    ends = min(piece.lowest for piece in pieces), max(piece.highest for piece in pieces)
    span = " to ".join(f"{end:.0f}" if abs(end) >= 1e4 else f"{end:.4g}" for end in ends)
    unit = f" {series.unit}" if series.unit else ""
    return f"{span}{unit}{', only rising' if series.rises else ''}"


def _is_flow(series: SensorSeries) -> bool:
    return series.parse.quantity in ("flow", "total")


def _has_role(pressure: SensorSeries) -> bool:
    return bool(pressure.parse.side) or pressure.parse.quantity == "drop"


def _is_unnamed(series: SensorSeries) -> bool:
    return not (series.parse.quantity or series.parse.side or series.unit)


def unnamed_columns(
    all_series: Sequence[SensorSeries],
    proposed: Sequence[Proposal],
    proposer: Proposer,
    ready: Collection[str],
) -> list[UnnamedColumns]:
    """Returns the series of each set of files that has no flow by name and gives no sure valve."""
    settled = {s for name in ready for group in proposer.fed[name].values() for s in group}
    for valve in (proposal.valve for proposal in proposed):
        if valve.is_whole and (not valve.doubts or _is_flow(valve.signals["flow"])):
            settled.update(valve.signals.values())
    has_flows = bool(settled) or any(map(_is_flow, all_series))
    groups = [
        group
        for group in grouped(all_series, lambda s: (s.pieces[0].pattern.batch, s.site))
        if settled.isdisjoint(group) and not any(map(_is_flow, group))
        if not has_flows or any(map(_is_unnamed, group))
    ]
    # Files with too few columns for a valve may make one together.
    small = [series for group in groups if len(group) < _SIGNALS_OF_A_VALVE for series in group]
    groups = [group for group in (*groups, small) if len(group) >= _SIGNALS_OF_A_VALVE]
    groups += [small] if 0 < len(small) < _SIGNALS_OF_A_VALVE and not has_flows else []
    return [UnnamedColumns(group, _draft(group, proposed, proposer)) for group in groups]


def _draft(
    group: list[SensorSeries], proposed: Sequence[Proposal], proposer: Proposer
) -> Proposal | None:
    """Returns a site that has the pressures that are named, and a gap for each other signal."""
    inside = [p for p in proposed if not set(group).isdisjoint(p.valve.signals.values())]
    if any(proposal.valve.is_whole for proposal in inside):
        return None
    is_known = len(inside) == 1 and all(map(_has_role, inside[0].valve.pressures))
    known = inside[0] if is_known else Proposal(proposer.name_for(group[0]), FoundValve({}), {})
    entry = dict(known.entry)
    gap = {"tag": TO_FILL_IN, "unit": TO_FILL_IN}
    if len({series.site for series in group}) > 1:
        gap["site"] = TO_FILL_IN
    elif group[0].site and group[0].site != known.name:
        gap["site"] = group[0].site
    if len({(series.site, series.tag) for series in group}) < len(group):
        gap["files"] = TO_FILL_IN
    elif not known.extends:
        globs = dict.fromkeys(glob for series in group for glob in proposer.globs(series))
        entry = {"files": list(globs)} | entry
    needed: list[Signal] = ["flow"] if "head_drop" in known.valve.signals else ["flow", *GAUGES]
    site = proposer.settings.site(known.name)
    entry |= {s: gap for s in needed if s not in known.valve.signals and not getattr(site, s)}
    return Proposal(known.name, known.valve, entry, known.extends)
