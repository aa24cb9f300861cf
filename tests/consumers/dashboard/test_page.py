"""The page's controls in Chromium, on made-up maps."""

import re
import time
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from deploy.local_broker import claim_port
from tests.helpers.broker import produce, wait_until
from tests.helpers.browsing import colour_at, hover, picture, serving
from tests.helpers.maps import anomaly_of, map_of, road
from tests.helpers.serving import write_config
from wavegrid import Queue

pytestmark = pytest.mark.browser

NAME = "I-80/east ?#& <b>ü</b>"
QUEUE = Queue(
    id="q", back_m=0, front_m=1000, speed_kmh=16, open_back=True, upstream_segment="<i>west</i>"
)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """500 roads. On one, the first half jams at 500 s and the last quarter is a guess."""
    folder = tmp_path_factory.mktemp("replay")
    maps = [
        map_of(road(free_kmh=120 - number / 10), segment=f"road {number}", queues=[]).live_only()
        for number in range(499)
    ]
    for time_s in range(300, 1005, 5):
        jammed = (time_s - 120 + 5 * np.arange(37) >= 500)[:, None]
        rows = np.where(jammed, road((0, 1000, 16)), road())
        fields = {"queues": [QUEUE] if time_s >= 500 else [], "travel_time_s": 261.0}
        maps.append(map_of(rows, time_s, segment=NAME, **fields))
        maps[-1].sigma_kmh[:, 150:] = 30
    (folder / "maps.jsonl").write_bytes(b"\n".join(one.to_json() for one in maps))
    anomaly = anomaly_of(730, segment=NAME, vehicle="<u>7</u>", position_m=1000)
    (folder / "anomalies.jsonl").write_bytes(anomaly.to_json())
    with serving("dashboard", folder) as address:
        yield f"{address}#{urlencode({'segment': NAME})}"


@pytest.fixture
def opened(page, recording):
    page.goto(recording)
    expect(page.locator("#shown")).to_have_text("00:16:40")
    expect(page.locator("#state")).to_have_text("Recording")
    return page


def test_slow_is_red_fast_is_blue_and_uncertain_is_faded(opened):
    slow, fast, unsure = (np.array(colour_at(opened, 0.6, down)) for down in (0.75, 0.4, 0.15))
    assert (slow.argmax(), fast.argmax()) == (0, 2)
    assert np.ptp(unsure) < np.ptp(fast) / 2


def test_hovering_gives_values_in_the_chosen_units_which_are_remembered(opened):
    expect(hover(opened, "#heat", 0.6, 0.75)).to_contain_text("16 km/h± 8 km/h (90%)00:")
    expect(hover(opened, "#heat", 0.95, 0.4)).to_contain_text("100 km/h± 8 km/h (90%) · forecast")
    expect(hover(opened, "#heat", 0.519, 0.495)).to_contain_text("vehicle <u>7</u>")
    opened.get_by_role("button", name="mph").click()
    opened.reload()
    expect(opened.locator("#tile-slowest b")).to_have_text("10 mph")
    expect(opened.locator("#extent")).to_have_text("1.24 mi")
    expect(hover(opened, "#profile", 0.65, 0.5)).to_contain_text("62 mph")


def test_road_that_nobody_has_seen_lately_is_marked_and_not_called_clear(page, tmp_path):
    age_s = np.repeat([10, 10, 150, np.nan], 50)
    guessed = road((1900, 2000, 0))
    maps = [map_of(guessed, 995, queues=[]), map_of(guessed, 1000, queues=[], age_s=age_s)]
    (tmp_path / "maps.jsonl").write_bytes(b"\n".join(one.to_json() for one in maps))
    with serving("dashboard", tmp_path) as address:
        page.goto(address)
        expect(page.locator("#tile-report span")).to_have_text("1.00 km not seen for over 60 s")
        expect(page.locator("#tile-queues b")).to_have_text("None seen")
        expect(page.locator("#segments")).to_contain_text("Lowest 100 km/h · 1.00 km unseen")
        expect(page.locator("#tile-slowest b")).to_have_text("100 km/h")
        seen, old, never = (colour_at(page, 0.95, down)[2] for down in (0.75, 0.35, 0.15))
        assert max(old, never) < 0.6 * seen
        expect(hover(page, "#profile", 0.3, 0.5)).to_contain_text("Seen 10 s earlier")
        expect(hover(page, "#heat", 0.95, 0.35)).to_contain_text("Seen 2 min 30 s earlier")
        expect(hover(page, "#profile", 0.9, 0.5)).to_contain_text("No report from near here")

        page.locator("#scrub").fill("995")  # A map with no ages, as the first release wrote them
        expect(page.locator("#tile-queues b")).to_have_text("None")
        expect(page.locator("#tile-slowest b")).to_have_text("Standing")
        page.goto("about:blank")  # Or it would complain of the server that stops.


