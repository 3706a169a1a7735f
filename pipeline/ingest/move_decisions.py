"""What a move means: the file follows to another site, stays with its own, or it is unclear."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import reads_alike
from pipeline.ingest.moves import History, histories, placed
from pipeline.ingest.path_names import folder_of
from pipeline.ingest.storage_folders import StorageFolders, folder
from pipeline.ingest.streams import Link, Loader
from pipeline.readers.logs.channels import Readings
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import SiteError
from schemas.settings import Settings

Outcomes = Callable[[Sequence[Drop]], Mapping[int, ReadOutcome]]
"""Gives the outcomes of those of the drops that can count."""
Rename = tuple[str, str]
"""A folder's old and new path, each with a final slash."""


def sites_of(outcome: ReadOutcome | None) -> frozenset[str]:
    return frozenset(tag_key(feed.site) for feed in outcome.feeds) if outcome else frozenset()


def is_ownerless(drop: Drop, outcome: ReadOutcome, settings: Settings) -> bool:
    """Whether it first appeared among files that were put away, and only that folder names it."""
    if drop.standing != "stray":
        return False
    implied = tag_key(folder_of(drop.path, outcome.span_ms))
    return implied in sites_of(outcome) - set(map(tag_key, settings.sites))


def followed(history: Iterable[Drop], path: str) -> History:
    """The versions as counting by `path`."""
    return [
        replace(
            placed(drop, path, drop.location),
            came_from=drop.path if drop.path != path else drop.came_from,
            standing="" if path == drop.location else "kept",
        )
        for drop in history
    ]


def parted(history: History, path: str, next_id: int) -> History:
    """The versions back at `path`, and what lies at their location as a file of its own."""
    location = history[-1].location
    first_copy = next((drop.id for drop in history if drop.is_copy), next_id)
    own = [drop for drop in history if drop.id >= first_copy]
    stayed = [
        replace(placed(d, path, path), standing="", came_from="") for d in history if d not in own
    ]
    return stayed + [
        replace(placed(drop, location, location), standing="own", came_from="", is_copy=False)
        for drop in own or [replace(history[-1], id=next_id)]
    ]


def renames(
    moves: Iterable[tuple[str, str]], drops: Sequence[Drop], drop_folder: Path
) -> set[Rename]:
    """The folders that are gone, and whose files went to one new folder in its place."""
    pairs = set()
    for path, target in moves:
        old, new = path.split("/")[:-1], target.split("/")[:-1]
        differ = [n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b]
        if len(old) == len(new) and len(differ) == 1:
            end = differ[0] + 1
            pairs.add(("/".join(old[:end]) + "/", "/".join(new[:end]) + "/"))
    uses = Counter(name for pair in pairs for name in pair)
    settled = {f"{folder(drop.path)}/" for drop in drops if drop.standing in ("", "kept", "own")}
    return {
        (old, new)
        for old, new in pairs
        if uses[old] == uses[new] == 1
        and not (drop_folder / old).is_dir()
        and not any(each.startswith(new) for each in settled)
    }


def carried(drops: Iterable[Drop], old: str, new: str) -> History:
    """The drops of a renamed folder whose files had left it before, under its new name."""

    def renamed(path: str) -> str:
        return new + path.removeprefix(old) if path.startswith(old) else path

    return [
        replace(placed(drop, renamed(drop.path), renamed(drop.location)), came_from=drop.path)
        for drop in drops
        if drop.path.startswith(old) and drop.standing in ("", "kept", "own")
    ]


def _agree(first: Readings, second: Readings) -> bool:
    """Whether they share varying values at most of their common times, as two valves never do."""
    _, i, j = np.intersect1d(first["time_ms"], second["time_ms"], return_indices=True)
    same = first["value"][i][first["value"][i] == second["value"][j]]
    return 2 * len(same) > len(i) and len(np.unique(same)) > 2


