"""Runs Apache Kafka on loopback, for development and tests. Prints "ready".

Needs Java 17 or later, and Maven for the first run, which fetches Kafka from Maven Central
into the user's cache folder. Stop it with Ctrl-C or SIGTERM. With several nodes, kill any of them
by the process id that is printed: the rest run on, and SIGHUP to this script starts it again.
"""

import argparse
import base64
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

KAFKA_VERSION = "4.3.1"
START_TIMEOUT_S = 240
STOP_TIMEOUT_S = 30
# Several must share one machine. Writing a full log is much of their work.
SMALL_NODE = [
    "-Xmx320m",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
]

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>wavegrid</groupId><artifactId>local-broker</artifactId><version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


class BrokerError(Exception):
    """One line for the user."""


def find_tool(name: str, remedy: str) -> str:
    home = os.environ.get("JAVA_HOME") if name == "java" else None
    found = (home and shutil.which(name, path=Path(home, "bin"))) or shutil.which(name)
    if not found:
        raise BrokerError(f"{name} was not found: {remedy}")
    return found


def fetch_kafka() -> Path:
    """The folder of jars. It appears by one rename, so several starters can race for it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wavegrid"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = find_tool("mvn", "install Maven, which fetches Kafka on the first run")
    cache.mkdir(parents=True, exist_ok=True)
    print(f"fetching Apache Kafka {KAFKA_VERSION} into {jars}", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=cache) as work:
        Path(work, "pom.xml").write_text(POM)
        # A repository of its own: two Mavens that fill the same one can corrupt it.
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        call = [maven, "-B", "-q", f"-Dmaven.repo.local={Path(work, 'repository')}", *goal]
        done = subprocess.run(call, cwd=work, capture_output=True, text=True, check=False)
        if done.returncode:
            raise BrokerError(f"Maven could not fetch Kafka: {cause(done.stdout + done.stderr)}")
        try:
            Path(work, "jars").rename(jars)
        except OSError:
            if not jars.is_dir():
                raise
    return jars


def cause(log: str) -> str:
    if "UnsupportedClassVersionError" in log:
        return "it needs Java 17 or later"
    lines = log.strip().splitlines() or ["it gave no reason"]
    first = next((line for line in lines if "ERROR" in line or "Exception" in line), lines[-1])
    beneath = [line for line in lines if line.startswith("Caused by")]
    return ". ".join(line[:400] for line in [first, *beneath[-1:]])


def claim_port(port: int = 0) -> int:
    """Checks that a port is free, or picks one. On Linux it stays reserved until we exit.

    A server can still listen on a reserved port. But Linux lends it to no outgoing connection,
    which could otherwise take it while Java starts or a node is down.
    """
    with socket.socket() as probe:
        if os.name == "posix":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise BrokerError(f"cannot use port {port} ({error}): choose another") from None
        port = probe.getsockname()[1]
        if sys.platform == "linux":
            probe.detach()
        return port


def properties(
    number: int, ports: Mapping[str, int], controllers: Sequence[int], folder: Path
) -> dict[str, object]:
    listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())
    copies = min(len(controllers), 3)
    in_sync = 2 if copies == 3 else 1
    return {
        "process.roles": "broker,controller",
        "node.id": number,
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controllers[number - 1]}",
        "advertised.listeners": listeners,
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": ",".join(
            f"{voter}@127.0.0.1:{port}" for voter, port in enumerate(controllers, 1)
        ),
        "listener.security.protocol.map": ",".join(
            ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in ports)]
        ),
        "log.dirs": (folder / "logs").as_posix(),
        "default.replication.factor": copies,
        "min.insync.replicas": in_sync,
        "offsets.topic.replication.factor": copies,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": copies,
        "transaction.state.log.min.isr": in_sync,
        "transaction.state.log.num.partitions": 1,
        "share.coordinator.state.topic.replication.factor": copies,
        "share.coordinator.state.topic.min.isr": in_sync,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 16 << 20,
        "log.index.size.max.bytes": 1 << 20,
        "num.io.threads": 4,
    }


def class_path() -> str:
    """Kafka, and the plug-ins that CLASSPATH names."""
    return os.pathsep.join(filter(None, [str(fetch_kafka() / "*"), os.environ.get("CLASSPATH")]))


def die_with_parent() -> None:
    """Has Linux kill the broker even if this script is killed outright."""
    set_parent_death_signal = 1
    ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


class Node:
    """One Java process, which is both a broker and a controller."""

    process: "subprocess.Popen[bytes]"

    def __init__(self, java: list[str], folder: Path, port: int) -> None:
        self.folder, self.address = folder, f"127.0.0.1:{port}"
        self.file, self.log = folder / "server.properties", folder / "broker.log"
        self._java = java

    @property
    def running(self) -> bool:
        return hasattr(self, "process") and self.process.poll() is None

    def format(self, cluster_id: str) -> None:
        if (self.folder / "logs" / "meta.properties").exists():
            return
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}"]
        call = [*self._java, *tool, "-c", str(self.file)]
        done = subprocess.run(call, capture_output=True, text=True, check=False)
        if done.returncode:
            raise BrokerError(f"Kafka would not start: {cause(done.stdout + done.stderr)}")

    def launch(self) -> None:
        with self.log.open("wb") as output:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", str(self.file)],
                stdout=output,
                stderr=output,
                preexec_fn=die_with_parent if sys.platform == "linux" else None,
            )

    def wait_until_started(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while "Kafka Server started" not in (text := self.log.read_text(errors="replace")):
            if not self.running or time.monotonic() > deadline:
                raise BrokerError(f"Kafka would not start: {cause(text)}")
            time.sleep(0.1)


class Cluster:
    """Each node has its listeners' ports by protocol. One node alone has `folder` to itself."""

    def __init__(
        self, folder: Path, ports: Sequence[Mapping[str, int]], settings: Mapping[str, object]
    ) -> None:
        for own in ports:
            for port in own.values():
                claim_port(port)
        size = ["-Xmx512m"] if len(ports) == 1 else SMALL_NODE
        java = [find_tool("java", "install Java 17 or later"), *size, "-XX:+UseSerialGC"]
        java += ["-XX:TieredStopAtLevel=1", "-cp", class_path()]
        controllers = [claim_port() for _ in ports]
        self.nodes: list[Node] = []
        for number, own in enumerate(ports, 1):
            home = folder / f"node-{number}" if len(ports) > 1 else folder
            home.mkdir(parents=True, exist_ok=True)
            chosen = properties(number, own, controllers, home) | dict(settings)
            text = "".join(f"{key}={value}\n" for key, value in chosen.items())
            self.nodes.append(node := Node(java, home, own["PLAINTEXT"]))
            node.file.write_text(text.encode("ascii", "backslashreplace").decode())
        self.address = ",".join(node.address for node in self.nodes)
        self._id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")

    def start(self) -> list[Node]:
        """Starts the nodes that are not running, and returns them once they are ready."""
        stopped = [node for node in self.nodes if not node.running]
        for node in stopped:
            node.format(self._id)
        for node in stopped:
            node.launch()
        for node in stopped:
            node.wait_until_started()
        return stopped

    def stop(self, *, orderly: bool = False) -> None:
        running = [node.process for node in self.nodes if node.running]
        deadline = time.monotonic() + STOP_TIMEOUT_S
        for process in running if orderly else []:
            process.terminate()
        for process in running:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0) if orderly else 0)
            process.kill()
            process.wait()


