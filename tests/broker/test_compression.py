"""The default codec on a real broker, read by the `Client` of each earlier release."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

from tests.helpers.broker import produce
from tests.helpers.surroundings import checkout_of_release
from tests.helpers.traffic import in_process, traffic
from wavegrid.broker.topics import stored_bytes

pytestmark = pytest.mark.broker
READER = """
import json, sys, wavegrid
from wavegrid.client import Client
root, config = sys.argv[1:]
assert wavegrid.__file__.startswith(root), wavegrid.__file__
with Client(config, full_maps=True) as client:
    assert client.wait(timeout_s=60)
    print(json.dumps(client.newest("road").speed_kmh.tolist()))
"""


@pytest.mark.parametrize("release", ["a1d3317", "4250eec"])
def test_an_earlier_client_reads_a_map_in_the_default_codec(release, kafka_settings, tmp_path):
    checkout_of_release(release, tmp_path)
    kafka, topic = kafka_settings, kafka_settings.topics.maps
    needs = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["dependencies"]
    assert kafka.compression in next(each for each in needs if each.startswith("kafka-python["))

    message = in_process(traffic(60))[0][-1]
    produce(kafka, topic, [("road", message)])
    produce(kafka, kafka.topics.live, [("road", message)], compression_type="lz4")
    sizes = stored_bytes(kafka, [topic, kafka.topics.live])
    assert sizes[topic] < 0.8 * sizes[kafka.topics.live]

    (config := tmp_path / "wavegrid.toml").write_text(
        f'[kafka]\nbootstrap_servers = "{kafka.bootstrap_servers}"\n'
        f'[kafka.topics]\nprefix = "{kafka.topics.prefix}"\n'
        '[[segments]]\nid = "road"\nlength_m = 600\ncell_m = 50\n'
    )
    path = os.pathsep.join(str(tmp_path / each) for each in ("stream", "solver"))
    call = [sys.executable, "-P", "-c", READER, str(tmp_path), str(config)]
    env = os.environ | {"PYTHONPATH": path}
    done = subprocess.run(call, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == message["speed_kmh"]
