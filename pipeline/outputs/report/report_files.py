"""Writes the report: a folder of pages that each stand alone, or all of them in one file."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pipeline.ingest.intake import Progress
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups, page_keys
from pipeline.outputs.report.failure_notice import failure_notice, with_notice
from pipeline.outputs.report.fleet_page import fleet_page, site_names
from pipeline.outputs.report.page_files import INDEX, set_notice, write_page
from pipeline.outputs.report.page_templates import Article, document, section
from pipeline.outputs.report.pages import site_page
from pipeline.storage.lake.folders import Lake, safe_name
from pipeline.storage.warehouse.connection import Connection, ranked_site, reading, records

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
        self.names, self.dates = site_names(connection), _site_dates(connection)
        self.notice = failure_notice(published.lake)

    def in_one_file(self, path: Path) -> Path:
        links = {site_id: f"#{anchor}" for site_id, anchor in self.anchors.items()}
        articles = [self._fleet(links)] if self.has_all_sites else []
        for done, site_id in enumerate(self.anchors, 1):
            articles.append(self._site(site_id, "#fleet" if self.has_all_sites else None)[0])
            self.progress(_STAGE, done, len(self.anchors))
        title = _FLEET_TITLE if self.has_all_sites else ", ".join(self.names[s] for s in links)
        page = document(title, articles, self.note, self.run)
        return write_page(path, with_notice(page, self.notice))

    def in_folder(self, folder: Path, delete_old_pages: bool) -> Path:
        """Writes the changed pages. A site's page names no run, so a run alone changes none."""
        links = {site_id: f"{anchor}.html" for site_id, anchor in self.anchors.items()}
        back = INDEX if self.has_all_sites or (folder / INDEX).is_file() else None
        frames = {site_id: (self.names[site_id], self.dates[site_id], back) for site_id in links}
        keys = page_keys.page_keys(self.published, frames)
        paths = {site_id: folder / name for site_id, name in links.items()}
        outdated = [
            site for site, key in keys.items() if not page_keys.is_current(paths[site], key)
        ]
        for done, site_id in enumerate(outdated, 1):
            article, is_complete = self._site(site_id, back)
            page = document(self.names[site_id], [article], self.note, self.release)
            page = page_keys.with_key(page, keys[site_id]) if is_complete else page
            write_page(paths[site_id], page)
            self.progress(_STAGE, done, len(outdated))
        for path in paths.values():
            set_notice(path, self.notice)
        if not self.has_all_sites:
            return next(iter(paths.values()))
        index = document(_FLEET_TITLE, [self._fleet(links)], self.note, self.run)
        write_page(folder / INDEX, with_notice(index, self.notice))
        if delete_old_pages:
            for old in set(folder.glob("site-*.html")) - set(paths.values()):
                old.unlink(missing_ok=True)
        return folder / INDEX

    def _fleet(self, links: dict[str, str]) -> Article:
        values = fleet_page(self.published, list(self.decisions.values()), self.kinds, links)
        dated = f"Results of {self.published.run['start_utc']:%Y-%m-%d %H:%M} UTC."
        return Article(section("fleet.html", **values), dated, is_fleet=True)

    def _site(self, site_id: str, back: str | None) -> tuple[Article, bool]:
        """Returns the site's article, and whether it has all its charts."""
        values = site_page(self.published, self.decisions[site_id], self.kinds)
        if values["missing"]:
            self.warn(f"the page of '{site_id}' lacks the charts of its log. {values['missing']}")
        content = section("site.html", anchor=self.anchors[site_id], **values)
        return Article(content, self.dates[site_id], back), not values["missing"]


def _site_dates(connection: Connection) -> dict[str, str]:
    """Returns each site's dates in words. They stay true for as long as its page is unchanged."""
    rows = records(
        connection,
        """SELECT site_id, concat_ws(' ',
            'Last reading: ' || strftime(last_reading_utc, '%Y-%m-%d %H:%M') || ' UTC.',
            'This verdict and plant are unchanged since the run of ' || strftime(
                (SELECT max(run_start_utc) FROM decision_history h WHERE h.site_id = s.site_id),
                '%Y-%m-%d') || '.') AS dates
        FROM sites s""",
    )
    return {row["site_id"]: row["dates"] for row in rows}
