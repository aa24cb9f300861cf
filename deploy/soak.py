"""Kills, freezes, adds and removes workers and brokers at random, while traffic flows.

It starts three brokers of its own on loopback. At the end another worker replays the same input
undisturbed, and the two outputs are compared. Exits 0 if they agree. Needs wavegrid installed,
a POSIX system, and what local_broker.py needs.
"""

import argparse
import json
import math
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from kafka import errors
from local_broker import BrokerError, Cluster, Node, claim_port
from soak_verdict import Outputs, compare

from wavegrid.broker.connect import open_admin, open_producer
from wavegrid.broker.reader import OutputReader
from wavegrid.broker.topics import ensure_topics
from wavegrid.lab.simulator import Faults, Scenario, simulate
from wavegrid.model.config.kafka import KafkaSettings, Topics
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.encode import encode_flush, encode_probes

SEGMENTS = [f"road-{number}" for number in range(6)]
LENGTH_M, CELL_M, TICK_S = 600, 30, 5
SCENE_S = 300  # Of simulated traffic, which is played again and again
FEED_EVERY_S = 2.0  # Of wall time, for each tick of traffic
MAX_WORKERS = 3
TIMEOUT_S = 600.0
WEIGHTS = {
    "kill worker": 3,
    "freeze worker": 3,
    "add worker": 2,
    "remove worker": 2,
    "kill broker": 1,
    "freeze broker": 2,
}


