"""Runs `wavegrid serve` or `wavegrid ingest` as an operator would, and watches it."""

import json
import subprocess
import uuid
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from tests.helpers.broker import wait_until
from tests.helpers.surroundings import WAVEGRID

US101 = {"id": "us101", "length_m": 621, "cell_m": 3}


def _toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)


def write_config(folder, kafka, segments=(US101,), **sections):
    """Sections are dicts, such as clock={"mode": "event"}. Returns the file's path."""
    if not isinstance(kafka, dict):
        kafka = kafka.model_dump(mode="json", exclude_none=True)
    document = {"kafka": kafka, "segments": list(segments), "http": {"port": 0}} | sections
    path = folder / f"wavegrid-{uuid.uuid4().hex[:6]}.toml"
    path.write_text("".join(f"{key} = {_toml(each)}\n" for key, each in document.items()), "utf-8")
    return path


class Service:
    """A context manager. It kills the process on leaving, if `stop` has not ended it."""

    def __init__(self, config, *arguments, command="serve", env=None):
        self.log_file = config.with_name(f"{command}-{uuid.uuid4().hex[:6]}.log")
        call = [*WAVEGRID, command, "--config", str(config), *map(str, arguments)]
        with self.log_file.open("wb") as log:
            self.process = subprocess.Popen(call, stdout=log, stderr=log, env=env)

    def events(self, name=None):
        """The log's lines so far, or those whose `event` is `name`."""
        lines = self.log_file.read_text("utf-8").split("\n")[:-1]
        parsed = [json.loads(line) for line in lines if line.startswith("{")]
        return [each for each in parsed if name in (None, each["event"])]

    def until(self, condition, what, timeout_s=120):
        """Like `wait_until`, but fails at once if the process has ended."""

        def holds():
            assert self.process.poll() is None, self.log_file.read_text("utf-8")
            return condition()

        return wait_until(holds, what, timeout_s)

    def get(self, path, worker=0):
        """The status and the text of one of the service's pages."""
        self.until(lambda: len(self.events("listening")) > worker, "the HTTP server")
        url = self.events("listening")[worker]["url"] + path
        try:
            with build_opener(ProxyHandler({})).open(url, timeout=60) as page:
                return page.status, page.read().decode()
        except HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def metric(self, name, **labels):
        """The sum of the samples that have this name and these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.process.terminate()
        return self.process.wait(timeout=120)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log_file.read_text("utf-8")[-4000:])
