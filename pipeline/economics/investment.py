"""What each option costs to build and to keep, in the site's currency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.economics import costs
from pipeline.economics.built_plants import FITS, site_works
from pipeline.economics.hardware import Hardware
from pipeline.physics import sums
from pipeline.physics.sums import Array
from schemas.model_settings import Economics


@dataclass(frozen=True)
class Investment:
    """Arrays with one entry per option."""

    items: dict[str, Array]
    """The equipment's parts, as the `costs` table names them."""
    works: Array
    """The cost of everything except the equipment. It is the same for all that `has_works`."""
    has_works: NDArray[np.bool_]
    """False where a turnkey price covers them."""
    offered: Array
    """The part of the equipment's cost that an offer fixes."""
    rated_kw: Array
    """Highest electric power of all machines together."""
    generator_kw: Array
    valve_diameter_mm: Array
    """NaN where there is no series valve."""

    @property
    def equipment(self) -> Array:
        """Returns the total cost of the `items`."""
        return np.sum(list(self.items.values()), axis=0)

    @property
    def capex(self) -> Array:
        """Returns the whole investment: equipment plus works."""
        return self.equipment + self.works


def drawn_equipment(equipment: Array | float, offered: Array | float, error: Array) -> Array:
    """Returns the equipment's cost under a factor of `error`, which leaves an offer's price be."""
    return offered + (equipment - offered) * error


def cost_basis(economics: Economics) -> str:
    """Returns the source of the works' cost, `site_cost` or `built_plants`, or else `equipment`."""
    if economics.is_equipment_only:
        return "equipment"
    return "built_plants" if economics.site_cost is None else "site_cost"


def works(
    site_kw: float, economics: Economics, normal: Array | float = 0.0, site_cost_sd: float = 0.0
) -> Array:
    """Returns the cost of a site's works, for each standard `normal` value of its error."""
    if cost_basis(economics) != "built_plants":
        return (economics.site_cost or 0.0) * np.exp(site_cost_sd * np.asarray(normal))
    return site_works(site_kw, economics, np.exp(FITS[economics.cost_region].log_sd * normal))


def investment(
    hardware: Hardware,
    totals: Array,
    economics: Economics,
    site_kw: float,
    valve_mm: float | None = None,
) -> Investment:
    """Returns the ratings and costs of hardware sized for the maxima in the kernel's `totals`.

    The equipment is after Manservigi et al., eq. 4-8, doi:10.1017/wat.2025.10004, or Pugliese and
    Giugni, eq. 14-15, doi:10.3390/w14111785. A quote replaces the machine and its generator,
    and a turnkey price replaces all that is built.
    """
    generator_kw, inverter_kw = _ratings(hardware, totals, economics)
    carried = economics.valve_sizing == "carried"
    flow_l_s = totals[:, sums.TOP_FLOW] if carried else hardware.top_flow_l_s
    diameter = costs.valve_size_mm(flow_l_s, economics.max_valve_velocity_m_s)
    diameter = np.full(len(totals), valve_mm) if valve_mm else diameter
    if economics.cost_model == "pugliese":
        listed = costs.novara_machine(hardware.flow_l_s, hardware.head_m, hardware.pole_pairs)
    else:
        listed = costs.manservigi_machine(hardware.pump_kw, generator_kw, hardware.pole_pairs)
    index, quotes = economics.cost_index, hardware.quotes(economics.currency)
    is_quoted = ~np.isnan(quotes)
    is_turnkey = is_quoted & hardware.is_turnkey
    machines = hardware.count * np.where(is_quoted & ~is_turnkey, quotes, index * listed)
    if economics.cost_model == "pugliese":
        prepaid_years = economics.lifetime_years if economics.om_cost is None else 0
        rest = {
            "other_equipment": machines * economics.equipment_share,
            "maintenance": machines * economics.maintenance_share * prepaid_years,
        }
    else:
        inverters = hardware.count * hardware.has_inverter
        rest = {
            "civil_works": machines * economics.civil_share,
            "inverters": index * inverters * costs.manservigi_inverter(inverter_kw),
            "series_valve": index * hardware.has_valve * costs.manservigi_valve(diameter),
        }
    branch_mm = costs.valve_size_mm(hardware.branch_flow_l_s, economics.max_valve_velocity_m_s)
    branch = economics.branch_cost_ratio * index * costs.manservigi_valve(branch_mm)
    items = {"machines": machines, **rest, "branches": (hardware.count - 1) * branch}
    # Pugliese's maintenance is paid in advance, but no part of what is built.
    items = {name: cost * (~is_turnkey | (name == "maintenance")) for name, cost in items.items()}
    items["turnkey"] = np.where(is_turnkey, quotes, 0.0)
    offered = (items["machines"] + items["turnkey"]) * (is_quoted & hardware.is_offer)
    peak_kw = totals[:, sums.PEAK] * hardware.electric_share(economics)
    rated_kw = np.minimum(peak_kw, economics.output_limit_kw)
    site_works_cost = works(site_kw, economics) * ~is_turnkey
    diameter = np.where(hardware.has_valve, diameter, np.nan)
    return Investment(
        items, site_works_cost, ~is_turnkey, offered, rated_kw, generator_kw, diameter
    )


def _ratings(hardware: Hardware, totals: Array, economics: Economics) -> tuple[Array, Array]:
    """Returns the rating of each generator and of each inverter, in kW."""
    bep_kw, peak_kw = hardware.turbine_kw, totals[:, sums.UNIT_PEAK]
    if economics.sizing == "bep":
        top_speed = totals[:, sums.TOP_SPEED]
        inverter_kw = bep_kw * np.where(top_speed > 0, top_speed, 1.0) ** 3
        return inverter_kw / economics.generator_load_ratio, inverter_kw
    return np.maximum(bep_kw / economics.generator_load_ratio, peak_kw), np.maximum(bep_kw, peak_kw)
