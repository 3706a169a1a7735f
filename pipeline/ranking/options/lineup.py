"""The options that a site is ranked on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.economics.hardware import Hardware
from pipeline.physics.machines.generic_duties import generic_machines, generic_named, is_on_grid
from pipeline.physics.machines.machine import Machine, Offer, machines_at
from pipeline.physics.options import Options, build_options
from pipeline.storage.lake.derived_files import digest
from schemas.arrangements import machine_count
from schemas.errors import SiteError, nearest
from schemas.regulations import REGULATION_SPECS
from schemas.settings import Settings

Index = NDArray[np.int64]
TRIED_ARRANGEMENTS = tuple(f"{kind}_{n}" for kind in ("parallel", "series") for n in (2, 3, 4))


@dataclass(frozen=True)
class Lineup:
    """Some machines and their options. All fields but `machines` have an entry per option."""

    machines: Sequence[Machine]
    options: Options
    hardware: Hardware
    pat_id: NDArray[np.object_]
    bep_source: NDArray[np.str_]

    @classmethod
    def of(
        cls, machines: Sequence[Machine], regulations: Sequence[str], arrangements: Sequence[str]
    ) -> Self:
        """Returns the lineup of every machine under every regulation and arrangement."""
        options = build_options(machines, regulations, arrangements)
        names = np.array([machine.pat_id for machine in machines], object)[options.machine]
        sources = np.array([machine.bep_source for machine in machines])[options.machine]
        return cls(machines, options, Hardware.of(machines, options), names, sources)

    def __len__(self) -> int:
        return len(self.options)

    def take(self, index: Index) -> Self:
        """Returns a lineup of some of its options."""
        parts = (self.options.take(index), self.hardware.take(index))
        return type(self)(self.machines, *parts, self.pat_id[index], self.bep_source[index])

    def joined(self, other: Self) -> Self:
        """Returns a lineup of its options, followed by those of the other."""
        return type(self)(
            [*self.machines, *other.machines],
            self.options.joined(other.options, len(self.machines)),
            self.hardware.joined(other.hardware),
            np.append(self.pat_id, other.pat_id),
            np.append(self.bep_source, other.bep_source),
        )

    def machine(self, option: int | np.integer) -> Machine:
        """Returns the machine that an option uses."""
        return self.machines[self.options.machine[option]]

    @cached_property
    def generic(self) -> NDArray[np.bool_]:
        """Returns whether each option uses a generic duty and not a listed machine."""
        return self.bep_source == "generic"

    @cached_property
    def published(self) -> NDArray[np.bool_]:
        """Returns whether each option uses a test machine from the literature."""
        is_published = np.array([machine.kind == "published" for machine in self.machines])
        return is_published[self.options.machine]

    @cached_property
    def offers(self) -> list[Index]:
        """Returns the options of each machine that is offered."""
        machines = self.options.machine
        offered = np.unique(machines[self.hardware.is_offer])
        return [np.flatnonzero(machines == machine) for machine in offered]

    @cached_property
    def complexity(self) -> Index:
        """Returns a number for each option that is lower for a simpler plant.

        Fewer machines come first, and then no inverter. After that, a product is simpler than a
        duty of the built-in grid, and that is simpler than a fitted duty.
        """
        machines = map(self.machine, range(len(self)))
        kind = [0 if m.kind != "generic" else 1 if is_on_grid(m) else 2 for m in machines]
        return 100 * self.hardware.count + 10 * self.hardware.has_inverter + np.array(kind)

    @cached_property
    def key(self) -> str:
        """Returns a hash that is equal for lineups whose options have the same physics."""
        return digest(self.options.key)

    @cached_property
    def labels(self) -> dict[str, pa.Array]:
        """Returns the columns that name each option."""
        options = self.options
        columns = {"pat_id": self.pat_id, "bep_source": self.bep_source}
        columns |= {"regulation": options.regulation, "arrangement": options.arrangement}
        return {name: pa.array(column.tolist(), pa.string()) for name, column in columns.items()}


class NoMachinesError(SiteError):
    """No catalogue has a machine for the site yet."""


def machine_named(
    pat_id: str, machines: Sequence[Machine], settings: Settings, site_id: str
) -> Machine | None:
    """Returns the site's offer, the listed machine or the generic duty that has this name.

    If it is the machine of the site's plant, the plant's `cost` becomes its turnkey price.
    """
    machine = machines_at(site_id, machines).get(pat_id) or generic_named(pat_id, settings.machines)
    plant = settings.site(site_id).plant
    if machine and plant and plant.cost and plant.pat_id == pat_id:
        whole = Offer(site_id, is_turnkey=True)
        return replace(machine, price=plant.cost, price_currency=None, offer=whole)
    return machine


class Lineups:
    """The lineups of one set of machines, each prepared when a site first needs it."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.listed = [machine for machine in machines if machine.offer is None]
        self._offers = [machine for machine in machines if machine.offer]
        self._prepared: dict[object, Lineup] = {}

    def ranked(self, settings: Settings, site_id: str) -> Lineup:
        """Returns the site's plant, or else the listed machines and the site's offers.

        Raises SiteError if the plant's machine is unknown, and NoMachinesError if there is none.
        """
        if plant := settings.site(site_id).plant:
            machines = [*self.listed, *self._offers]
            if (machine := machine_named(plant.pat_id, machines, settings, site_id)) is None:
                raise SiteError(
                    f"no catalogue has its plant's machine '{plant.pat_id}'."
                    f"{nearest(plant.pat_id, machines_at(site_id, machines))} Correct pat_id, or "
                    "add the machine to `catalogues`"
                )
            return Lineup.of([machine], [plant.regulation], [plant.arrangement])
        key = settings.regulations_of(site_id), settings.arrangements_of(site_id)
        if self.listed and key not in self._prepared:
            self._prepared[key] = Lineup.of(self.listed, *key)
        listed = self._without_offered(self._prepared.get(key), site_id)
        offers = machines_at(site_id, self._offers).values()
        parts = [listed, *(_offer_lineup(machine, settings, site_id) for machine in offers)]
        if not any(parts):
            raise NoMachinesError(
                'the catalogues hold only offers for other sites. Add "builtin", or a catalogue '
                "of your own, to `catalogues`"
            )
        return reduce(Lineup.joined, filter(None, parts))

    def searched(self, settings: Settings, site_id: str) -> Lineup | None:
        """Returns the listed machines in all the options that `[search]` tries, if it is on."""
        search = settings.search
        is_on = _tries_arrangements(settings, site_id) or search.fit_duty
        if not is_on or settings.site(site_id).plant:
            return None
        regulations, arrangements = (
            settings.regulations_of(site_id),
            _arrangements_to_try(settings, site_id),
        )
        key = (regulations, arrangements, search.fit_duty, settings.machines)
        if key not in self._prepared and (self.listed or search.fit_duty):
            grid = generic_machines(settings.machines) if search.fit_duty else []
            machines = {machine.pat_id: machine for machine in (*grid, *self.listed)}
            self._prepared[key] = Lineup.of(list(machines.values()), regulations, arrangements)
        return self._without_offered(self._prepared.get(key), site_id)

    def _without_offered(self, lineup: Lineup | None, site_id: str) -> Lineup | None:
        """Returns the lineup without the machines that an offer of the same name replaces."""
        if lineup is None or not (offered := machines_at(site_id, self._offers)):
            return lineup
        return lineup.take(np.flatnonzero([name not in offered for name in lineup.pat_id])) or None


