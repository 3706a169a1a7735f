"""Decides which pages must be drawn again. A page's last line holds a key of all its inputs."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report.failure_notice import with_notice
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.ledger import code_key
from schemas.tables import SITE_TABLES

TEMPLATES = Path(__file__).with_name("templates")


def page_keys(published: PublishedRun, frames: Mapping[str, object]) -> dict[str, str]:
    """Returns a key for each site, which changes with its rows, machines, settings or the code.

    `frames` has, for each site, whatever else its page shows, such as its dates.
    """
    connection, settings = published.connection, published.settings
    rows = [
        f"SELECT site_id, '{t.name}' AS name, hash(t) AS hash FROM {t.name} t" for t in SITE_TABLES
    ]
    rows.append(
        """SELECT site_id, 'machines', hash(m) FROM machines m
        JOIN (SELECT site_id, pat_id FROM leaders UNION SELECT site_id, pat_id FROM uncertainty
            UNION SELECT site_id, pat_id FROM offers UNION SELECT site_id, pat_id FROM yardsticks)
        USING (pat_id)"""
    )
    query = f"SELECT site_id, name, sum(hash) FROM ({' UNION ALL '.join(rows)}) GROUP BY ALL"
    sums = defaultdict(list)
    for site_id, *table in connection.execute(f"{query} ORDER BY ALL").fetchall():
        sums[site_id].append(table)
    shared = digest(
        code_key(),
        [path.read_bytes() for path in sorted(TEMPLATES.iterdir())],
        published.run["version"],
        settings.report_note,
        settings.catalogues,
    )
    return {
        site_id: digest(shared, frame, sums[site_id], settings.for_site(site_id).model_dump_json())
        for site_id, frame in frames.items()
    }


def with_key(page: bytes, key: str) -> bytes:
    """Returns the page with a last line that holds the key and the page's checksum."""
    return page + f"<!-- {key} {zlib.crc32(page):08x} -->\n".encode()


def is_current(path: Path, key: str) -> bool:
    """Returns whether the file is an undamaged page that was drawn with this key."""
    try:
        stored = with_notice(path.read_bytes(), "")
    except OSError:
        return False
    return stored == with_key(stored[: stored.rfind(b"<!-- ")], key)
