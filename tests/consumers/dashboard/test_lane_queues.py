"""A queue in some lanes, beside traffic that keeps the mean speed high."""

import numpy as np
from playwright.sync_api import expect

from tests.helpers.browsing import hover, picture, serving
from tests.helpers.maps import map_of, road
from wavegrid import Queue
from wavegrid.consumers.dashboard.geojson import as_geojson

SOME = {"lanes": "some", "passing_kmh": 96, "approach_kmh": 112}


def queued(segment, time_s=1000, **lanes):
    queue = Queue(id="q", back_m=1800 - time_s, front_m=1500, speed_kmh=8, **lanes)
    fields = {"queues": [queue], "slow_ahead": np.repeat([0.9, 0.1], [150, 50])}
    return map_of(road((800, 1500, 70)), time_s, segment=segment, **fields)


def test_the_page_shows_it_as_such_with_the_speeds_beside_it(page, tmp_path):
    maps = [
        queued(name, time_s, **lanes)
        for time_s in range(700, 1005, 5)
        for name, lanes in (("exit", SOME), ("crash", {}))
    ]
    (tmp_path / "maps.jsonl").write_bytes(b"\n".join(one.to_json() for one in maps))
    beside = "Queue in some lanes at 8 km/hPassing at 96 km/hApproaching at 112 km/h"
    with serving("dashboard", tmp_path) as address:
        page.goto(f"{address}#segment=exit")
        badges = page.locator("#segments .badge")
        expect(badges).to_have_text(["Queue 700 m", "Lane queue 700 m"])
        expect(page.locator("#queues")).to_contain_text(
            "Some lanes: 8 km/hPassing at 96 km/h · Approaching at 112 km/h"
        )
        expect(page.locator("#tile-queues")).to_contain_text("1 queue (1 in some lanes)")
        expect(hover(page, "#profile", 0.6, 0.5)).to_contain_text(beside)
        expect(hover(page, "#profile", 0.2, 0.5)).not_to_contain_text("Queue")
        expect(hover(page, "#heat", 0.95, 0.4)).to_contain_text(beside)
        some_lanes = {canvas: picture(page, canvas) for canvas in ("#heat", "#profile")}

        page.get_by_role("link", name="crash").click()
        expect(page.locator("#queues span")).to_have_text("8 km/h")
        assert all(picture(page, canvas) != drawn for canvas, drawn in some_lanes.items())
        page.goto("about:blank")  # Or it would complain of the server that stops.


def test_geojson_has_its_lanes_and_each_cells_probability():
    collection = as_geojson(queued("exit", **SOME), [(-86.6, 36.0), (-86.578, 36.0)], "live")
    *cells, queue = (feature["properties"] for feature in collection["features"])
    assert SOME.items() <= queue.items()
    assert [cell["slow_ahead"] for cell in cells[149:151]] == [0.9, 0.1]
