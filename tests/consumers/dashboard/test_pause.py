"""Pausing must not hide that the feed has stopped. Kafka and Chromium are real."""

import re
import time

from playwright.sync_api import expect

from tests.helpers.broker import produce
from tests.helpers.browsing import serving
from tests.helpers.maps import map_of, road
from tests.helpers.serving import write_config


def send(settings, time_s, speeds, *, valid_for_s=600, age_s=0):
    value = map_of(speeds, time_s, valid_until_s=time_s + valid_for_s).to_json()
    stamp = {"timestamp_ms": int(1000 * (time.time() - age_s))}
    produce(settings, settings.topics.maps, [("a", value, stamp)])


def test_pausing_on_an_expired_map_keeps_the_banner_and_its_age(page, kafka_settings, tmp_path):
    for time_s, kmh in ((995, 80), (1000, 100)):
        send(kafka_settings, time_s, road(free_kmh=kmh), valid_for_s=15, age_s=1100 - time_s)
    config = write_config(tmp_path, kafka_settings, [])
    with serving("dashboard", "--history-s", 3600, "--config", config) as address:
        page.goto(address)
        banner, slowest = page.locator("#warning"), page.locator("#tile-slowest b")
        expect(page.locator("#shown")).to_have_text("00:16:40")
        with page.expect_response(re.compile("at_s=1000.*known")):
            page.get_by_role("button", name="Pause").click()
        assert banner.is_visible()
        expect(banner).to_contain_text("no new map for")
        expect(page.locator("#state")).to_have_text("Stale: no updates")
        expect(page.locator("#age")).to_contain_text(re.compile(r"min \d+ s old"))
        expect(slowest).to_have_text("Unknown")

        page.locator("#scrub").fill("995")
        expect(slowest).to_have_text("80 km/h")
        expect(page.locator("#state")).to_have_text("Paused")
        expect(page.locator("#age")).to_contain_text(re.compile(r"min \d+ s old"))
        assert banner.is_visible()
        page.close()


def test_a_feed_that_stops_during_a_pause_is_announced(page, kafka_settings, tmp_path):
    send(kafka_settings, 1000, road())
    with serving("dashboard", "--config", write_config(tmp_path, kafka_settings, [])) as address:
        page.goto(address)
        banner = page.locator("#warning")
        with page.expect_response(re.compile("at_s=1000.*known")):
            page.get_by_role("button", name="Pause").click()
        expect(banner).to_be_hidden()
        send(kafka_settings, 1005, None)
        expect(banner).to_be_visible()
        expect(banner).to_contain_text("No data")
        send(kafka_settings, 1010, road(), valid_for_s=1)
        expect(banner).to_contain_text("no new map for")
        send(kafka_settings, 1015, road())
        expect(banner).to_be_hidden()
        page.close()
