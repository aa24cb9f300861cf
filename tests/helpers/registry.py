"""A real schema registry, Apicurio's, and the schemas of a fleet's reports."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from urllib.parse import quote

import fastavro
import httpx

from deploy.local_broker import claim_port
from tests.helpers.broker import wait_until
from tests.helpers.surroundings import unavailable

VERSION = "2.3.1.Final"
FIELDS = {
    "time": "seen",
    "latitude": "place.lat",
    "longitude": "place.lon",
    "speed": "speed",
    "speed_unit": "kmh",
    "heading": "course",
    "vehicle_id": "trip",
}


def record_of(name, **fields):
    """An Avro schema."""
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


PLACE = record_of("fleet.Place", lat="double", lon="double")
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
PARTS = {"seen": MILLIS, "place": PLACE, "speed": "double", "course": "double", "trip": "string"}
REPORT = record_of("fleet.Report", **PARTS)


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def as_avro(schema, document):
    fastavro.schemaless_writer(stream := BytesIO(), schema, document)
    return stream.getvalue()


def _runner():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wavegrid"
    folder = cache / f"apicurio-{VERSION}"
    if not shutil.which("java") or not (folder.is_dir() or shutil.which("mvn")):
        unavailable("no schema registry: install Java and Maven")
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            call = ["mvn", "-B", "-q", f"-Dmaven.repo.local={work}/maven", "dependency:copy"]
            call += [artifact, "-DoutputDirectory=."]
            done = subprocess.run(call, cwd=work, capture_output=True, text=True, check=False)
            if done.returncode:
                unavailable(f"Maven could not fetch Apicurio: {done.stdout[:300]}")
            shutil.unpack_archive(next(Path(work).glob("*.tar.gz")), Path(work, "app"))
            with suppress(OSError):  # Another process of the test run was first.
                Path(work, "app").rename(folder)
    return next(folder.glob("*-runner.jar"))


class LocalRegistry:
    def __enter__(self):
        port = claim_port()
        call = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        call += ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-jar", _runner()]
        self._process = subprocess.Popen(call, stdout=subprocess.DEVNULL)
        self.url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
        self._web = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        try:
            wait_until(self._answers, "the registry")
        except BaseException:
            self.__exit__()
            raise
        return self

    def _answers(self):
        assert self._process.poll() is None, "the registry stopped"
        with suppress(httpx.TransportError):
            return self._web.get("/subjects").is_success

    def register(self, subject, schema, kind="AVRO", references=()):
        """Returns the id. Each reference is the first version of the subject of that name."""
        body = {
            "schema": schema if isinstance(schema, str) else json.dumps(schema),
            "schemaType": kind,
            "references": [{"name": each, "subject": each, "version": 1} for each in references],
        }
        answer = self._web.post(f"/subjects/{quote(subject, safe='')}/versions", json=body)
        assert answer.is_success, answer.text
        return answer.json()["id"]

    @contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def __exit__(self, *_):
        self._web.close()
        self._process.kill()
        self._process.wait()
