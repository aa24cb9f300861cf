"""Which events are sent, with which summary, and for how long."""

import pytest

from tests.helpers.archives import incident_of
from wavegrid import Queue, QueueEvent, WavegridError
from wavegrid.consumers.notify.outbox import Outbox
from wavegrid.consumers.notify.state import State, load_state, save_state
from wavegrid.model.config.settings import Settings

QUEUE = Queue(id="q", back_m=100, front_m=1500, speed_kmh=12.2)


def outbox_of(state=None, **notify):
    settings = Settings(
        kafka={"bootstrap_servers": "localhost:9092"},
        segments=[{"id": name, "length_m": 2000, "cell_m": 20} for name in "abc"],
        corridors=[{"id": "I-24 west", "segments": ["a", "b"]}],
        notify={"url": {"env": "URL"}} | notify,
    )
    return Outbox(settings, settings.notify, State() if state is None else state)


def sent(outbox, *messages, now_s=0):
    """Each message is published at its own time."""
    for each in messages:
        outbox.offer(each, each.time_s)
    outbox.drop_expired(now_s)
    bodies = []
    while oldest := outbox.oldest():
        bodies.append(oldest.body)
        outbox.remove_oldest(delivered=True)
    return bodies


def events(bodies):
    return [(body["event"], body["message"]["time_s"]) for body in bodies]


def queue_event(event, time_s=1000, **fields):
    fields = {"valid_until_s": None if event == "end" else time_s + 75} | fields
    return QueueEvent(
        segment="c", id=str(time_s), time_s=time_s, event=event, queue=QUEUE, **fields
    )


def test_the_summaries():
    place = {"segment": "a", "position_m": 1500, "post": 62.21, "post_unit": "mi"}
    bodies = sent(
        outbox_of(include_queues=True),
        incident_of(place=place, queue=QUEUE),
        incident_of("update", 1060, segment="b", kind="closure"),
        incident_of("end", 1600, segment="b", kind="closure", started_s=880),
        incident_of(incident="2", segment="c", kind="stopped_vehicle", replay=True),
        *(queue_event("start"), queue_event("update", 1060), queue_event("unknown", 1100)),
        queue_event("end", 1200, merged_into="r"),
    )
    assert [body["summary"] for body in bodies] == [
        "I-24 west, mile 62.2: new bottleneck, 1.4 km queue at 12 km/h",
        "I-24 west, 3.5 km from its start: update on closure",
        "I-24 west, 3.5 km from its start: closure ended after 12 min",
        "Replay: c, 1.5 km from its start: new stopped vehicle",
        "c, 0.1 km from its start: new queue, 1.4 km at 12 km/h",
        "c, 0.1 km from its start: queue has no recent data and may still be there",
        "c, 0.1 km from its start: queue joined another",
    ]
    assert len({body["id"] for body in bodies}) == len(bodies)


@pytest.mark.parametrize(
    ("notify", "message", "passes"),
    [
        ({}, incident_of(usual=None), True),
        ({}, incident_of(usual=True), False),
        ({}, incident_of(usual=True, kind="closure"), True),
        ({"include_usual": True}, incident_of(usual=True), True),
        ({"kinds": ["closure"]}, incident_of(), False),
        ({"roads": ["I-24 west"]}, incident_of(segment="b"), True),
        ({"roads": ["I-24 west"]}, incident_of(segment="c"), False),
        ({"roads": ["a"]}, incident_of(segment="b"), False),
        ({"include_replays": False}, incident_of(replay=True), False),
        ({}, queue_event("start"), False),
    ],
)
def test_the_filters(notify, message, passes):
    assert len(sent(outbox_of(**notify), message)) == passes


def test_an_incident_is_sent_from_when_it_passes_the_filter_until_its_end():
    usual = {1000: True, 1060: False, 1120: False, 1180: True}
    updates = [incident_of("update", time_s, usual=each) for time_s, each in usual.items()]
    messages = [*updates, incident_of("end", 1200, usual=True)]
    assert events(sent(outbox_of(), *messages)) == [
        *(("update", 1060), ("update", 1180), ("end", 1200))
    ]
    assert len(sent(outbox_of(all_updates=True), *messages)) == 4


def test_what_a_worker_repeats_is_not_sent_again_even_after_a_restart(tmp_path):
    state, messages = State(), [incident_of(), incident_of("end", 1100)]
    assert len(sent(outbox_of(state), *messages, *messages)) == 2
    save_state(state, tmp_path / "state")
    restarted = outbox_of(load_state(tmp_path / "state"))
    assert sent(restarted, *messages) == []
    assert len(sent(restarted, incident_of(run=1))) == 1


def test_an_update_extends_a_waiting_start_and_replaces_an_expired_one():
    start, update, end = incident_of(), incident_of("update", 1200), incident_of("end", 1250)
    assert events(sent(outbox_of(), start, update, now_s=1400)) == [("start", 1000)]
    assert events(sent(outbox_of(), start, update, end, now_s=1600)) == [("end", 1250)]
    assert sent(outbox_of(), start, update, end, now_s=2200) == []
    outbox = outbox_of()
    assert sent(outbox, start, now_s=1301) == []
    [body] = sent(outbox, incident_of("update", 1400), now_s=1400)
    assert "new bottleneck" in body["summary"]


def test_the_state_does_not_grow_for_ever():
    sent(outbox_of(state := State()), incident_of(), now_s=10_000)
    assert state == State()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "not a notifier's"), ("[]", "not a notifier's"), ('{"version": 2}', "newer")],
)
def test_a_state_file_that_cannot_be_used_is_named(tmp_path, text, cause):
    (tmp_path / "state").write_text(text)
    with pytest.raises(WavegridError, match=cause):
        load_state(tmp_path / "state")
