"""A machine as a catalogue gives it, and as the kernel needs it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.curve_fits import Points
from pipeline.physics.machines.curves import Curves
from schemas.units import name_key


@dataclass(frozen=True)
class Offer:
    """The terms on which a vendor offers a machine for one site."""

    site_id: str
    arrangement: str | None = None
    regulation: str | None = None
    is_turnkey: bool = False
    """Whether the price is the whole project's. Otherwise it is one machine's, with generator."""
    exclusion: str | None = None
    """The vendor's words, if they say that the price leaves out a part of that."""

    def is_for(self, site_id: str) -> bool:
        """Returns whether it is made for this site, whatever the case, accents and spacing."""
        return name_key(self.site_id) == name_key(site_id)


@dataclass
class Mode:
    """What is known of one running direction: its BEP, with power at the shaft, and its curve."""

    speed_rpm: float | None = None
    flow_l_s: float | None = None
    head_m: float | None = None
    power_kw: float | None = None
    efficiency: float | None = None
    points: Points | None = None


@dataclass
class Spec:
    """A machine as a catalogue states it. Heads and powers are those of all stages together."""

    pat_id: str
    pump: Mode = field(default_factory=Mode)
    turbine: Mode = field(default_factory=Mode)
    maker: str | None = None
    type: str | None = None
    curve_model: str | None = None
    pole_pairs: float | None = None
    min_flow_l_s: float | None = None
    max_flow_l_s: float | None = None
    min_speed_rpm: float | None = None
    max_speed_rpm: float | None = None
    min_efficiency: float | None = None
    price: float | None = None
    price_currency: str | None = None
    source: str | None = None
    notes: str | None = None
    stages: float | None = None
    runaway_speed_rpm: float | None = None


@dataclass(frozen=True)
class Machine:
    """A machine with all that the kernel and the costs need, as `resolve` completes it.

    `pump` and `turbine` are the two best efficiency points (BEP), the turbine's at its nominal
    speed. Efficiencies are fractions, at the shaft. `price` is a quote for machine and generator.
    """

    pat_id: str
    bep_source: Literal["measured", "predicted", "generic"]
    pump: Duty
    pump_efficiency: float
    turbine: Duty
    turbine_efficiency: float
    pole_pairs: int
    curves: Curves
    flow_range: tuple[float, float] | None
    """The lowest and highest flow at nominal speed, divided by BEP flow. None if it never runs."""
    speed_range: tuple[float, float]
    """The lowest and highest speed, as ratios to the nominal speed."""
    pump_points: Points | None = None
    head_fit_rmse: float | None = None
    power_fit_rmse: float | None = None
    price: float | None = None
    price_currency: str | None = None
    maker: str | None = None
    type: str | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    outside_validity: bool = False
    kind: Literal["generic", "published", "catalogue"] = "catalogue"
    """`generic` is a duty, not a product. `published` is a test machine from the literature, which
    nobody can order. `catalogue` is a row of the user's catalogue."""
    stages: int = 1
    offer: Offer | None = None
    runaway_speed_ratio: float | None = None
    """The vendor's runaway speed under the turbine BEP's head, divided by the BEP's speed."""

    @property
    def pump_power_kw(self) -> float:
        """Returns the shaft power in kW that the machine takes as a pump, at its BEP."""
        return self.pump.hydraulic_kw / self.pump_efficiency

    @property
    def turbine_power_kw(self) -> float:
        """Returns the shaft power in kW that the machine gives as a turbine, at its BEP."""
        return self.turbine.hydraulic_kw * self.turbine_efficiency

    def row(self) -> dict[str, Any]:
        """Returns the machine's row of the `machines` table."""
        row = dict(vars(self))
        for mode, duty in (("pump", self.pump), ("turbine", self.turbine)):
            row |= {f"{mode}_{name}": value for name, value in duty._asdict().items()}
        if self.flow_range:
            row["min_flow_l_s"], row["max_flow_l_s"] = (
                x * self.turbine.flow_l_s for x in self.flow_range
            )
        if self.offer and self.offer.is_turnkey:
            row |= {"price": None, "price_currency": None}
        offered = (f"offered for {self.offer.site_id}",) if self.offer else ()
        return row | {
            "pump_power_kw": self.pump_power_kw,
            "turbine_power_kw": self.turbine_power_kw,
            "specific_speed_rpm": self.turbine.per_stage(self.stages).specific_speed,
            "curve_model": self.curves.name,
            "min_speed_rpm": self.speed_range[0] * self.turbine.speed_rpm,
            "max_speed_rpm": self.speed_range[1] * self.turbine.speed_rpm,
            "notes": "; ".join(offered + self.notes + self.warnings) or None,
        }


def table_rows(machines: Iterable[Machine]) -> list[dict[str, Any]]:
    """Returns the rows of the `machines` table, which has one for each `pat_id`.

    Offers may share their name with others. The row is then that of the first which is given.
    """
    by_name: dict[str, Machine] = {}
    for machine in machines:
        by_name.setdefault(machine.pat_id, machine)
    return [machine.row() for machine in by_name.values()]


def machines_at(site_id: str, machines: Iterable[Machine]) -> dict[str, Machine]:
    """Returns a site's machines by `pat_id`. Its offer replaces a listed machine of that name."""
    by_name: dict[str, Machine] = {}
    for machine in machines:
        if machine.offer is None:
            by_name.setdefault(machine.pat_id, machine)
        elif machine.offer.is_for(site_id):
            by_name[machine.pat_id] = machine
    return by_name
