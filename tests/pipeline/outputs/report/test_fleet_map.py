"""Distances are checked against a degree of 111.2 km, which shrinks with the latitude's cosine."""

import math
import re

import numpy as np
import pytest

from pipeline.outputs.report.fleet_map import fleet_map

SITE = {"group": None, "cost_basis": "project", "origin": "log", "net_payback_years": 5}


def drawn(*places, verdicts=("pays", "marginal", "no")):
    """Returns the map, and each site's position in kilometres as read from its scale bar."""
    sites = [
        SITE
        | {"site_id": f"s{i}", "name": f"<{i}>", "search_text": '"', "verdict": verdicts[i]}
        | {"latitude": latitude, "longitude": longitude}
        for i, (latitude, longitude) in enumerate(places)
    ]
    svg = str(fleet_map(sites, {site["site_id"]: f"#{site['site_id']}" for site in sites}))
    length, figure, unit = re.search(r"v5h([\d.]+)v-5.*?>([\d,]+) (k?m)<", svg).groups()
    km_per_pixel = float(figure.replace(",", "")) / {"km": 1, "m": 1000}[unit] / float(length)
    marks = sorted(re.findall(r'href="#(s\d)".*?translate\(([\d.]+) ([\d.]+)\)', svg))
    assert len(marks) == len(places)
    return svg, km_per_pixel * np.array([mark[1:] for mark in marks], float)


@pytest.mark.parametrize(("west", "east"), [(10, 11), (-0.5, 0.5), (179.5, -179.5)])
def test_distances_are_true_in_both_directions_and_across_the_date_line(west, east):
    _, (south_west, north_east) = drawn((59.5, west), (60.5, east))
    assert north_east - south_west == pytest.approx([55.6, -111.2], rel=0.005)


def test_one_site_and_equal_places_are_each_seen_with_a_shape_for_the_verdict():
    assert ">200 m<" in drawn((0, 0))[0]
    svg, places = drawn(*3 * [(45, 9)])
    assert min(math.dist(places[i], places[i - 1]) for i in range(3)) > 0.02
    assert len(set(re.findall(r'</title><path d="([^"]+)"', svg))) == 3
    assert "<0>" not in svg and "&lt;0&gt;: pays" in svg
