"""Writes the report: a folder of pages that each stand alone, or all of them in one file."""

import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from markupsafe import Markup

from pipeline.ingest.intake import Progress
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups, page_keys
from pipeline.outputs.report.fleet_page import fleet_page
from pipeline.outputs.report.page_templates import document, section
from pipeline.outputs.report.pages import site_page
from pipeline.storage.lake.folders import Lake, rename, safe_name
from pipeline.storage.warehouse.connection import ranked_site, reading

_STAGE = "Writing the report"
_FLEET_TITLE = "All valves"


def write_report(
    workspace: Path,
    sites: Sequence[str] = (),
    output: Path | None = None,
    progress: Progress = lambda *_: None,
    warn: Callable[[str], None] = lambda _: None,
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
        return report.in_folder(target, delete_old_pages=output is None)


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
        self.kinds = lookups.machine_kinds(connection)
        self.has_all_sites = not sites
        chosen = [ranked_site(connection, name) for name in sites] or self.decisions
        self.anchors = {site_id: f"site-{safe_name(site_id)}" for site_id in chosen}
        self.note = published.settings.report_note
        self.release = f"patrank {run['version']}"
        self.run = f"{self.release}, run {run['run_id']} of {run['start_utc']:%Y-%m-%d %H:%M} UTC"

    def in_one_file(self, path: Path) -> Path:
        links = {site_id: f"#{anchor}" for site_id, anchor in self.anchors.items()}
        sections = [self._fleet(links)] if self.has_all_sites else []
        for done, site_id in enumerate(self.anchors, 1):
            sections.append(self._site(site_id)[0])
            self.progress(_STAGE, done, len(self.anchors))
        title = _FLEET_TITLE if self.has_all_sites else ", ".join(self.anchors)
        return _write(path, document(title, sections, self.note, self.run))

    def in_folder(self, folder: Path, delete_old_pages: bool) -> Path:
        """Writes the changed pages. A site's page names no run, so a run alone changes none."""
        links = {site_id: f"{anchor}.html" for site_id, anchor in self.anchors.items()}
        keys = page_keys.page_keys(self.published, links)
        paths = {site_id: folder / name for site_id, name in links.items()}
        outdated = [
            site for site, key in keys.items() if not page_keys.is_current(paths[site], key)
        ]
        for done, site_id in enumerate(outdated, 1):
            content, is_complete = self._site(site_id)
            page = document(site_id, [content], self.note, self.release)
            _write(paths[site_id], page_keys.with_key(page, keys[site_id]) if is_complete else page)
            self.progress(_STAGE, done, len(outdated))
        if not self.has_all_sites:
            return next(iter(paths.values()))
        index = document(_FLEET_TITLE, [self._fleet(links)], self.note, self.run)
        _write(folder / "index.html", index)
        if delete_old_pages:
            for old in set(folder.glob("site-*.html")) - set(paths.values()):
                old.unlink(missing_ok=True)
        return folder / "index.html"

    def _fleet(self, links: dict[str, str]) -> Markup:
        values = fleet_page(self.published, list(self.decisions.values()), self.kinds)
        return section("fleet.html", links=links, **values)

    def _site(self, site_id: str) -> tuple[Markup, bool]:
        """Returns the site's section, and whether it has all its charts."""
        values = site_page(self.published, self.decisions[site_id], self.kinds)
        if values["missing"]:
            self.warn(f"the page of '{site_id}' lacks the charts of its log. {values['missing']}")
        return section("site.html", anchor=self.anchors[site_id], **values), not values["missing"]


def _write(path: Path, page: bytes) -> Path:
    """Writes and then renames, so that no reader sees half a page. An equal file is left alone."""
    if path.is_file() and path.read_bytes() == page:
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(page)
        return rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
