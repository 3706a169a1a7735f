"""What each option costs to build and to keep, in the site's currency."""

from dataclasses import dataclass

import numpy as np

from pipeline.economics import costs
from pipeline.economics.built_plants import site_works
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
    """The cost of everything except the equipment."""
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


def om_share(economics: Economics) -> float:
    """Returns yearly O&M as a share of the investment; 0 for Pugliese, whose eq. 15 prepays it."""
    return 0.0 if economics.cost_model == "pugliese" else economics.om_share


def cost_basis(economics: Economics) -> str:
    """Returns the source of the works' cost, `site_cost` or `built_plants`, or else `equipment`."""
    if economics.site_cost is not None:
        return "site_cost"
    return "built_plants" if economics.cost_model == "installed" else "equipment"


def investment(
    hardware: Hardware, totals: Array, economics: Economics, valve_mm: float | None = None
) -> Investment:
    """Returns the ratings and costs of hardware sized for the maxima in the kernel's `totals`.

    The equipment is after Manservigi et al., eq. 4-8, doi:10.1017/wat.2025.10004, or Pugliese and
    Giugni, eq. 14-15, doi:10.3390/w14111785. A quote replaces the machine and its generator.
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
    machines = hardware.count * np.where(np.isnan(quotes), index * listed, quotes)
    if economics.cost_model == "pugliese":
        rest = {
            "other_equipment": machines * economics.equipment_share,
            "maintenance": machines * economics.maintenance_share * economics.lifetime_years,
        }
    else:
        inverters = hardware.count * hardware.has_inverter
        rest = {
            "civil_works": machines * economics.civil_share,
            "inverters": index * inverters * costs.manservigi_inverter(inverter_kw),
            "series_valve": index * hardware.has_valve * costs.manservigi_valve(diameter),
        }
    rated_kw = totals[:, sums.PEAK] * hardware.electric_share(economics)
    if cost_basis(economics) == "built_plants":
        works = site_works(rated_kw, economics)
    else:
        works = np.full(len(totals), economics.site_cost or 0.0)
    diameter = np.where(hardware.has_valve, diameter, np.nan)
    return Investment({"machines": machines, **rest}, works, rated_kw, generator_kw, diameter)


def _ratings(hardware: Hardware, totals: Array, economics: Economics) -> tuple[Array, Array]:
    """Returns the rating of each generator and of each inverter, in kW."""
    bep_kw, peak_kw = hardware.turbine_kw, totals[:, sums.UNIT_PEAK]
    if economics.sizing == "bep":
        top_speed = totals[:, sums.TOP_SPEED]
        inverter_kw = bep_kw * np.where(top_speed > 0, top_speed, 1.0) ** 3
        return inverter_kw / economics.generator_load_ratio, inverter_kw
    return np.maximum(bep_kw / economics.generator_load_ratio, peak_kw), np.maximum(bep_kw, peak_kw)
