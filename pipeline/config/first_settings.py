"""The settings that `patrank init` takes as flags, and what it says of those that are missing."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files

from pipeline.economics.built_plants import FITS
from schemas.currency import same_currency
from schemas.settings import Settings

_REGION_NAMES = {"europe": "Europe", "north_america": "North America"}


@dataclass(frozen=True)
class FirstSettings:
    """Valid values under the names of their settings. None stands for a flag that was not given."""

    timezone: str | None = None
    price_per_mwh: float | None = None
    currency: str | None = None
    cost_region: str | None = None

    def lines(self) -> dict[str, str]:
        """Returns a line of TOML for each value that is given."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        return {key: f"{key} = {_toml(value)}" for key, value in given.items()}

    def written_into(self, template: str) -> str:
        """Returns the template with these values in place of its examples."""
        lines = self.lines()
        rows = []
        for row in template.split("\n"):
            example = re.fullmatch(r"# ((\w+) = \S+ *)(#.*)", row)
            if example and example[2] in lines:
                row = f"{lines[example[2]]:{len(example[1])}}  {example[3]}"
            elif row == "# [economics]" and lines.keys() - {"timezone"}:
                row = "[economics]"
            rows.append(row)
        return "\n".join(rows)

    def edits_for(self, settings: Settings) -> list[str]:
        """Returns each line that these settings lack, with the place where it belongs."""
        economics = settings.economics
        in_force = {
            "timezone": settings.timezone,
            "price_per_mwh": None if economics.price_is_assumed else economics.price_per_mwh,
            "currency": economics.currency,
            "cost_region": economics.cost_region,
        }
        return [
            f"{line} {'at the top' if key == 'timezone' else 'under [economics]'}"
            for key, line in self.lines().items()
            if getattr(self, key) != in_force[key]
        ]


def _toml(value: str | float) -> str:
    is_text = isinstance(value, str)
    return json.dumps(value, ensure_ascii=False) if is_text else repr(value).removesuffix(".0")


def basis_text(settings: Settings) -> str:
    """Returns a sentence on the currency, the region and the grid frequency that are in force."""
    economics = settings.economics
    return (
        f"Money is in {economics.currency}, the region is {_REGION_NAMES[economics.cost_region]}, "
        f"and machines are for {settings.machines.grid_frequency_hz} Hz."
    )


def still_to_set(settings: Settings) -> Iterator[str]:
    """Yields a sentence for each first setting that is missing, or does not suit the others."""
    economics, zone = settings.economics, settings.timezone
    if economics.price_is_assumed and not (economics.price_file_in_force or economics.price_bands):
        yield (
            "No price is set, so verdicts stay provisional until you set price_per_mwh under "
            "[economics]."
        )
    if zone is None:
        yield "No time zone is set. If your logs follow summer time, set timezone at the top."
    is_american = bool(zone and _is_in_usa_or_canada(zone))
    if "cost_region" not in economics.model_fields_set:
        in_dollars = any(same_currency(economics.currency, code) for code in ("USD", "CAD"))
        if is_american or (in_dollars and zone is None):
            clue = f"{zone} lies in" if is_american else f"{economics.currency} suggests"
            yield (
                f"{clue} the USA or Canada. For the costs of plants there, and 60 Hz, set "
                'cost_region = "north_america" under [economics].'
            )
            return
    region, usual = economics.cost_region, FITS[economics.cost_region].currency
    if is_american and region != "north_america":
        yield f'{zone} lies in the USA or Canada, but cost_region is "{region}". Check both.'
    if not same_currency(economics.currency, usual):
        yield (
            f"The plants of {_REGION_NAMES[region]} were costed in {usual}, not in "
            f"{economics.currency}. Check cost_region and cost_index under [economics], and "
            "grid_frequency_hz under [machines]."
        )


def _is_in_usa_or_canada(zone: str) -> bool:
    """Looks the zone up in the time zone database, where an older name links to today's."""
    folder = files("tzdata") / "zoneinfo"
    places = (folder / "zone.tab").read_text(encoding="utf-8")
    countries = {name: code for code, name in re.findall(r"(?m)^(\w\w)\t\S+\t(\S+)", places)}
    rules = (folder / "tzdata.zi").read_text(encoding="utf-8")
    links = {old: new for new, old in re.findall(r"(?m)^L (\S+) (\S+)", rules)}
    return countries.get(zone, countries.get(links.get(zone, ""))) in ("US", "CA")
