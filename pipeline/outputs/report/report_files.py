"""Writes the report: a folder of pages that each stand alone, or all of them in one file."""

import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from markupsafe import Markup

from pipeline.ingest.intake import Progress
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups, page_keys
from pipeline.outputs.report.page_templates import document, section
from pipeline.outputs.report.pages import fleet_page, site_page
from pipeline.storage.lake.folders import Lake, rename, safe_name
from pipeline.storage.warehouse.connection import ranked_site, reading

_STAGE = "Writing the report"
_FLEET_TITLE = "All valves"


def _unheard(*_: object) -> None:
    pass


def write_report(
    workspace: Path,
    sites: Sequence[str] = (),
    output: Path | None = None,
    progress: Progress = _unheard,
    warn: Callable[[str], None] = _unheard,
) -> Path:
    """Brings the pages of these sites, or of all, up to date. Returns the page to open first.

    In a folder, a site's page is drawn only if it would change. Where the lake no longer holds what
    a site was ranked on, its page lacks the log's charts, and `warn` is told why.
    """
    lake = Lake.of(workspace)
    target = (output or lake.root / "report").absolute()
    with reading(lake) as connection:
        report = _Report(PublishedRun(workspace, connection), sites, progress, warn)
        if output is not None and output.suffix.lower() in (".html", ".htm"):
            return report.in_one_file(target)
        return report.in_folder(target, is_ours=output is None)


class _Report:
    def __init__(
        self,
        published: PublishedRun,
        sites: Sequence[str],
        progress: Progress,
        warn: Callable[[str], None],
    ) -> None:
        self.published, self.progress, self.warn = published, progress, warn
        connection, run = published.connection, published.run
        self.decisions = {row["site_id"]: row for row in lookups.decisions(connection)}
        self.kinds, self.is_whole = lookups.machine_kinds(connection), not sites
        chosen = [ranked_site(connection, name) for name in sites] or self.decisions
        self.anchors = {site_id: f"site-{safe_name(site_id)}" for site_id in chosen}
        self.note, self.release = published.settings.report_note, f"patrank {run['version']}"
        self.run = f"{self.release}, run {run['run_id']} of {run['start_utc']:%Y-%m-%d %H:%M} UTC"

    def in_one_file(self, path: Path) -> Path:
        links = {site_id: f"#{anchor}" for site_id, anchor in self.anchors.items()}
        sections = [self._fleet(links)] if self.is_whole else []
        for done, site_id in enumerate(self.anchors, 1):
            sections.append(self._site(site_id)[0])
            self.progress(_STAGE, done, len(self.anchors))
        title = _FLEET_TITLE if self.is_whole else ", ".join(self.anchors)
        return _write(path, document(title, sections, self.note, self.run))

    def in_folder(self, folder: Path, is_ours: bool) -> Path:
        """A site's page names no run, so that a run which leaves the site alone leaves it too."""
        links = {site_id: f"{anchor}.html" for site_id, anchor in self.anchors.items()}
        keys = page_keys.page_keys(self.published, links)
        due = [
            site
            for site, key in keys.items()
            if not page_keys.is_current(folder / links[site], key)
        ]
        for done, site_id in enumerate(due, 1):
            own, is_complete = self._site(site_id)
            page = document(site_id, [own], self.note, self.release)
            _write(
                folder / links[site_id],
                page_keys.sealed(page, keys[site_id]) if is_complete else page,
            )
            self.progress(_STAGE, done, len(due))
        if not self.is_whole:
            return folder / next(iter(links.values()))
        index = document(_FLEET_TITLE, [self._fleet(links)], self.note, self.run)
        _write(folder / "index.html", index)
        for old in set(folder.glob("site-*.html")) - {folder / name for name in links.values()}:
            if is_ours:
                old.unlink(missing_ok=True)
        return folder / "index.html"

    def _fleet(self, links: dict[str, str]) -> Markup:
        values = fleet_page(self.published, list(self.decisions.values()), self.kinds)
        return section("fleet.html", links=links, **values)

    def _site(self, site_id: str) -> tuple[Markup, bool]:
        """Its section, and whether that has all its charts."""
        values = site_page(self.published, self.decisions[site_id], self.kinds)
        if values["missing"]:
            self.warn(f"the page of '{site_id}' lacks the charts of its log. {values['missing']}")
        return section("site.html", anchor=self.anchors[site_id], **values), not values["missing"]


def _write(path: Path, page: bytes) -> Path:
    """Write, then rename, so that a reader never meets half a page. An equal file is left alone."""
    if path.is_file() and path.read_bytes() == page:
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(page)
        return rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
