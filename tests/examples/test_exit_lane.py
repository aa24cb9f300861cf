"""From a queue in an exit lane to a sign in the segment before it, through a real broker."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager

import pandas as pd

from tests.helpers.broker import Tap, own_topics, produce
from tests.helpers.maps import map_of
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import ROOT, checkout_of_release
from tests.helpers.traffic import batches, flush
from wavegrid import Probes
from wavegrid.broker.connect import open_producer
from wavegrid.broker.topics import ensure_topics
from wavegrid.model.config.segment import DEFAULT_MARGIN_M

RELEASE = "4250eec"
# Runs an example's sign. For each line of input it waits for the marker of that name, and answers.
SIGN = """
import inspect, runpy, sys, wavegrid
root, config, sign_m = sys.argv[1:]
assert wavegrid.__file__.startswith(root), wavegrid.__file__
message, text = runpy.run_path(root + "/examples/queue_sign.py")["message"], None
has_memory = "shown" in inspect.signature(message).parameters
with wavegrid.Client(config) as client:
    for marker in sys.stdin:
        while marker.strip() not in client.segments():
            if not client.wait(timeout_s=120):
                sys.exit("no map came")
        text = message(client, "before", float(sign_m), *[text] * has_memory)
        print(text, flush=True)
"""


def live_rows(probes, cut_m, kafka, folder):
    """What the service publishes for the road in two segments, by time."""
    length_m = 50 * -(-probes["position_m"].max() // 50)
    segments = [
        {"id": "before", "length_m": cut_m, "downstream": "exit"},
        {"id": "exit", "length_m": length_m - cut_m, "upstream": "before"},
    ]
    records = []
    for segment, start_m in zip(segments, (0, cut_m), strict=True):
        segment |= {"cell_m": 50, "margin_m": DEFAULT_MARGIN_M}
        own = probes.assign(position_m=probes["position_m"] - start_m)
        reach_m = -DEFAULT_MARGIN_M, segment["length_m"] + DEFAULT_MARGIN_M
        own = own[own["position_m"].between(*reach_m)]
        columns = {name: own[name].to_numpy() for name in own}
        records += [*batches(segment["id"], Probes.of(**columns)), flush(segment["id"])]
    config = write_config(folder, kafka, segments, clock={"mode": "event"})
    with Service(config) as service:
        service.ready()
        produce(kafka, kafka.topics.probes, records)
        flushes = "wavegrid_passed_records_total"
        service.until(lambda: service.metric(flushes, kind="flush") == 2, "the end", 600)
        assert service.stop() == 0
    by_time = defaultdict(list)
    with Tap(kafka, kafka.topics.live) as tap:
        for message, record in zip(tap.to_the_end(), tap.records, strict=True):
            by_time[message["time_s"]].append(record.value)
    return by_time


@contextmanager
def sign_of(root, config, sign_m):
    """Yields a function from a marker's name to the sign's text."""
    call = [sys.executable, "-c", SIGN, root, config, str(sign_m)]
    env = os.environ | {"PYTHONPATH": f"{root / 'stream'}{os.pathsep}{root / 'solver'}"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def text_after(marker):
        print(marker, file=process.stdin, flush=True)
        line = process.stdout.readline()
        assert line, "the sign has stopped"
        return line.strip()

    with subprocess.Popen(call, env=env, **pipes) as process:
        try:
            yield text_after
        finally:
            process.kill()


def test_the_released_sign_and_todays_warn_of_an_exit_lane_across_a_boundary(
    data, broker, kafka_settings, tmp_path
):
    scene = data / "scenes" / "exit_lane_1"
    exit_m = json.loads((scene / "scene.json").read_text())["place_m"]
    probes = pd.read_csv(scene / "probes.csv", dtype={"vehicle_id": str})
    probes = probes.sort_values("arrival_s", kind="stable")
    slow = probes[(probes["speed_kmh"] < 40) & probes["position_m"].between(exit_m - 900, exit_m)]
    times_s = range(5 * int(slow["time_s"].min() // 5 + 1), int(probes["time_s"].max()), 5)
    rows = live_rows(probes, exit_m - 300, kafka_settings, tmp_path)

    # The records are sent on a tick at a time, so that a slow machine makes no sign miss one.
    relayed = own_topics(broker)
    # Only settings that the release knows
    kafka = {
        "bootstrap_servers": relayed.bootstrap_servers,
        "topics": {"prefix": relayed.topics.prefix},
    }
    topic, config = relayed.topics.live, write_config(tmp_path, kafka)
    ensure_topics(relayed, [topic])
    roots = {RELEASE: checkout_of_release(RELEASE, tmp_path / RELEASE), "today": ROOT}
    warned = dict.fromkeys(roots, 0)
    with ExitStack() as stack:
        producer = stack.enter_context(closing(open_producer(relayed)))
        signs = {n: stack.enter_context(sign_of(r, config, exit_m - 900)) for n, r in roots.items()}

        def texts_after(marker, values):
            for value in (*values, map_of(None, segment=marker).to_json()):
                producer.send(topic, value, json.loads(value)["segment"].encode(), partition=0)
            producer.flush()
            return {name: text_after(marker) for name, text_after in signs.items()}

        assert set(texts_after("start", []).values()) == {"DRIVE WITH CARE"}
        for time_s in range(300, 360, 5):  # Long before the queue
            assert "QUEUE AHEAD" not in texts_after(f"after-{time_s}", rows[time_s]).values()
        for time_s in times_s:
            for name, text in texts_after(f"after-{time_s}", rows[time_s]).items():
                warned[name] += text == "QUEUE AHEAD"
    shares = {name: count / len(times_s) for name, count in warned.items()}
    print(f"From {times_s[0]} to {times_s[-1]} s, the share with a warning: {shares}")
    assert min(shares.values()) >= 0.85
