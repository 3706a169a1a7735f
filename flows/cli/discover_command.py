"""`discover`: the settings that the drops lack."""

from argparse import Namespace

from flows.cli.output import progress, say, say_problems
from pipeline.config.settings_loader import workspace_configuration
from pipeline.onboarding.discover import discovery, explanations
from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.proposal_text import to_append
from schemas.errors import UsageError
from schemas.units import Dimension, Unit, parse_measure, unit_names


def _unit(text: str | None, flag: str, dimension: Dimension) -> Unit | None:
    unit = parse_measure(text or "")
    if text is not None and (unit is None or unit.dimension != dimension):
        raise UsageError(
            f"{flag}: '{text}' is not such a unit. Use one of {unit_names(dimension)}."
        )
    return unit


def discover(call: Namespace) -> int:
    units = Units(
        _unit(call.flow_unit, "--flow-unit", "flow"),
        _unit(call.pressure_unit, "--pressure-unit", "head"),
        _unit(call.volume_unit, "--volume-unit", "volume"),
    )
    if call.table and call.table.suffix.lower() != ".csv":
        raise UsageError(f"--table writes CSV, so {call.table} should end in .csv.")
    configuration = workspace_configuration(call.workspace)
    with progress() as bar:
        found = discovery.discover(configuration, units, call.date_order, bar)
    if not found.scans:
        say(f"There are no logs yet; put them in {call.workspace / configuration.settings.drops}.")
        return 0
    print(to_append(found, call.workspace, call.table), end="", flush=True)
    unread = [(scan.path, scan.problem) for scan in found.scans if scan.problem]
    say_problems(unread, [], [])
    remarks = list(explanations.remarks(found))
    for kind, text in remarks:
        say(text, kind)
    say(explanations.summary(found))
    return 3 if unread or any(remark.kind == "question" for remark in remarks) else 0
