"""Starts a broker, temporary topics and a real `wavegrid serve` for the benchmarks."""

import json
import re
import subprocess
import sys
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from wavegrid.broker.topics import delete_topics, ensure_topics
from wavegrid.model.config.kafka import KafkaSettings, Topics
from wavegrid.model.config.load import kafka_at
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError

_LOCAL_BROKER = Path(__file__).parents[4] / "deploy" / "local_broker.py"


@contextmanager
def broker_at(address: str | None) -> Iterator[str]:
    """In a checkout, no address means a local broker for the length of the benchmark."""
    if address is not None:
        yield address
        return
    if not _LOCAL_BROKER.exists():
        raise WavegridError("the broker benchmark needs --kafka HOST:PORT")
    call = [sys.executable, str(_LOCAL_BROKER), "--port", "0"]
    with subprocess.Popen(call, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as broker:
        try:
            last_line = ""
            for line in broker.stderr or ():
                last_line = line.decode(errors="replace").strip()
                if started := re.match(r"Kafka \S+ on ([\d.:]+),", last_line):
                    yield started[1]
                    return
            raise WavegridError(last_line)
        finally:
            broker.terminate()


@contextmanager
def scratch_topics(address: str) -> Iterator[KafkaSettings]:
    name = f"wavegrid-bench-{uuid.uuid4().hex[:8]}"
    kafka = kafka_at(address).model_copy(update={"group": name, "topics": Topics(prefix=name)})
    ensure_topics(kafka, kafka.topics.names)
    try:
        yield kafka
    finally:
        delete_topics(kafka, [*kafka.topics.names, kafka.topics.incidents])


class Served:
    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._process, self._log = process, log

    def wait(self, done: Callable[[], object], timeout_s: float = 600) -> None:
        """`done` does its own sleeping."""
        deadline = time.monotonic() + timeout_s
        while not done():
            if self._process.poll() is not None or time.monotonic() > deadline:
                last = self._log.read_text("utf-8").strip().rpartition("\n")[2]
                raise WavegridError(f"the service under test did not finish: {last}")

    def metrics(self) -> dict[str, float]:
        """Of the first worker, each summed over its labels."""
        url = self.events("listening")[0]["url"] + "/metrics"
        with build_opener(ProxyHandler({})).open(url, timeout=60) as page:
            families = text_string_to_metric_families(page.read().decode())
        sums: dict[str, float] = defaultdict(float)
        for sample in (sample for family in families for sample in family.samples):
            sums[sample.name] += sample.value
        return sums

    def events(self, name: str) -> list[dict[str, str]]:
        lines = self._log.read_text("utf-8").split("\n")[:-1]
        return [each for each in map(json.loads, lines) if each["event"] == name]


@contextmanager
def served(
    kafka: KafkaSettings, segments: Sequence[Segment], clock: str, workers: int = 1
) -> Iterator[Served]:
    """The service with the default settings. `clock` is the body of that section."""
    tables = [
        f'[kafka]\nbootstrap_servers = "{kafka.bootstrap_servers}"\ngroup = "{kafka.group}"',
        f'[kafka.topics]\nprefix = "{kafka.topics.prefix}"',
        f"[clock]\n{clock}",
        "[http]\nport = 0",
        *(
            f'[[segments]]\nid = "{each.id}"\nlength_m = {each.length_m}\ncell_m = {each.cell_m}'
            f"\nmargin_m = {each.margin_m}"
            for each in segments
        ),
    ]
    with tempfile.TemporaryDirectory() as folder:
        config, log = Path(folder, "wavegrid.toml"), Path(folder, "log")
        config.write_text("\n".join(tables), "utf-8")
        call = [sys.executable, "-P", "-m", "wavegrid", "serve", "--config", str(config)]
        call += ["--workers", str(workers)]
        with log.open("wb") as output, subprocess.Popen(call, stderr=output) as process:
            try:
                yield Served(process, log)
            finally:
                process.terminate()