def run(options: argparse.Namespace, folder: Path) -> None:
    first = {"PLAINTEXT": options.port} | {name: int(port) for name, port in options.listener}
    ports = [{name: port + n for name, port in first.items()} for n in range(options.nodes)]
    cluster = Cluster(folder, ports, dict(options.set))
    starts_asked = [True]
    if options.nodes > 1 and os.name == "posix":
        signal.signal(signal.SIGHUP, lambda *_: starts_asked.append(True))
    try:
        while starts_asked or any(node.running for node in cluster.nodes):
            if starts_asked:
                starts_asked.clear()
                for node in cluster.start():
                    place = f"{node.address}, process {node.process.pid}, log in {node.log}"
                    print(f"Kafka {KAFKA_VERSION} on {place}", file=sys.stderr)
                print("ready", flush=True)
            time.sleep(0.2)
        status = cluster.nodes[0].process.returncode
        raise BrokerError(f"Kafka stopped by itself, with status {status}")
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        # Data that is about to be deleted needs no orderly shutdown.
        cluster.stop(orderly=bool(options.data_dir))


def pair(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="default: 9092; 0 picks one")
    nodes = "brokers, on each port and those after it; topics get up to three copies"
    parser.add_argument("--nodes", type=int, choices=range(1, 10), default=1, help=nodes)
    parser.add_argument("--data-dir", type=Path, help="keep the topics here between runs")
    for flag, shape, text in (
        ("--listener", "PROTOCOL=PORT", "also listen with SSL, SASL_SSL or SASL_PLAINTEXT"),
        ("--set", "KEY=VALUE", "set a broker property"),
    ):
        parser.add_argument(flag, type=pair, action="append", default=[], metavar=shape, help=text)
    options = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        options.port = claim_port(options.port)
        with tempfile.TemporaryDirectory(prefix="wavegrid-kafka-") as scratch:
            folder = Path(options.data_dir or scratch).absolute()
            folder.mkdir(parents=True, exist_ok=True)
            run(options, folder)
    except KeyboardInterrupt:
        pass
    except (BrokerError, OSError, ValueError) as error:
        sys.exit(f"local_broker: {error}")


if __name__ == "__main__":
    main()
