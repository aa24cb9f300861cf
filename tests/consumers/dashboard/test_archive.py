"""Playback of an archive."""

import shutil

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from tests.helpers.archives import MIDNIGHT_S, archive
from tests.helpers.browsing import serving
from tests.helpers.corridor_maps import NAME, corridor_run
from tests.helpers.full_messages import full_anomaly, incident_of
from tests.helpers.surroundings import RELEASED
from wavegrid.consumers.dashboard.app import build_app
from wavegrid.consumers.dashboard.archive import ArchiveSource
from wavegrid.consumers.dashboard.store import MapStore

NOON_S, DAY_S = int(MIDNIGHT_S) + 12 * 3600, 86_400


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two minutes from noon on two days. The first day has an incident, and its worst at 12:01."""
    out = tmp_path_factory.mktemp("archive")
    for start_s in (NOON_S, NOON_S + DAY_S):
        maps, joined = corridor_run(range(start_s, start_s + 125, 5))
        more = []
        if start_s == NOON_S:
            joined[12] = joined[12].model_copy(update={"travel_time_s": 1800.0})
            more = [incident_of(NOON_S + 30), full_anomaly(NOON_S + 20)]
        archive(out, *maps, *joined, *more)
    return out


def client_of(folder):
    store = MapStore("test", recording=True)
    source = ArchiveSource(folder, store)
    source.catch_up()
    client = TestClient(build_app(store, archive=source))
    return source, lambda path, **query: client.get(path, params=query).json()


def test_a_past_minute_has_its_maps_anomalies_and_incidents(folder):
    _, get = client_of(folder)
    scene = get("/page/road", level="corridor", id=NAME, at_s=NOON_S + 60)["scene"]
    assert (scene["time_s"], scene["travel_time_s"]) == (NOON_S + 60, 1800)
    assert [each["position_m"] for each in scene["incidents"] + scene["anomalies"]] == [3000, 2700]
    listed = get("/page/overview", at_s=NOON_S + 60)["segments"]
    assert (listed[0]["segment"], listed[0]["incident"]) == ("b", "bottleneck")
    assert get("/api/map", segment="b")["time_s"] == NOON_S + DAY_S + 120
    assert get("/page/road", level="segment", id="b", at_s=NOON_S + 7200)["state"] == "no_map"


def test_an_archive_of_the_second_release_opens(tmp_path):
    source, get = client_of(shutil.copytree(RELEASED / "4250eec/archive", tmp_path / "archive"))
    day = {"from_s": source.last_s - 3600, "to_s": source.last_s + 1}
    for level in ("segment", "corridor"):
        name = get(f"/api/{level}s")[f"{level}s"][0][level]
        assert get("/page/road", level=level, id=name)["scene"]["cells"]
        assert get("/page/timeline", level=level, id=name, **day)["timeline"]["columns"]


def test_a_damaged_file_is_named(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "archive")
    _, get = client_of(copy)
    (damaged,) = copy.glob("live/date=2027-01-15/*.parquet")
    damaged.write_bytes(b"not Parquet")
    assert "scene" not in get("/page/road", level="segment", id="b", at_s=NOON_S + 60)
    assert str(damaged) in get("/page/overview")["problem"]


@pytest.mark.browser
def test_a_link_opens_a_road_at_a_time_and_another_day_can_be_chosen(browser, folder):
    with serving("dashboard", folder) as address, browser.new_context(timezone_id="UTC") as context:
        page = context.new_page()
        page.goto(f"{address}#segment=b&at=2027-01-15T13:00:45+01:00")
        expect(page.locator("#shown")).to_have_text("12:00:45")
        expect(page.locator("#incidents")).to_contain_text("Unusual bottleneck")
        page.locator("#corridors a").click()
        page.get_by_role("button", name="Longest: 30 min 00 s at 12:01").click()
        expect(page.locator("#tile-travel b")).to_have_text("30 min 00 s")
        assert page.url.endswith("&at=2027-01-15T12:01:00Z")
        page.locator("#when").fill("2027-01-16T03:00")
        expect(page.locator("#warning")).to_contain_text("No map at this time")
        page.locator("#timeline").click()
        expect(page.locator("#age")).to_contain_text("Jan 16, 2027")
        expect(page.locator("#incidents")).to_be_hidden()
