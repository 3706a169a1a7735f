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


def discover(args: Namespace) -> int:
    """Prints the settings that the drops lack. Returns 3 if a file or a question is left open."""
    units = Units(
        _unit(args.flow_unit, "--flow-unit", "flow"),
        _unit(args.pressure_unit, "--pressure-unit", "head"),
        _unit(args.volume_unit, "--volume-unit", "volume"),
    )
    if args.table and args.table.suffix.lower() != ".csv":
        raise UsageError(f"--table writes CSV, so {args.table} should end in .csv.")
    configuration = workspace_configuration(args.workspace)
    with progress() as bar:
        result = discovery.discover(configuration, units, args.date_order, bar)
    if not result.scans:
        say(f"There are no logs yet; put them in {args.workspace / configuration.settings.drops}.")
        return 0
    print(to_append(result, args.workspace, args.table), end="", flush=True)
    unread = [(scan.path, scan.problem) for scan in result.scans if scan.problem]
    say_problems(unread, [], [])
    remarks = list(explanations.remarks(result))
    for kind, text in remarks:
        say(text, kind)
    say(explanations.summary(result))
    return 3 if unread or any(remark.kind == "question" for remark in remarks) else 0
