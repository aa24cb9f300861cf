import pytest

from tests.helpers.archives import incident_of
from tests.helpers.broker import produce, wait_until
from tests.helpers.maps import map_of, road
from wavegrid import Client, NoAnswer, WavegridError
from wavegrid.consumers.client.incidents import NewestIncidents


def answer(query, *arguments):
    try:
        return [(each.incident, each.time_s) for each in query(*arguments)]
    except NoAnswer as refusal:
        return refusal.reason


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([], []),
        ([incident_of("update", 1050), incident_of()], [("i1", 1050)]),
        ([incident_of(), incident_of("end", 1050), incident_of()], []),
        ([incident_of(), incident_of("update", 1050, segment="b")], []),
        ([incident_of("update", 1050), incident_of(segment="b", run=5)], [("i1", 1050)]),
        ([incident_of(run=1)], []),
        ([incident_of(time_s=700)], "incident_unknown"),
        ([incident_of(), incident_of(incident="i0", position_m=5)], [("i0", 1000), ("i1", 1000)]),
    ],
)
def test_the_incidents_in_progress_on_a_segment(messages, expected):
    incidents = NewestIncidents()
    incidents.readable = True
    for message in messages:
        incidents.offer(message, 0.0)
    assert answer(incidents.on, map_of(road(), 1100)) == expected
    incidents.forget_old(1000.0)
    assert answer(incidents.on, map_of(road(), 1100)) == []


def test_without_the_topic_it_refuses_only_incidents_until_that_appears(kafka_settings, caplog):
    maps = [
        map_of(road(), segment=name, status=status, valid_until_s=1600)
        for name, status in (("a", "live"), ("b", "live"), ("c", "stale"))
    ]
    produce(kafka_settings, kafka_settings.topics.live, [(m.segment, m.to_json()) for m in maps])
    with Client(kafka_settings, incidents=True, allow_stale=True) as client:
        wait_until(lambda: len(client.segments()) == 3 and "no such topic" in caplog.text, "maps")
        assert client.speed_at("a", 0).speed_kmh == 100
        assert answer(client.incidents, "a") == "no_incident_feed"
        produce(kafka_settings, kafka_settings.topics.incidents, [("a", incident_of().to_json())])
        wait_until(lambda: answer(client.incidents, "a") == [("i1", 1000)], "the incident")
        assert [answer(client.incidents, name) for name in "bcd"] == [[], "stale", "no_map"]
    assert caplog.text.count("no such topic") == 1
    with Client(kafka_settings) as client, pytest.raises(WavegridError, match="incidents=True"):
        client.incidents("a")
