"""What `check` finds with no broker."""

import re
import resource
from functools import partial

import pytest

from deploy.local_broker import claim_port
from tests.helpers.broker import own_topics
from tests.helpers.serving import write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD
from wavegrid.model.config.load import load_settings
from wavegrid.model.config.settings import Settings
from wavegrid.service.check import check_settings

LONGEST = {"id": "road", "length_m": 50_000, "cell_m": 50, "margin_m": 5000}
FINEST = {"tick_s": 1, "window_s": 3600, "wave_speed_kmh": -8}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("segment", "estimator", "cause"),
    [
        ({}, {"valid_for_s": 4}, "estimator.valid_for_s (4) is under tick_s (5)"),
        ({"downstream": "raod"}, {}, "downstream = 'raod', which is not a segment"),
    ],
)
def test_a_file_that_loads_but_would_leave_a_sign_blank_fails(segment, estimator, cause, tmp_path):
    kafka = own_topics("127.0.0.1:9092")
    config = write_config(tmp_path, kafka, [ROAD | segment], estimator=estimator)
    assert load_settings(config).segments, "what the first release ran with must still run"
    done = run_wavegrid("check", "--config", config, "--no-connect")
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert cause in line


@pytest.mark.slow
@pytest.mark.parametrize("command", [("check", "--no-connect"), ("serve",)])
def test_a_segment_that_needs_more_memory_than_the_process_can_have_is_refused(command, tmp_path):
    kafka = own_topics(f"127.0.0.1:{claim_port()}", connect_timeout_s=0.5)
    config = write_config(tmp_path, kafka, [LONGEST], estimator=FINEST)
    limit = partial(resource.setrlimit, resource.RLIMIT_DATA, (3 * 10**9, 3 * 10**9))
    done = run_wavegrid(*command, "--config", config, preexec_fn=limit)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert float(re.search(r"'road' needs about (\S+) GB of memory", line)[1]) > 5


@pytest.mark.parametrize(
    ("segments", "estimator", "limit_gb", "level", "text"),
    [
        ([ROAD], {}, 1, "ok", "needs about 0.25 GB"),
        ([LONGEST], FINEST, 64, "warning", "'road' alone needs"),
        ([LONGEST | {"id": f"{n}"} for n in range(99)], {}, 1, "warning", "several workers"),
    ],
)
def test_the_memory_is_printed_with_a_warning_if_it_is_large(
    segments, estimator, limit_gb, level, text, monkeypatch
):
    monkeypatch.setattr("wavegrid.estimator.memory._limits_bytes", lambda: [limit_gb * 1e9])
    settings = Settings(kafka=own_topics("unused:1"), segments=segments, estimator=estimator)
    [finding] = check_settings(settings)
    assert finding.level == level
    assert text in finding.text
