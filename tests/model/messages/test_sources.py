import json

import pytest

from tests.helpers.traffic import PROBE
from wavegrid.model.messages.decode import decode, plain_batch, plain_probe


@pytest.mark.parametrize(
    ("source", "flow_vph", "detector", "warnings"),
    [
        (None, None, False, 0),
        ("vehicle", 900, False, 0),
        ("detector", None, True, 0),
        ("Radar", None, True, 0),
        ("acme", None, False, 1),
        ("acme", 900, True, 1),
    ],
)
def test_a_source_is_known_or_logged_once(caplog, source, flow_vph, detector, warnings):
    segment = f"{source}-{flow_vph}"
    probe = PROBE | {"segment": segment, "source": source, "flow_vph": flow_vph}
    batch = probe | {name: [1] for name in ("time_s", "position_m", "speed_kmh")}
    assert plain_probe(json.dumps(probe).encode(), segment)[4] is detector
    assert plain_batch(json.dumps(batch).encode(), segment).detector == [detector]
    for message in (probe, batch | {"source": [source]}):
        assert decode(message).rows.detector == [detector]
    assert [record.event for record in caplog.records] == ["unknown_source"] * warnings
    assert "acme" not in caplog.text
