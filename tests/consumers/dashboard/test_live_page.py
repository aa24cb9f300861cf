"""Probes through a real broker and the service, to the dashboard in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.helpers.broker import wait_until
from tests.helpers.browsing import colour_at, picture, serving
from tests.helpers.driving import LENGTH_M, driving
from tests.helpers.serving import Service, write_config

pytestmark = [pytest.mark.broker, pytest.mark.browser]

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_follows_the_road_and_goes_stale_when_the_service_stops(
    page, kafka_settings, tmp_path
):
    segment = {"id": MARKUP, "length_m": LENGTH_M, "cell_m": 10}
    config = write_config(
        tmp_path, kafka_settings, [segment], clock={"mode": "event"}, estimator={"valid_for_s": 8}
    )
    with Service(config) as service, serving("dashboard", "--config", config) as address:
        page.goto(address)
        expect(page.locator("#warning")).to_contain_text("Waiting for a map")
        service.ready()

        with driving(kafka_settings, MARKUP) as traffic:
            expect(page.locator("#state")).to_have_text("Replay")  # Its times count from 0.
            expect(page.locator("#queues")).to_have_text("No queue")
            first = picture(page)
            wait_until(lambda: picture(page) != first, "the picture to change")

            traffic.stuck_id = MARKUP
            expect(page.locator("#anomalies")).to_contain_text(f"vehicle {MARKUP}")

            assert not _red_just_before_now(page)
            traffic.blocked = True
            wait_until(lambda: _red_just_before_now(page), "the standstill to be drawn")
            # The standstill becomes an incident once it has stayed in place.
            queued = re.compile("Queue|Bottleneck|Closure")
            expect(page.locator("#segments .badge")).to_contain_text(queued)
            expect(page.locator("#warning")).to_be_hidden()

            service.kill()
            expect(page.locator("#warning")).to_contain_text("Stale: no new map")

        expect(page.locator("#state")).to_have_text("Stale: no updates")
        expect(page.locator("#segments .badge")).to_have_text("Stale: no updates")
        expect(page.locator("#tile-travel b")).to_have_text("Unknown")
        expect(page.locator("#queues")).to_contain_text("Unknown")
        assert "grayscale(1)" in page.locator("#heat").evaluate("c => getComputedStyle(c).filter")

        expect(page.locator("#name")).to_have_text(MARKUP)
        expect(page.locator("#segments b")).to_have_text(MARKUP)
        expect(page.locator("img")).to_have_count(1)  # The logo
        page.close()


def _red_just_before_now(page):
    red, _, blue = colour_at(page, 0.89, 0.38)
    return red > blue + 50