def test_scrubbing_shows_what_was_known_then_and_playing_goes_on_from_there(opened):
    expect(opened.locator("#queues")).to_contain_text("Back in <i>west</i>")
    expect(opened.locator("#tile-travel b")).to_have_text("4 min 21 s")
    opened.locator("#scrub").fill("480")
    expect(opened.locator("#queues")).to_have_text("No queue")
    expect(opened.locator("#anomalies")).to_contain_text("None")
    opened.get_by_role("button", name="Play").click()
    expect(opened.locator("#tile-queues b")).to_have_text("1.00 km")


def test_five_hundred_segments_are_listed_worst_first_and_can_be_searched(opened):
    names = opened.locator("#segments li:not([hidden]) b")
    expect(names).to_have_text([NAME, *(f"road {number}" for number in range(498, -1, -1))])
    opened.get_by_role("button", name="Queued").click()
    expect(names).to_have_text([NAME])
    opened.get_by_role("button", name="500 Segments").click()
    opened.get_by_role("searchbox").fill("ROAD 123")
    expect(names).to_have_text(["road 123"])
    names.click()
    expect(opened.locator("#name")).to_have_text("road 123")
    expect(opened.locator("#tile-slowest b")).to_have_text("108 km/h")


def test_on_a_phone_nothing_overflows_and_the_list_is_a_tap_away(opened):
    opened.set_viewport_size({"width": 390, "height": 844})
    assert opened.evaluate("() => document.documentElement.scrollWidth") == 390
    opened.locator("#show-list").click()
    opened.get_by_role("link", name="road 498").click()
    expect(opened.locator("#name")).to_have_text("road 498")
    expect(opened.locator("#heat")).to_be_visible()


def _send(settings, time_s, kmh):
    speed_map = map_of(road(free_kmh=kmh), time_s, valid_until_s=time_s + 600)
    produce(settings, settings.topics.maps, [("a", speed_map.to_json())])


@pytest.mark.broker
def test_a_paused_picture_stands_still_until_it_goes_live_again(page, kafka_settings, tmp_path):
    _send(kafka_settings, 1000, 100)
    with serving("dashboard", "--config", write_config(tmp_path, kafka_settings, [])) as address:
        page.goto(address)
        with page.expect_response(re.compile("at_s=1000.*known")):
            page.get_by_role("button", name="Pause").click()
        expect(page.locator("#state")).to_have_text("Paused")
        paused = picture(page)
        _send(kafka_settings, 1005, 20)
        expect(page.locator("#age")).to_contain_text("5 s behind")
        assert picture(page) == paused
        page.get_by_role("button", name="Go live").click()
        expect(page.locator("#tile-slowest b")).to_have_text("20 km/h")
        wait_until(lambda: picture(page) != paused, "the newer map")
        page.close()


@pytest.mark.broker
def test_without_its_server_the_page_goes_stale_and_then_reconnects(
    page, complaints, kafka_settings, tmp_path
):
    command, port = (
        ("dashboard", "--history-s", 3600, "--config", write_config(tmp_path, kafka_settings, [])),
        claim_port(),
    )
    _send(kafka_settings, 1000, 100)
    with serving(*command, port=port) as address:
        page.goto(address)
        expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#trouble")).to_contain_text("Reconnecting")
    page.clock.set_system_time(time.time() + 600)
    expect(page.locator("#state")).to_have_text("Stale: no updates")
    expect(page.locator("#segments .badge")).to_have_text("Stale: no updates")

    _send(kafka_settings, 1005, 20)
    with serving(*command, port=port):
        expect(page.locator("#tile-slowest b")).to_have_text("20 km/h")
        expect(page.locator("#trouble")).to_be_hidden()
        page.close()
    # The browser itself logs each request that finds no server.
    complaints[:] = [text for text in complaints if "net::ERR_" not in text]


def test_the_live_demo_moves_with_no_broker(page):
    with serving("demo", "--live") as address:
        page.goto(f"{address}#corridor=stop-and-go")
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#map canvas")).to_be_visible()
        first = picture(page)
        wait_until(lambda: picture(page) != first, "the picture to change")
        expect(page.locator("#segments")).to_contain_text("Queue")
        expect(page.locator("#urgent")).to_contain_text("incident · since")
        page.close()
