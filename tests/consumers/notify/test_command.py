"""`wavegrid notify` on a real broker."""

import os
import time

from tests.helpers.archives import incident_of
from tests.helpers.broker import produce
from tests.helpers.serving import Service, write_config
from tests.helpers.webhooks import Receiver

OUTAGE_S = float(os.environ.get("WAVEGRID_TEST_OUTAGE_S", "3"))


def test_an_endpoint_that_fails_gets_the_start_and_the_end_through_a_kill(kafka_settings, tmp_path):
    def publish(event, **fields):
        now_s = time.time()
        valid = {} if event == "end" else {"valid_until_s": now_s + 75}
        message = incident_of(event, now_s, **valid | fields)
        produce(kafka_settings, kafka_settings.topics.incidents, [("a", message.to_json())])

    secrets = {"url": {"env": "URL"}, "token": {"env": "TOKEN"}}
    config = write_config(tmp_path, kafka_settings, notify=secrets)
    with Receiver(503) as receiver:
        env = os.environ | {"URL": receiver.url, "TOKEN": "s3cr3t-token"}
        with Service(config, command="notify", env=env) as first:
            first.until(lambda: first.events("topics_missing"), "its warning")
            produce(kafka_settings, kafka_settings.topics.incidents, [("a", b"not JSON")])
            publish("start", incident="expired", valid_until_s=time.time() + 0.001)
            publish("start")
            first.until(lambda: first.events("notify_failed"), "an attempt")
            recovers_s = time.monotonic() + OUTAGE_S
        publish("update")
        publish("end")
        with Service(config, command="notify", env=env) as second:
            second.until(lambda: second.events("notify_failed"), "another attempt")
            time.sleep(max(0, recovers_s - time.monotonic()))
            receiver.status = 200
            second.until(lambda: len(second.events("notified")) == 2, "both events")
            assert second.stop() == 0
    found = [(body["message"]["incident"], body["event"]) for body in receiver.accepted]
    assert found == [("i1", "start"), ("i1", "end")]
    assert len({body["id"] for _, body in receiver.attempts}) == 2
    assert (len(first.events("unreadable")), second.events("unreadable")) == (1, [])
    written = (first.log_file, second.log_file, tmp_path / "notify-state.json")
    assert not any("s3cr3t" in path.read_text() for path in written)
