import json
import math

import pytest
from jsonschema import Draft202012Validator

from tests.helpers import incidents
from tests.helpers.maps import corridor_of, map_of, road
from tests.helpers.service_rig import Rig
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import BAD_RECORDS, PROBE, ROAD, batches, flush, traffic
from wavegrid.estimator.traffic.corridor.joiner import CorridorJoiner


@pytest.fixture(scope="module")
def schemas():
    printed = json.loads(run_wavegrid("schema").stdout)
    for schema in printed.values():
        Draft202012Validator.check_schema(schema)
    return {name: Draft202012Validator(schema) for name, schema in printed.items()}


def test_real_messages_fit_the_printed_schemas(schemas):
    records = [*batches("road", traffic()), ("road", PROBE | {"speed_kmh": -1}), flush("road")]
    rig = Rig().feed([*records, *(record[1:] for record in BAD_RECORDS)])
    joiner = CorridorJoiner(corridor_of("a", "b"))
    joiner.offer(map_of(road((500, 900, 10))))
    closure = batches("road", incidents.staged("closure"), 500)
    examples = {
        "corridor": [json.loads(each.to_json()) for each in joiner.due(math.inf)],
        "probe": [PROBE],
        "probe_batch": [json.loads(records[0][1])],
        "flush": [json.loads(records[-1][1])],
        "map": rig.on("maps")[-1:] + rig.on("live")[-1:],
        "anomaly": rig.on("anomalies"),
        "queue_event": rig.on("queues"),
        "incident": Rig([incidents.ROAD]).feed(closure).on("incidents"),
        "rejected": rig.on("rejected"),
        "config": [{"kafka": {"bootstrap_servers": "a:1"}, "segments": [ROAD]}],
    }
    assert examples.keys() == schemas.keys()
    for name, messages in examples.items():
        assert messages, name
        for message in messages:
            schemas[name].validate(message)
        assert not schemas[name].is_valid({"segment": 7})


def test_one_schema_is_printed_by_name_and_an_unknown_name_gets_one_line():
    assert "position_m" in json.loads(run_wavegrid("schema", "probe").stdout)["required"]
    done = run_wavegrid("schema", "probes")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
