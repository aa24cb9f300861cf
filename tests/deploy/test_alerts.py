"""The alert rules, checked and run by Prometheus's own promtool."""

import re
import shutil
import subprocess

import pytest
import yaml
from prometheus_client import generate_latest

from tests.helpers.surroundings import ROOT, unavailable
from wavegrid.service.metrics import Metrics

FOLDER = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]

HEALTHY = {
    "up{}": "1x30",
    "process_start_time_seconds{}": "-9999x30",
    "wavegrid_ready{}": "1x30",
    'wavegrid_stalled_partitions{reason="offline"}': "0x9 1 0x20",
    "wavegrid_map_age_seconds{}": "6x30",
    'wavegrid_segments{status="live"}': "9x30",
    'wavegrid_segments{status="stale"}': "1x30",
    "wavegrid_lost_records_total{}": "7x30",
    "wavegrid_behind_seconds{}": "2x30",
    "wavegrid_registry_away{}": "0x30",
    'wavegrid_ticks_total{outcome="full"}': "0+120x30",
    'wavegrid_ticks_total{outcome="shed"}': "50x30",
    "wavegrid_probes_total{}": "0+1000x30",
    "wavegrid_records_total{}": "0+100x30",
    'wavegrid_rejected_total{unit="probe"}': "0+10x30",
    'wavegrid_rejected_total{unit="record"}': "0+1x30",
    "wavegrid_feed_delay_seconds{}": "40x30",
    "wavegrid_clock_offset_seconds{}": "0x24 3x5",
    'wavegrid_wrong_unit_segments{unit="mph"}': "1x9 0x20",
    'wavegrid_accuracy_problem_segments{problem="error"}': "0x24 1x5",
    "wavegrid_reconnects_total{}": "1x30",
    "wavegrid_restarts_total{}": "1x30",
    "wavegrid_checkpoints_set_aside_total{}": "0x30",
}
JUST_STARTED = {"process_start_time_seconds{}": "1500x30"}
FAULTS = [
    (None, {}),
    ("WavegridDown", {"up{}": "1x9 0x20"}),
    ("WavegridDown", {"up{}": "1x9"}),
    ("WavegridNotReady", {"wavegrid_ready{}": "1x9 0x20"}),
    ("WavegridPartitionStalled", {'wavegrid_stalled_partitions{reason="offline"}': "0x20 1x9"}),
    ("WavegridMapsLate", {"wavegrid_map_age_seconds{}": "0+60x30"}),
    ("WavegridFeedSilent", {'wavegrid_segments{status="live"}': "9x9 0x20"}),
    ("WavegridFeedLate", {"wavegrid_feed_delay_seconds{}": "40x9 90x20"}),
    ("WavegridInputLost", {"wavegrid_lost_records_total{}": "0x20 7x9"}),
    ("WavegridFeedClockFast", {"wavegrid_clock_offset_seconds{}": "0x9 20x20"}),
    ("WavegridFeedWrongUnit", {'wavegrid_wrong_unit_segments{unit="m/s"}': "0x25 1x4"}),
    ("WavegridAccuracyPoor", {'wavegrid_accuracy_problem_segments{problem="error"}': "0x9 1x20"}),
    ("WavegridAccuracyPoor", {'wavegrid_accuracy_problem_segments{problem="missed"}': "0x9 2x20"}),
    ("WavegridInputLost", JUST_STARTED),
    ("WavegridRegistryAway", {"wavegrid_registry_away{}": "0x9 1x20"}),
    ("WavegridOverloaded", {"wavegrid_behind_seconds{}": "0+60x30"}),
    ("WavegridShedding", {'wavegrid_ticks_total{outcome="shed"}': "0+5x30"}),
    ("WavegridRejecting", {'wavegrid_rejected_total{unit="probe"}': "0+100x30"}),
    ("WavegridRejecting", {'wavegrid_rejected_total{unit="record"}': "0+10x30"}),
    ("WavegridReconnecting", {"wavegrid_reconnects_total{}": "0+1x30"}),
    ("WavegridColdStarts", {"wavegrid_restarts_total{}": "0x20 1x9"}),
    (
        "WavegridColdStarts",
        JUST_STARTED
        | {
            "wavegrid_checkpoints_set_aside_total{}": "1x30",
            "wavegrid_lost_records_total{}": "0x30",
        },
    ),
]


def promtool(*arguments, **options):
    if not shutil.which("promtool"):
        unavailable("no promtool: install Prometheus")
    done = subprocess.run(["promtool", *arguments], capture_output=True, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def test_the_scrape_configuration_the_rules_and_the_metrics_pass_promtool():
    promtool("check", "config", FOLDER / "prometheus.yml")
    promtool("check", "metrics", input=generate_latest(Metrics().registry))


def test_every_rule_uses_metrics_that_exist_and_has_a_case_here():
    page = generate_latest(Metrics().registry).decode()
    for rule in RULES:
        for name in re.findall(r"wavegrid_\w+", rule["expr"]):
            assert f"# TYPE {name} " in page
    assert {rule["alert"] for rule in RULES} == {alert for alert, _ in FAULTS if alert}


@pytest.mark.parametrize(("alert", "changes"), FAULTS)
def test_each_fault_fires_its_own_alert_and_no_other(alert, changes, tmp_path):
    case = {
        "interval": "1m",
        "input_series": [
            {"series": name.replace("{", '{job="wavegrid",instance="a",'), "values": values}
            for name, values in (HEALTHY | changes).items()
        ],
        "promql_expr_test": [
            {
                "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": "29m",
                "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] * bool(alert),
            }
        ],
    }
    file = tmp_path / "case.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(FOLDER / "alerts.yml")], "tests": [case]}))
    promtool("test", "rules", file)
