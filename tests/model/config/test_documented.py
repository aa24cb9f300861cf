"""The reference pages name everything that there is, and their examples work."""

import json
import re
from dataclasses import replace

import pytest
import yaml
from prometheus_client import generate_latest

from tests.helpers.service_rig import Rig
from tests.helpers.surroundings import ROOT
from tests.helpers.traffic import BAD_RECORDS, batches, flush, traffic
from wavegrid.model.config.load import _settings_of, load_settings
from wavegrid.model.config.settings import Settings
from wavegrid.model.messages.schemas import MESSAGES
from wavegrid.service.metrics import Metrics


def page(name):
    [path] = (ROOT / "docs").rglob(f"{name}.md")
    return path.read_text("utf-8")


def missing(names, *pages):
    quoted = " ".join(re.findall(r"`[^`\n]+`", "".join(map(page, pages))))
    return sorted(set(names) - set(re.findall(r"\w+", quoted)))


def test_every_setting_is_described():
    names = [path[-1] for path in _settings_of(Settings)]
    assert (
        missing(
            names,
            "configuration",
            "queues",
            "ode",
            "gps",
            "several-feeds",
            "managed-kafka",
            "schema-registry",
        )
        == []
    )


def test_every_field_and_reason_is_described():
    names = [name for model in MESSAGES.values() for name in model.model_fields]
    names.remove("control")
    assert missing([*names, *(reason for reason, *_ in BAD_RECORDS)], "messages") == []


def test_every_metric_and_alert_is_described():
    metrics = re.findall(r"# TYPE wavegrid_(\w+)", generate_latest(Metrics().registry).decode())
    rules = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"][0][
        "rules"
    ]
    assert missing([*metrics, *(rule["alert"] for rule in rules)], "operations") == []


def test_the_example_configuration_takes_the_example_messages(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", page("configuration"), re.S)
    (tmp_path / "wavegrid.toml").write_text("\n".join(examples))
    [segment] = load_settings(tmp_path / "wavegrid.toml").segments
    messages = map(json.loads, re.findall(r"```json\n(.*?)```", page("messages"), re.S))
    rig = Rig([segment.model_dump()]).feed([("us101", message) for message in messages])
    assert (rig.metric("probes_total", outcome="used"), rig.on("rejected")) == (3, [])


def test_the_stated_most_cells_is_the_limit_and_such_a_map_fits_a_message():
    most = int(re.search(r"over ([\d,]+) cells", page("configuration"))[1].replace(",", ""))
    with pytest.raises(ValueError, match="does not fit"):
        Rig([{"id": "road", "length_m": most + 1, "cell_m": 1}])
    probes = traffic(30)
    probes = replace(probes, speed_kmh=probes.speed_kmh + 100)
    rig = Rig([{"id": "road", "length_m": most, "cell_m": 1}])
    rig.feed([*batches("road", probes), flush("road")])
    assert 700_000 < max(len(each.value) for each in rig.sent) < 990_000


@pytest.mark.parametrize("name", ["managed-kafka", "schema-registry"])
def test_each_example_for_a_managed_service_is_a_configuration(name, tmp_path):
    for example in re.findall(r"```toml\n(.*?)```", page(name), re.S):
        kafka = "" if "[kafka]" in example else '[kafka]\nbootstrap_servers = "localhost:9092"\n'
        (tmp_path / "wavegrid.toml").write_text(kafka + example)
        settings = load_settings(tmp_path / "wavegrid.toml")
        assert settings.kafka.sasl or settings.ingest.registry
