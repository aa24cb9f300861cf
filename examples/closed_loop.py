"""Runs the signs of speed_limits.py on the SUMO road of lane_drop.py, and prints their effect.

Each seed's traffic is driven three times: with no control, with the maps that `wavegrid serve`
makes of 5% of the vehicles through Kafka, and with the true speeds. Needs SUMO and `traci`.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import fmean, stdev

from kafka import KafkaAdminClient, KafkaProducer
from lane_drop import LENGTH_M, SIGNS_M, TICK_S, TOP_KMH, Outcome, Tick, build, drive
from speed_limits import REACH_M, Limits, Sign, slowest_ahead

from wavegrid import Client, NoAnswer, WavegridError

TIMEOUT_S = 120
LATENESS_S = 1
# A segment's clock starts only once one vehicle has reported for this long.
FIRST_MAP_AFTER_S = 15


def no_control(_: Tick) -> list[int]:
    return [TOP_KMH] * len(SIGNS_M)


class PerfectKnowledge:
    def __init__(self) -> None:
        self._limits = Limits(len(SIGNS_M))

    def __call__(self, tick: Tick) -> list[int]:
        ahead = [
            [kmh for cell_m, kmh in tick.true_kmh.items() if 0 <= cell_m - sign_m < REACH_M]
            for sign_m in SIGNS_M
        ]
        return self._limits.update([min(kmh, default=TOP_KMH) for kmh in ahead], tick.time_s)


class ThroughKafka:
    """SUMO stands still while the service makes each map, so a slow machine changes nothing."""

    def __init__(self, producer: KafkaProducer, topic: str, client: Client, segment: str) -> None:
        self._producer, self._topic, self._client, self._segment = producer, topic, client, segment
        self._limits, self._first_s = Limits(len(SIGNS_M)), math.inf
        self.unanswered: list[bool] = []
        """For each sign and tick."""

    def __call__(self, tick: Tick) -> list[int]:
        if tick.reports:
            names = ("time_s", "position_m", "speed_kmh", "vehicle_id")
            batch = dict(zip(names, zip(*tick.reports, strict=True), strict=True))
            value = json.dumps(batch | {"segment": self._segment}).encode()
            self._producer.send(self._topic, value, self._segment.encode()).get(TIMEOUT_S)
            self._first_s, newest_s = min(self._first_s, batch["time_s"][0]), batch["time_s"][-1]
            if newest_s - self._first_s > FIRST_MAP_AFTER_S:
                self._wait_for_map((newest_s - LATENESS_S) // TICK_S * TICK_S)
        # In the event mode only reports move the clock, so with none the newest map is not of now.
        current = tick.time_s - self._map_time_s() <= LATENESS_S + TICK_S
        slowest_kmh = [
            slowest_ahead(self._client, Sign(self._segment, sign_m)) if current else None
            for sign_m in SIGNS_M
        ]
        self.unanswered += [kmh is None for kmh in slowest_kmh]
        return self._limits.update(slowest_kmh, tick.time_s)

    def _map_time_s(self) -> float:
        try:
            return self._client.newest(self._segment).time_s
        except NoAnswer as refusal:
            return math.inf if refusal.reason in ("stale", "no_data") else -math.inf

    def _wait_for_map(self, time_s: float) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while self._map_time_s() < time_s:
            if time.monotonic() > deadline:
                raise WavegridError(f"the service made no map of {time_s:g} s")
            self._client.wait(timeout_s=1.0)


@contextmanager
def service(kafka: str, folder: Path, segments: list[str]) -> Iterator[tuple[Client, str]]:
    """A worker with topics of its own, which are deleted after. Yields a client and its input."""
    prefix, config = f"closed-loop-{uuid.uuid4().hex[:8]}", folder / "wavegrid.toml"
    config.write_text(
        f"kafka = {{bootstrap_servers = {json.dumps(kafka)}, group = '{prefix}', partitions = 1, "
        f"topics = {{prefix = '{prefix}'}}}}\n"
        "clock.mode = 'event'\nhttp.enabled = false\nlog.level = 'error'\n"
        f"estimator = {{lateness_s = {LATENESS_S}, valid_for_s = {TIMEOUT_S}}}\n"
        + "".join(
            f"[[segments]]\nid = '{s}'\nlength_m = {LENGTH_M}\ncell_m = 20\n" for s in segments
        )
    )
    call = [sys.executable, "-m", "wavegrid", "serve", "--config", config]
    with Client(config) as client, closing(KafkaAdminClient(bootstrap_servers=kafka)) as admin:
        worker = subprocess.Popen(call)
        try:
            while f"{prefix}.probes" not in admin.list_topics():
                if worker.poll() is not None:
                    raise WavegridError("the service has stopped")
                time.sleep(0.2)
            yield client, f"{prefix}.probes"
        finally:
            worker.terminate()
            worker.wait()
            admin.delete_topics([name for name in admin.list_topics() if name.startswith(prefix)])


def compare(kafka: str, seeds: range, duration_s: float) -> None:
    outcomes: dict[str, list[Outcome]] = {"none": [], "wavegrid": [], "perfect": []}
    unanswered: list[bool] = []
    with (
        tempfile.TemporaryDirectory() as name,
        service(kafka, Path(name), [f"seed-{seed}" for seed in seeds]) as (client, topic),
        closing(KafkaProducer(bootstrap_servers=kafka)) as producer,
    ):
        build(Path(name), duration_s)
        print("seed  control   vehicles  travel time (s)  hard brakings  of them fast")
        for seed in seeds:
            maps = ThroughKafka(producer, topic, client, f"seed-{seed}")
            for title, control in zip(
                outcomes, (no_control, maps, PerfectKnowledge()), strict=True
            ):
                outcomes[title].append(outcome := drive(Path(name), seed, control))
                print(
                    "{:4}  {:8} {:9} {:16.1f} {:14} {:13}".format(seed, title, *outcome), flush=True
                )
            unanswered += maps.unanswered
    print("\nMeans, with the change from no control and its standard error over the seeds")
    for title, runs in outcomes.items():
        changes = [_change(field, runs, outcomes["none"]) for field in Outcome._fields[1:]]
        print(f"{title:9}", "  ".join(changes))
    print(f"With wavegrid, a sign had no answer {fmean(unanswered):.1%} of the time")


def _change(field: str, runs: list[Outcome], uncontrolled: list[Outcome]) -> str:
    values = [getattr(run, field) for run in runs]
    changes = [value - getattr(run, field) for value, run in zip(values, uncontrolled, strict=True)]
    error = stdev(changes) / math.sqrt(len(changes)) if len(changes) > 1 else math.nan
    return f"{field} {fmean(values):.1f} ({fmean(changes):+.1f} +- {error:.1f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kafka", metavar="HOST:PORT", help="a plain broker")
    parser.add_argument("--seeds", type=int, default=5, help="how many (default 5)")
    parser.add_argument("--minutes", type=float, default=20, help="of demand (default 20)")
    options = parser.parse_args()
    if not (options.seeds >= 1 and 1 <= options.minutes <= 1440):
        parser.error("--seeds must be at least 1, and --minutes from 1 to 1440")
    try:
        compare(options.kafka, range(1, options.seeds + 1), 60 * options.minutes)
    except WavegridError as error:
        sys.exit(str(error))
