"""The fleet that these tests report on, and ways to read its pages."""

import html
import re

from pipeline.storage.lake.folders import safe_name

TAG = '<img src=x onerror="console.error(1)"></svg>$\\frac$'
SETTINGS = """
catalogues = ["builtin:published", "pumps.csv"]
uncertainty.draws = 100
quality.min_valid_days = 7
[economics]
site_cost = 1000
om_share = 0.1
grant = 500
[sites.poor]
regulations = "hybrid"
arrangements = "parallel_2"
economics.price_per_mwh = 72
[sites.dollars.economics]
currency = "USD"
price_per_mwh = 400
[sites.tariff.economics]
currency = "€"
price_file = "prices.csv"
"""


def page_of(workspace, site=None):
    return workspace.lake / "report" / (f"site-{safe_name(site)}.html" if site else "index.html")


def text_of(workspace, site=None):
    body = page_of(workspace, site).read_text().partition("<body>")[2].partition("<script>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).replace("−", "-").split())


def decision_of(workspace, site):
    return next(row for row in workspace.sql("FROM decisions").to_dicts() if row["site_id"] == site)
