"""Decides what a possible move means. Only the plain cases are settled without a question."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, pairwise
from typing import Literal

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import reads_alike
from pipeline.ingest.file_histories import (
    History,
    Rename,
    follow_move,
    placed,
    rename_folder,
    renamed_folder,
)
from pipeline.ingest.intake import Intake
from pipeline.ingest.moves import Moves
from pipeline.ingest.path_names import folder_of
from pipeline.ingest.storage_folders import StorageFolders
from pipeline.ingest.streams import links_of
from pipeline.readers.logs.channels import GOOD
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import SiteError
from schemas.settings import Settings

Outcomes = Mapping[int, ReadOutcome]
Sites = frozenset[str]
Meaning = Literal["moved", "renamed", "two valves", "unclear"]
_FEW_FLOWS = 2
"""Two valves may send the same file if it has no more distinct flows, as when they only switch."""


def _sites(drops: Iterable[Drop], outcomes: Outcomes) -> Sites:
    feeds = (outcomes[drop.id].feeds for drop in drops if drop.id in outcomes)
    return frozenset(tag_key(feed.site) for feed in chain(*feeds))


def has_unknown_site(drop: Drop, outcomes: Outcomes, settings: Settings) -> bool:
    """Returns whether the drop first appeared among moved files, whose folder names its site."""
    if drop.move_status != "stray":
        return False
    unconfigured = _sites([drop], outcomes) - set(map(tag_key, settings.sites))
    return tag_key(folder_of(drop.path)) in unconfigured


class MoveJudge:
    """Judges one night's possible moves. `read` returns the outcomes of the drops that count."""

    def __init__(
        self, receipts: Receipts, intake: Intake, read: Callable[[Sequence[Drop]], Outcomes]
    ) -> None:
        self.receipts, self.intake, self.read = receipts, intake, read
        self.reassigned: list[Drop] = []
        """Versions of the files that have changed their site."""
        self.shut: list[Drop] = []
        """The files that left, placed where another shut valve has sent their bytes."""

    def decide(self, moves: Moves) -> History:
        """Returns the drops that the moves change."""
        storage = StorageFolders(self.receipts.drops, self.intake.settings)
        changed, followed = [], {}
        for location, file in moves.items():
            path = file[-1].path
            if file[-1].move_status == "stray":  # It had no site to keep.
                changed += [storage.place_new_file(placed(d, location, location)) for d in file]
            elif storage.is_put_away(location, path):
                changed += [placed(d, path, location, move_status="kept") for d in file]
            else:
                target = storage.without_storage(location, path)
                followed[location] = follow_move(file, target, location)
        return changed + self._decide_by_sites(moves, followed) if followed else changed

    def _decide_by_sites(self, moves: Moves, followed: Moves) -> History:
        """Judges together the files that would go from the same sites to the same sites."""
        drops, folder = self.receipts.drops, self.intake.drop_folder
        moving = {drop.id: drop for file in followed.values() for drop in file}
        before, after = self.read(drops), self.read([moving.get(d.id, d) for d in drops])
        staying = [d for d in drops if d.id not in moving and d.move_status != "stray"]
        fed = _sites(staying, before)
        groups: dict[tuple[Sites, Sites, Rename | None], dict[str, History]] = defaultdict(dict)
        for location, (*_, last) in followed.items():
            rename = renamed_folder(moves[location][-1].path, last.path, folder)
            if rename or last.id not in self.receipts.forgotten:
                old, new = _sites(moves[location], before), _sites(moves[location], after)
                groups[old, new, rename][location] = moves[location]
        origins = Counter(new for old, new in {key[:2] for key in groups} if old and old != new)
        known = fed.union(*(old for old, _, _ in groups))

        changed: dict[int, Drop] = {}
        for (old, new, rename), files in groups.items():
            is_lone_file = not old & fed and not any(
                "/" in f[-1].path + to for to, f in files.items()
            )
            is_rename = bool(rename or is_lone_file) and not new & fed and origins[new] == 1
            meaning = self._meaning(files, old, new, before, is_rename, known)
            if meaning == "renamed" and rename:
                renamed = rename_folder(staying, *rename)
                changed |= {drop.id: drop for drop in renamed}
                self.reassigned += renamed
            for location, file in files.items():
                unclear = [placed(d, d.path, location, move_status="unclear") for d in file]
                if meaning == "unclear":
                    changed |= {drop.id: drop for drop in unclear}
                elif meaning != "two valves":
                    changed |= {drop.id: drop for drop in followed[location]}
                    self.reassigned += followed[location][-1:] if old and old != new else []
                elif not (folder / file[-1].path).exists():
                    self.shut.append(unclear[-1])
        return list(changed.values())

    def _meaning(
        self,
        files: Moves,
        old: Sites,
        new: Sites,
        outcomes: Outcomes,
        is_rename: bool,
        known: Sites,
    ) -> Meaning:
        """Returns what it means that the files' bytes went from the `old` sites to the `new`."""
        settings = self.intake.settings
        configured = frozenset(map(tag_key, settings.sites))
        if not old:
            return "moved"
        if old == new:
            mapper = Mapper(settings)
            is_alike = all(reads_alike(mapper, file[-1].path, to) for to, file in files.items())
            return "moved" if is_alike else "unclear"
        flows = self._flows((f[-1] for f in files.values() if f[-1].id in outcomes), outcomes)
        if flows == {0} and not is_rename:
            return "two valves"
        if len(flows) <= _FEW_FLOWS or not new:
            return "unclear"
        if is_rename:
            return "unclear" if old & configured and not new <= configured else "renamed"
        # Versions that do not extend one another may be those of two valves.
        pairs = (pair for file in files.values() for pair in pairwise(file))
        only_grew = all(archive.extends(self.intake.lake, b, a) for a, b in pairs)
        return "moved" if only_grew and new <= known | configured else "unclear"

    def _flows(self, drops: Iterable[Drop], outcomes: Outcomes) -> set[float]:
        """Returns the distinct flows in the drops, until there are more than a few."""
        flows: set[float] = set()
        for link in (link for drop in drops for link in links_of(drop, outcomes[drop.id])):
            if link.feed.signal == "flow" and len(flows) <= _FEW_FLOWS:
                with suppress(SiteError):
                    readings = self.intake.load(link)
                    flows.update(np.unique(readings["value"][readings["status"] == GOOD]))
        return flows
