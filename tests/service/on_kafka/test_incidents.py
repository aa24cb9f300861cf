"""Incidents through a real broker."""

import pytest

from tests.helpers.broker import Tap, produce, read_topic
from tests.helpers.incidents import ROAD, SEGMENT, staged
from tests.helpers.serving import Service, write_config
from tests.helpers.traffic import batches
from wavegrid import Estimator

pytestmark = pytest.mark.broker
EVENT = {"mode": "event"}


def test_the_id_is_kept_when_the_worker_is_killed(kafka_settings, tmp_path):
    probes, topics = staged("bottleneck"), kafka_settings.topics
    early = probes.time_s < 600
    saving = {"checkpoint_every_s": 0.3}
    config = write_config(tmp_path, kafka_settings, [ROAD], clock=EVENT, service=saving)
    with Tap(kafka_settings, topics.incidents) as incidents:
        produce(kafka_settings, topics.probes, batches("road", probes[early], 200))
        with Service(config) as service:
            incidents.until(bool, "the start")
            service.until(lambda: service.metric("wavegrid_checkpoint_bytes_total"), "a checkpoint")
            service.kill()
        produce(kafka_settings, topics.probes, batches("road", probes[~early], 200))
        with Service(config):
            incidents.until(lambda seen: seen[-1]["event"] == "end", "the end")
    expected = Estimator(SEGMENT).push(probes).incidents
    assert {each["incident"] for each in incidents.messages} == {expected[0].incident}
    assert {each["id"] for each in incidents.messages} == {each.id for each in expected}


def test_a_worker_that_cannot_use_the_topic_goes_on_and_says_so_once(kafka_settings, tmp_path):
    topics = kafka_settings.topics.model_copy(update={"incidents": kafka_settings.topics.queues})
    kafka = kafka_settings.model_copy(update={"topics": topics})
    produce(kafka, topics.probes, batches("road", staged("closure"), 500))
    with Service(write_config(tmp_path, kafka, [ROAD], clock=EVENT)) as service:
        service.until(lambda: service.metric("wavegrid_ticks_total") > 200, "the maps")
        assert service.stop() == 0
    assert len(service.events("incidents_off")) == 1
    assert {"incident" in each for each in read_topic(kafka, topics.queues)} == {False}
