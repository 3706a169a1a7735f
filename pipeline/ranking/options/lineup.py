"""The options that a site is ranked on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.economics.hardware import Hardware
from pipeline.physics.machines.generic_duties import generic_machines, is_on_grid
from pipeline.physics.machines.machine import Machine
from pipeline.physics.options import Options, build_options
from pipeline.storage.lake.derived_files import digest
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


class Lineups:
    """The lineups of one set of machines, each prepared when a site first needs it."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.machines = machines
        self._prepared: dict[object, Lineup] = {}

    def ranked(self, settings: Settings, site_id: str) -> Lineup:
        """Returns the lineup of every machine under the site's regulations and arrangements."""
        key = settings.regulations_of(site_id), settings.arrangements_of(site_id)
        if key not in self._prepared:
            self._prepared[key] = Lineup.of(self.machines, *key)
        return self._prepared[key]

    def searched(self, settings: Settings, site_id: str) -> Lineup | None:
        """Returns the ranked options and all others that `[search]` tries; None if it is off."""
        search = settings.search
        tries_more = search.try_arrangements and not settings.site(site_id).arrangements
        if not (tries_more or search.fit_duty):
            return None
        regulations = settings.regulations_of(site_id)
        arrangements = settings.arrangements_of(site_id)
        if tries_more:
            arrangements = tuple(dict.fromkeys(arrangements + TRIED_ARRANGEMENTS))
        key = (regulations, arrangements, search.fit_duty, settings.machines)
        if key not in self._prepared:
            grid = generic_machines(settings.machines) if search.fit_duty else []
            machines = {machine.pat_id: machine for machine in (*grid, *self.machines)}
            self._prepared[key] = Lineup.of(list(machines.values()), regulations, arrangements)
        return self._prepared[key]