class MoveResolver:
    """Gives every drop whose standing is `new` another."""

    def __init__(
        self,
        receipts: Receipts,
        settings: Settings,
        drop_folder: Path,
        read: Outcomes,
        load: Loader,
    ) -> None:
        self.receipts, self.settings, self.drop_folder = receipts, settings, drop_folder
        self.read, self.load, self.mapper = read, load, Mapper(settings)
        self.named = frozenset(map(tag_key, settings.sites))

    def _pending(self) -> list[History]:
        return histories(drop for drop in self.receipts.drops if drop.standing == "new")

    def judge(self) -> list[Drop]:
        """Records the verdicts. Returns the last version of each file that changed its site."""
        if not (pending := self._pending()):
            return []
        tidying = StorageFolders(self.receipts.drops, self.settings)
        moved = [history for history in pending if history[-1].moved_to]
        self.receipts.add(
            replace(drop, standing="kept")
            for history in moved
            if tidying.is_put_away(history[-1].location, history[-1].path)
            for drop in history
        )
        moved = [history for history in self._pending() if history[-1].moved_to]
        reassigned = self._judge_moves(moved, tidying) if moved else []
        tidying = StorageFolders(self.receipts.drops, self.settings)
        self.receipts.add(_newcomer(d, tidying) for history in self._pending() for d in history)
        return reassigned

    def _judge_moves(self, moved: list[History], tidying: StorageFolders) -> list[Drop]:
        drops, forgotten = self.receipts.drops, self.receipts.forgotten
        targets = [tidying.plain(history[-1].location, history[-1].path) for history in moved]
        proposed = [followed(*each) for each in zip(moved, targets, strict=True)]
        changed = {drop.id: drop for history in proposed for drop in history}
        before = self.read(drops)
        after = self.read([changed.get(drop.id, drop) for drop in drops])
        heads = [next((d for d in reversed(h) if not d.is_copy), h[-1]) for h in moved]
        paths = [(head.path, target) for head, target in zip(heads, targets, strict=True)]
        renamed = renames(paths, drops, self.drop_folder)
        fed = Counter(
            site
            for history in histories(drops)
            if history[-1].standing != "stray"
            and (history[-1].moved_to or history[-1].standing != "new")
            for site in {site for drop in history for site in sites_of(before.get(drop.id))}
        )
        known, merged = self.named | set(fed), defaultdict(set)
        for head in heads:
            if (old := sites_of(before.get(head.id))) != (new := sites_of(after.get(head.id))):
                merged[new].add(old)
        verdicts: History = []
        reassigned, doubted, next_id = [], set(), len(drops) + 1
        for history, head, target, proposal in zip(moved, heads, targets, proposed, strict=True):
            old, new = sites_of(before.get(head.id)), sites_of(after.get(head.id))
            rename = next(
                (r for r in renamed if head.path.startswith(r[0]) and target.startswith(r[1])), None
            )
            if head.id in forgotten and not rename:
                verdicts += parted(history, head.path, next_id)
                next_id += not any(drop.is_copy for drop in history)
                continue
            is_retitled = (
                not folder(head.path) + folder(target)
                and not (self.drop_folder / head.path).exists()
                and all(fed[site] == 1 for site in old)
            )
            if old == new:
                is_clear = not old or self._reads_as_meant(head.path, target, tidying)
            elif not new or len(merged[new] - {frozenset()}) > 1:
                is_clear = False
            elif (rename or is_retitled) and not new & set(fed):
                is_clear = new <= self.named or not old & self.named
            else:
                is_clear = (not old or new <= known) and self._is_one_log(history, before)
            if is_clear:
                verdicts += proposal
                reassigned += [changed[head.id]] * bool(old and old != new)
            else:
                verdicts += [replace(drop, standing="unclear") for drop in history]
                doubted.add(rename)
        for pair in renamed - doubted:
            verdicts += carried(drops, *pair)
        self.receipts.add({drop.id: drop for drop in verdicts}.values())
        return reassigned

    def _reads_as_meant(self, path: str, target: str, tidying: StorageFolders) -> bool:
        """Leaving the folder whose settings gave a file its time zone need not be meant."""
        return reads_alike(self.mapper, path, target) or tidying.is_singled_out(target, path)

    def _is_one_log(self, history: History, outcomes: Mapping[int, ReadOutcome]) -> bool:
        """Whether each version continues the one before, and is not another valve's export."""
        lake = self.receipts.lake
        versions = [drop for drop in history if sites_of(outcomes.get(drop.id))]
        for older, newer in pairwise(versions):
            links = [
                [
                    Link(drop, feed, outcomes[drop.id].conventions)
                    for feed in outcomes[drop.id].feeds
                ]
                for drop in (older, newer)
            ]
            try:
                if not archive.extends(lake, newer, older) and not any(
                    _agree(self.load(first), self.load(second))
                    for first, second in product(*links)
                    if (first.feed.site, first.feed.signal)
                    == (second.feed.site, second.feed.signal)
                ):
                    return False
            except SiteError:
                return False
        return True


def _newcomer(drop: Drop, tidying: StorageFolders) -> Drop:
    """A file that was first seen among moved ones may have been put away before a run saw it."""
    here, plain = folder(drop.path), tidying.plain(drop.path)
    if tidying.is_store(drop.path):
        if folder(plain) in tidying.origins[here]:
            return replace(placed(drop, plain, drop.path), standing="kept")
        return replace(drop, standing="stray")
    is_doubtful = here in tidying.in_question and here and here not in tidying.homes
    return replace(drop, standing="stray" if is_doubtful else "")
