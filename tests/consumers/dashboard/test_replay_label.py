from playwright.sync_api import expect

from tests.helpers.broker import produce
from tests.helpers.browsing import serving
from tests.helpers.maps import map_of, road
from tests.helpers.serving import write_config


def test_a_replay_is_labelled_and_not_called_live(page, kafka_settings, tmp_path):
    def send(time_s, replay):
        value = map_of(road(), time_s, valid_until_s=time_s + 600, replay=replay).to_json()
        produce(kafka_settings, kafka_settings.topics.maps, [("a", value)])

    send(1000, True)
    with serving("dashboard", "--config", write_config(tmp_path, kafka_settings, [])) as address:
        page.goto(address)
        expect(page.locator("#state")).to_have_text("Replay")
        expect(page.locator("#replay")).to_be_visible()
        expect(page.locator("#segments")).to_contain_text("Replay · Lowest 100 km/h")
        assert page.request.get(f"{address}api/segments").json()["segments"][0]["replay"] is True
        send(1005, False)
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#replay")).to_be_hidden()
        page.close()
