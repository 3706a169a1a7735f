"""Warns of valid settings that have no effect or look mistaken. Each warning names its key."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pipeline.ingest.path_names import matches
from schemas.currency import same_currency
from schemas.errors import listing, nearest
from schemas.model_settings import Economics
from schemas.settings import Settings

LONGEST_STEP_MINUTES = 60
_SMALLEST_VALVE_MM = 20
_LEAST_RENEWAL = 100
_MOST_YEARLY_CHANGE = 0.08
_AS_FRACTION = "it is a fraction, so 30% is 0.3"
_LEAST_PRICE, _PER_MWH = 5, "it is per MWh, so 0.16 per kWh is 160"
_USUAL = {
    # key: the least and the most that is usual, zero aside, and the advice
    "price_per_mwh": (_LEAST_PRICE, None, _PER_MWH),
    "own_use_price_per_mwh": (_LEAST_PRICE, None, _PER_MWH),
    "site_cost": (500, None, "write it out, not in thousands"),
    "grant": (100, None, "it is a sum of money, written out, and not a share"),
    "civil_share": (None, 3, _AS_FRACTION),
    "equipment_share": (None, 20, "it is a fraction, so 300% is 3"),
    "om_share": (None, 0.4, _AS_FRACTION),
    "om_cost": (5, None, "it is a sum of money a year; for a share, give om_share"),
    "availability": (0.5, None, "it is the time in service, not the downtime"),
    "wear": (None, 0.05, "it is a fraction, so 0.5% a year is 0.005"),
    "maintenance_share": (None, 0.4, _AS_FRACTION),
    "discount_rate": (None, 0.4, _AS_FRACTION),
    "generator_efficiency": (0.4, None, "it is electric over shaft power, not the loss"),
    "inverter_efficiency": (0.4, None, "it is output over input, not the loss"),
    "co2_kg_per_mwh": (2, None, "it is per MWh, so 0.3 kg per kWh is 300"),
}
_LEAKAGE_KEYS = ("pipe_length_m", "leakage_coefficient", "leakage_exponent", "water_price_per_m3")
_SUMS_OF_MONEY = (
    "price_per_mwh", "price_bands", "own_use_price_per_mwh", "site_cost", "grant",
    "water_price_per_m3", "om_cost", "renewals",
)  # fmt: skip


def likely_mistakes(settings: Settings, given: Mapping[str, Any]) -> Iterator[str]:
    """Yields the warnings that follow from the settings alone. `given` is what the user wrote."""
    if settings.step_minutes > LONGEST_STEP_MINUTES:
        yield (
            f"step_minutes = {settings.step_minutes} averages away the day's peaks and lows, which "
            f"overstates what a machine yields; use {LONGEST_STEP_MINUTES} or less"
        )
    common = given.get("economics", {})
    in_force = [settings.economics, *map(settings.economics_of, settings.sites)]
    sites_by_warning: dict[str, list[str]] = {}
    for warning in _economics_warnings(common, in_force):
        yield f"economics.{warning}"
    for name, site in settings.sites.items():
        warnings = list(
            _site_warnings(given["sites"][name].get("economics", {}), common, settings, name)
        )
        is_american = settings.economics_of(name).cost_region == "north_america"
        if is_american and "grid_frequency_hz" not in settings.machines.model_fields_set:
            warnings.append(
                "the machines are for 50 Hz, although the site is in North America; set "
                "grid_frequency_hz under [machines], or give these sites a workspace of their own"
            )
        if (site.valve_diameter_mm or _SMALLEST_VALVE_MM) < _SMALLEST_VALVE_MM:
            warnings.append(
                f"valve_diameter_mm = {site.valve_diameter_mm:g} is unusual; it is in millimetres, "
                "so DN150 is 150"
            )
        for warning in warnings:
            sites_by_warning.setdefault(warning, []).append(name)
    yield from (f"at {listing(names, 3)}, {warning}" for warning, names in sites_by_warning.items())


def _site_warnings(
    given: Mapping[str, Any], common: Mapping[str, Any], settings: Settings, name: str
) -> Iterator[str]:
    economics = settings.economics_of(name)
    yield from _economics_warnings(given, [economics])
    if not same_currency(economics.currency, settings.economics.currency):
        for key in (*_SUMS_OF_MONEY, "cost_index"):
            if key in common and key not in given:
                setting = key if key in ("price_bands", "renewals") else f"{key} = {common[key]}"
                yield (
                    f"{setting} is the workspace's, for {settings.economics.currency}, "
                    f"and is taken unconverted as {economics.currency}; give the site its own"
                )


def _economics_warnings(given: Mapping[str, Any], in_force: list[Economics]) -> Iterator[str]:
    """Yields the warnings about the keys of one `economics` table.

    `in_force` holds the economics that these keys apply to, starting with the table's own.
    """
    table = in_force[0]
    for key in given:
        value = getattr(table, key)
        least, most, advice = _USUAL.get(key, (None, None, ""))
        if value and ((least and value < least) or (most and value > most)):
            yield f"{key} = {value:g} is unusual; {advice}"
        if all(causes := [_why_no_effect(key, economics) for economics in in_force]):
            yield f"{key} has no effect {causes[0]}"
    for band in table.price_bands if "price_bands" in given else ():
        if 0 < band.price_per_mwh < _LEAST_PRICE:
            yield f"price_bands has the unusual price {band.price_per_mwh:g}; {_PER_MWH}"
    for key in ("price_change", "flow_change"):
        if key in given and abs(getattr(table, key)) > _MOST_YEARLY_CHANGE:
            yield f"{key} = {getattr(table, key):g} is unusual; it is a fraction, for each year"
    life = max(economics.lifetime_years for economics in in_force)
    for renewal in table.renewals if "renewals" in given else ():
        if 0 < renewal.cost < _LEAST_RENEWAL:
            yield f"renewals has the unusual cost {renewal.cost:g}; write it out, not in thousands"
        if renewal.year > life:
            yield f"renewals has the year {renewal.year}, which is after the life of {life} years"
    is_converted = "cost_index" in table.model_fields_set or same_currency(table.currency, "EUR")
    if table.cost_model == "installed":  # Most of that cost is fitted in the region's currency.
        is_converted |= table.cost_region == "north_america" and same_currency(
            table.currency, "USD"
        )
    if given.keys() & {"currency", "cost_region"} and not is_converted:
        yield (
            f'currency = "{table.currency}" is only a label, and the cost equations are in euros; '
            f"set cost_index to what a euro is worth in {table.currency}"
        )


def _why_no_effect(key: str, economics: Economics) -> str | None:
    if key in _LEAKAGE_KEYS and not economics.leakage_savings:
        return "without leakage_savings = true"
    if key == "own_use_price_per_mwh" and not economics.own_use_kw:
        return "without own_use_kw"
    if key == "price_per_mwh" and economics.price_file_in_force:
        return 'beside a price_file; to use it at one site, set price_file = "none" there'
    if key in ("om_share", "maintenance_share") and economics.om_cost is not None:
        return "beside om_cost"
    if key == "part_load_loss" and economics.generator_model == "fixed":
        return 'without generator_model = "ie3"'
    if key == "generator_efficiency" and economics.generator_model != "fixed":
        return f'under generator_model = "{economics.generator_model}"'
    unused = ("equipment_share", "maintenance_share")
    if economics.cost_model == "pugliese":
        unused = ("om_share", "civil_share")
    return f'under cost_model = "{economics.cost_model}"' if key in unused else None


def unmatched_settings(
    settings: Settings, paths: Collection[str], fed: Collection[str]
) -> Iterator[str]:
    """Yields warnings about globs that match none of `paths`, and sites that are not in `fed`."""
    if not paths:
        return
    globs = {"ignore": settings.ignore}
    globs |= {f"sources[{n}].files": source.files for n, source in enumerate(settings.sources, 1)}
    globs |= {f"sites.{name}.files": site.globs for name, site in settings.sites.items()}
    unused = [
        (key, glob)
        for key, patterns in globs.items()
        for glob in patterns
        if not any(matches(path, (glob,)) for path in paths)
    ]
    for key, glob in unused[:10]:
        escaped = "" if glob.isprintable() else ". In TOML a backslash starts an escape; write /"
        yield f"{key}: {glob!r} matches no file{escaped}"
    if unused[10:]:
        yield f"these too have a glob that matches no file: {listing(k for k, _ in unused[10:])}"
    if unfed := [name for name in settings.sites if name not in fed]:
        hint = nearest(unfed[0], [name for name in fed if name not in settings.sites])
        yield f"no file feeds {listing(unfed)}, so the settings under [sites] have no effect.{hint}"
