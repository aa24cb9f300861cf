"""The Grafana dashboard's queries, on a real Prometheus that scrapes the real endpoints."""

import json
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, suppress
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml
from prometheus_client import start_http_server

from deploy.local_broker import claim_port
from tests.helpers.broker import produce, wait_until
from tests.helpers.browsing import serving
from tests.helpers.corridor_maps import NAME, SEGMENTS
from tests.helpers.full_messages import full_corridor, full_map, incident_of
from tests.helpers.serving import write_config
from tests.helpers.surroundings import ROOT, unavailable
from wavegrid.service.metrics import Metrics

PANELS = json.loads((ROOT / "deploy/grafana/wavegrid.json").read_text())["panels"]
TARGETS = [(panel["title"], each) for panel in PANELS for each in panel.get("targets", ())]


def worker_metrics():
    """A labelled metric has no sample until it is used."""
    metrics = Metrics()
    for labelled, count in (
        *((each, 1) for each in (metrics.ready, metrics.segments, metrics.behind)),
        *((each, 1) for each in (metrics.probes, metrics.ticks)),
        (metrics.lag, 2),
        (metrics.rejected, 3),
    ):
        labelled.labels(*["any"] * count).inc()
    return metrics.registry


def start_prometheus(stack, folder, targets):
    """With the shipped configuration, but for its addresses and its interval."""
    shutil.copytree(ROOT / "deploy/prometheus", folder)
    config = yaml.safe_load((folder / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "1s"
    for job, target in zip(config["scrape_configs"], targets, strict=True):
        job["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{claim_port()}"
    call = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    call += [f"--web.listen-address={address}", "--log.level=error"]
    stack.callback(stack.enter_context(subprocess.Popen(call, cwd=folder)).terminate)
    return address


def query(address, expression):
    filled = expression.replace("$corridor", ".*").replace("$__rate_interval", "1m")
    asked = urlencode({"query": filled, "time": time.time()})
    with urlopen(f"http://{address}/api/v1/query?{asked}", timeout=30) as response:
        return json.load(response)["data"]["result"]


@pytest.mark.broker
def test_every_panel_gets_data_with_the_labels_of_its_legend(kafka_settings, tmp_path):
    if not shutil.which("prometheus"):
        unavailable("prometheus is not on the PATH")
    topics, valid = kafka_settings.topics, {"valid_until_s": 2000.0}
    produce(kafka_settings, topics.maps, [("b", full_map(**valid).to_json())])
    produce(kafka_settings, topics.corridors, [(NAME, full_corridor(**valid).to_json())])
    produce(kafka_settings, topics.incidents, [("b", incident_of().to_json())])
    corridors = [{"id": NAME, "segments": ["a", "b", "c"]}]
    config = write_config(tmp_path, kafka_settings, SEGMENTS, corridors=corridors)
    with ExitStack() as stack:
        worker, _ = start_http_server(0, "127.0.0.1", worker_metrics())
        stack.callback(worker.server_close)
        stack.callback(worker.shutdown)
        page = stack.enter_context(serving("dashboard", "--config", config))
        targets = f"127.0.0.1:{worker.server_port}", page.split("/")[2]
        address = start_prometheus(stack, tmp_path / "prometheus", targets)

        def scraped():
            with suppress(URLError):
                return query(address, "rate(wavegrid_ticks_total[1m])") and query(
                    address, "wavegrid_corridor_incidents > 0"
                )

        wait_until(scraped, "two scrapes")
        values = {}
        for title, target in TARGETS:
            found = query(address, target["expr"])
            assert found, target["expr"]
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(found[0]["metric"])
            values.setdefault(title, []).append(float(found[0]["value"][1]))
    assert (values["Travel time"], values["Delay"]) == ([336, 95], [264])
    assert (values["Queued length"], values["Incidents that need an operator"]) == ([1000], [1])