def _tries_arrangements(settings: Settings, site_id: str) -> bool:
    return settings.search.try_arrangements and not settings.site(site_id).arrangements


def _arrangements_to_try(settings: Settings, site_id: str) -> tuple[str, ...]:
    """Returns the site's arrangements, with those that the search adds."""
    more = TRIED_ARRANGEMENTS if _tries_arrangements(settings, site_id) else ()
    return tuple(dict.fromkeys(settings.arrangements_of(site_id) + more))


def _offer_lineup(machine: Machine, settings: Settings, site_id: str) -> Lineup:
    """Returns an offer's options: what it states, or else all that the site may have.

    A turnkey price that does not say what it covers is taken to buy the plainest plant. Any other
    would get its further machines or its inverter for nothing.
    """
    assert machine.offer is not None
    offer = machine.offer
    regulations, arrangements = (
        settings.regulations_of(site_id),
        _arrangements_to_try(settings, site_id),
    )
    if offer.is_turnkey:
        fixed_speed = tuple(r for r in regulations if not REGULATION_SPECS[r].has_inverter)
        regulations = fixed_speed or regulations
        arrangements = (min(arrangements, key=machine_count),)
    return Lineup.of(
        [machine],
        [offer.regulation] if offer.regulation else regulations,
        [offer.arrangement] if offer.arrangement else arrangements,
    )