class Feed(threading.Thread):
    """Traffic for every segment, and now and then a record that must be rejected."""

    def __init__(self, kafka: KafkaSettings, seed: int) -> None:
        super().__init__(daemon=True)
        faults = Faults(spikes=2, stuck=1)
        scenario = Scenario(LENGTH_M, CELL_M, SCENE_S, share=0.2, seed=seed, faults=faults)
        self._scene, self._topic = simulate(scenario).probes, kafka.topics.probes
        self._producer = open_producer(kafka, delivery_timeout_ms=3_600_000, max_block_ms=600_000)
        self.receipts: list[Any] = []
        self.reached_s, self.bad = 0, 0
        self.done = threading.Event()

    def run(self) -> None:
        while not self.done.wait(FEED_EVERY_S):
            lap, start_s = divmod(self.reached_s, SCENE_S)
            probes = self._scene[self._scene.time_s // TICK_S == start_s // TICK_S]
            names = np.array([f"{lap}-{name}" for name in probes.vehicle_id], object)
            probes = replace(probes, time_s=probes.time_s + lap * SCENE_S, vehicle_id=names)
            for segment in SEGMENTS:
                for value in encode_probes(segment, probes) if len(probes) else ():
                    self._send(segment, value)
            self._send(SEGMENTS[self.bad % len(SEGMENTS)], b"not JSON")
            self.reached_s, self.bad = self.reached_s + TICK_S, self.bad + 1

    def finish(self) -> dict[int, int]:
        """Returns where each partition ends, once the broker has every record."""
        self.done.set()
        self.join()
        for segment in SEGMENTS:
            self._send(segment, encode_flush(segment))
        places = [receipt.get(TIMEOUT_S) for receipt in self.receipts]
        self._producer.close()
        return {place.partition: place.offset + 1 for place in places}

    def _send(self, segment: str, value: bytes) -> None:
        self.receipts.append(self._producer.send(self._topic, value, segment.encode()))


class Service:
    """The workers of one consumer group, and what they have published."""

    def __init__(self, folder: Path, address: str, name: str) -> None:
        topics = Topics(prefix=name, probes="probes")
        self.kafka = KafkaSettings(
            bootstrap_servers=address,
            group=name,
            topics=topics,
            partitions=4,
            connect_timeout_s=120,
        )
        ensure_topics(self.kafka, topics.names)
        self._config, self._log = folder / f"{name}.toml", folder / f"{name}.log"
        self._config.write_text(
            f'[kafka]\nbootstrap_servers = "{address}"\ngroup = "{name}"\nsession_timeout_s = 6\n'
            f'connect_timeout_s = 120\ntopics = {{prefix = "{name}", probes = "probes"}}\n'
            '[clock]\nmode = "event"\n[service]\ncheckpoint_every_s = 3\n[http]\nenabled = false\n'
            + "".join(
                f'[[segments]]\nid = "{each}"\nlength_m = {LENGTH_M}\ncell_m = {CELL_M}\n'
                for each in SEGMENTS
            )
        )
        self.workers: list[subprocess.Popen[bytes]] = []
        self.leaving: list[subprocess.Popen[bytes]] = []
        self.outputs = Outputs([], [], [])
        self.reached_s = dict.fromkeys(SEGMENTS, 0.0)
        self._lists = dict(
            zip((topics.maps, topics.anomalies, topics.rejected), self.outputs, strict=True)
        )
        self._reader = OutputReader(self.kafka, list(self._lists), history_s=math.inf)

    def add(self) -> None:
        call = [sys.executable, "-m", "wavegrid", "serve", "--config", str(self._config)]
        with self._log.open("ab") as log:
            self.workers.append(subprocess.Popen(call, stdout=log, stderr=log))

    def at_work(self) -> list["subprocess.Popen[bytes]"]:
        """A fault is for a worker that has had a partition, and not one that is still starting."""
        lines = [line for line in self._log.read_text().split("\n")[:-1] if '"assigned"' in line]
        seen = {json.loads(line)["pid"] for line in lines}
        return [worker for worker in self.workers if worker.pid in seen]

    def read(self) -> int:
        for worker in (*self.workers, *self.leaving):
            if worker.poll() is not None and (worker.returncode or worker in self.workers):
                raise WavegridError(f"a worker ended with status {worker.returncode}")
        records = self._reader.poll(0.3)
        for record in records:
            self._lists[record.topic].append(message := json.loads(record.value))
            if record.topic == self.kafka.topics.maps:
                segment = message["segment"]
                self.reached_s[segment] = max(self.reached_s[segment], message["time_s"])
        return len(records)

    def until(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not condition():
            if time.monotonic() > deadline:
                raise WavegridError(f"waited {TIMEOUT_S:g} s for {what}")
            self.read()

    def idle(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > deadline, "time to pass")

    def finish(self, ends: dict[int, int]) -> None:
        """Waits until every record is committed, and reads all that was published for them."""
        group = self.kafka.group

        def committed() -> bool:
            time.sleep(1)
            with suppress(errors.KafkaError), closing(open_admin(self.kafka)) as admin:
                found = admin.list_group_offsets(group)[group]
                return {p.partition: at.offset for p, at in found.items() if at.offset} == ends
            return False

        self.until(committed, f"{group} to commit every record")
        self.close()
        self.workers, self.leaving = [], []
        with closing(open_producer(self.kafka)) as producer:
            marks = [
                producer.send(topic, b'{"segment": "end", "time_s": 0}', b"end", partition=number)
                for topic in self._lists
                for number in range(self.kafka.partitions)
            ]
            for mark in marks:
                mark.get(TIMEOUT_S)
        self.reached_s["end"] = 0

        def seen() -> int:
            return sum(each["segment"] == "end" for messages in self.outputs for each in messages)

        self.until(lambda: seen() == len(marks), "the end of the output")
        for messages in self.outputs:
            messages[:] = [each for each in messages if each["segment"] != "end"]
        self._reader.close()

    def close(self) -> None:
        for worker in (*self.workers, *self.leaving):
            worker.kill()
            worker.wait()


class FaultInjector:
    """At most one of the three brokers is down at a time. Workers' faults overlap that."""

    def __init__(self, cluster: Cluster, service: Service, seed: int) -> None:
        self.done: Counter[str] = Counter()
        self._cluster, self._service, self._random = cluster, service, random.Random(seed)
        self._absence = threading.Thread()
        self._starting: Node | None = None
        self._kinds: list[str] = []

    def next(self) -> str:
        """Kinds are drawn without replacement, so that a short soak has them all."""
        if not self._kinds:
            self._kinds = [kind for kind, weight in WEIGHTS.items() for _ in range(weight)]
            self._random.shuffle(self._kinds)
        fresh = [kind for kind in self._kinds if kind not in self.done]
        self._kinds.remove(kind := (fresh or self._kinds)[0])
        choice, seconds = self._random.random(), self._random.uniform(1, 13)
        if kind.endswith("broker"):
            self._harm_broker(kind, self._cluster.nodes[int(3 * choice)], seconds)
        else:
            kind = self._harm_worker(kind, choice, seconds)
        self.done[kind] += 1
        return kind

    def restore_brokers(self) -> None:
        self._service.until(lambda: not self._absence.is_alive(), "a broker to thaw")
        if self._starting:
            self._starting.wait_until_started()
            self._starting = None

    def _harm_broker(self, kind: str, node: Node, seconds: float) -> None:
        self.restore_brokers()
        if kind == "kill broker":
            node.process.kill()
            node.process.wait()
            node.launch()
            self._starting = node
        else:
            self._absence = _freeze(node.process, seconds)

    def _harm_worker(self, kind: str, choice: float, seconds: float) -> str:
        service, count = self._service, len(self._service.workers)
        if kind in ("add worker", "remove worker") and count in (1, MAX_WORKERS):
            kind = "add worker" if count == 1 else "remove worker"
        if kind == "add worker":
            service.add()
            return kind
        service.until(service.at_work, "a worker with a partition")
        victims = service.at_work()
        worker = victims[int(len(victims) * choice)]
        if kind == "freeze worker":
            _freeze(worker, seconds)
            return kind
        service.workers.remove(worker)
        if kind == "kill worker":
            worker.kill()
            worker.wait()
            service.add()
        else:
            worker.terminate()
            service.leaving.append(worker)
        return kind


def _freeze(process: "subprocess.Popen[bytes]", seconds: float) -> threading.Thread:
    process.send_signal(signal.SIGSTOP)
    thaw = threading.Timer(seconds, process.send_signal, [signal.SIGCONT])
    thaw.daemon = True
    thaw.start()
    return thaw


def soak(folder: Path, seed: int, faults: float, minutes: float) -> list[str]:
    cluster = Cluster(folder, [{"PLAINTEXT": claim_port()} for _ in range(3)], {})
    with ExitStack() as stack:
        stack.callback(cluster.stop)
        cluster.start()
        service = stack.enter_context(closing(Service(folder, cluster.address, "soaked")))
        service.add()
        service.add()
        feed, injector = Feed(service.kafka, seed), FaultInjector(cluster, service, seed)
        feed.start()
        service.until(lambda: min(service.reached_s.values()), "the first maps")
        began, recoveries_s = time.monotonic(), []
        while injector.done.total() < faults and time.monotonic() - began < 60 * minutes:
            kind = injector.next()
            print(
                f"{time.monotonic() - began:6.0f} s  {injector.done.total():4}  {kind}", flush=True
            )
            service.idle(FEED_EVERY_S)
            # Faults come in pairs, the second while the first is being recovered from.
            if injector.done.total() % 2 == 0:
                due_s, since = feed.reached_s - 2 * TICK_S, time.monotonic()
                service.until(lambda t=due_s: min(service.reached_s.values()) >= t, "a recovery")  # type: ignore[misc]
                recoveries_s.append(time.monotonic() - since + FEED_EVERY_S)
        injector.restore_brokers()
        ends = feed.finish()
        service.finish(ends)
        took_s = time.monotonic() - began

        replay = stack.enter_context(closing(Service(folder, cluster.address, "replayed")))
        replay.add()
        replay.finish(ends)
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(injector.done.items()))
    print(f"{injector.done.total()} faults in {took_s / 60:.1f} min, seed {seed}: {kinds}")
    if recoveries_s:
        median_s, longest_s = np.median(recoveries_s), max(recoveries_s)
        print(f"every segment had caught up after {median_s:.0f} s, at most {longest_s:.0f} s")
    print(f"{len(feed.receipts)} records, all committed, of which {feed.bad} were bad")
    figures, problems = compare(service.outputs, replay.outputs, feed.bad)
    print(*figures, sep="\n")
    return problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=math.inf, help="stop after so many")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so long")
    parser.add_argument("--seed", type=int, default=0, help="of the traffic and the faults")
    parser.add_argument("--out", type=Path, help="keep the logs and topics in this new folder")
    options = parser.parse_args()
    if min(options.faults, options.minutes) == math.inf:
        parser.error("give --faults or --minutes. With both, it stops at the first")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="wavegrid-soak-") as scratch:
            if options.out:
                options.out.mkdir(parents=True)
            folder = Path(options.out or scratch).absolute()
            problems = soak(folder, options.seed, options.faults, options.minutes)
    except (BrokerError, WavegridError, OSError, errors.KafkaError) as error:
        problems = [str(error)]
    except KeyboardInterrupt:
        problems = ["interrupted"]
    if problems:
        sys.exit(f"soak: failed: {'; '.join(problems)}")
    print("passed")


if __name__ == "__main__":
    main()
