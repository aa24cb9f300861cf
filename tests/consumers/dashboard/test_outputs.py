"""Every route on messages with every optional field, and the outputs for other systems."""

import numpy as np
import pyogrio
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from tests.helpers.corridor_maps import NAME, SEGMENTS
from tests.helpers.full_messages import full_anomaly, full_corridor, full_map, incident_of
from tests.helpers.maps import Clock, map_of
from wavegrid import Segment
from wavegrid.consumers.dashboard import incidents, views
from wavegrid.consumers.dashboard.app import build_app
from wavegrid.consumers.dashboard.store import MapStore

MESSAGES = full_map(), full_corridor(), full_anomaly(), incident_of()


@pytest.fixture
def store():
    store = MapStore("test", [Segment(**each) for each in SEGMENTS], clock=Clock())
    for message in MESSAGES:
        assert store.add_record(type(message), message.to_json(), store.clock())
    return store


@pytest.fixture
def client(store):
    with TestClient(build_app(store)) as opened:
        yield opened


def test_the_messages_of_these_tests_have_every_optional_field():
    speed_map = MESSAGES[0]
    for message in (*MESSAGES, speed_map.queues[0], speed_map.accuracy):
        assert [name for name, value in vars(message).items() if value is None] == []


@pytest.mark.parametrize(("level", "name"), [("segment", "b"), ("corridor", NAME)])
@pytest.mark.parametrize("when", [{}, {"at_s": 1000}])
def test_every_route_answers(client, level, name, when):
    query = {"segment": "b", "corridor": NAME, "level": level, "id": name} | when
    paths = client.app.openapi()["paths"]
    assert {"/api/map.geojson", "/metrics", "/page/road"} < set(paths)
    assert [path for path in paths if client.get(path, params=query).status_code != 200] == []


def test_a_segments_geojson_has_its_queues_places(client):
    queue = client.get("/api/map.geojson?segment=b").json()["features"][-1]["properties"]
    assert (queue["kind"], queue["front_place"]["post"]) == ("queue", 62.125)


def test_gdal_opens_the_network_as_one_layer_of_lines(client, tmp_path):
    (path := tmp_path / "network.geojson").write_bytes(client.get("/api/network.geojson").content)
    meta, _, _, columns = pyogrio.raw.read(path)
    fields = {name: each.tolist() for name, each in zip(meta["fields"], columns, strict=True)}
    assert (meta["geometry_type"], meta["crs"]) == ("LineString", "EPSG:4326")
    assert fields["kind"] == ["cell", "cell", "cell", "queue", "incident", "cell"]
    assert fields["state"] == ["no_map", "live", "live", "live", "live", "no_map"]
    assert fields["speed_kmh"] == pytest.approx([np.nan, 12, 100, 12, 12, np.nan], nan_ok=True)
    assert (fields["to_m"][1:3], fields["incident_kind"][4]) == ([1000, 2000], "bottleneck")


def test_an_expired_segment_has_no_speeds_in_the_network(client, store):
    store.clock.now_s += 15
    features = [
        each["properties"] for each in client.get("/api/network.geojson").json()["features"]
    ]
    whole, incident = (each for each in features if each["segment"] == "b")
    assert (whole["state"], whole["speed_kmh"], incident["unknown"]) == ("expired", None, True)


def test_a_thousand_kilometres_in_which_nothing_merges_stay_under_five_megabytes():
    """The road winds, with a vertex every 20 m, and has a queue in every 5 km."""
    along = np.linspace(0, 1, 251)
    line = np.column_stack([-86.6 + 0.055 * along, 36 + 0.002 * np.sin(30 * along)]).tolist()
    names = [f"I-24 westbound {number}" for number in range(200)]
    segments = [Segment(id=name, length_m=5000, cell_m=10, centre_line=line) for name in names]
    store, speeds = MapStore("test", segments, clock=Clock()), np.tile([12.3, 101.7], 25).repeat(10)
    speeds[13] = 1.5
    rows = {"age_s": np.full(500, 12.3), "slow_ahead": np.full(500, 0.125)}
    for name in names:
        speed_map = map_of(speeds, 1.8e9, segment=name, queues=MESSAGES[0].queues, **rows)
        store.add_map(speed_map.live_only(), store.clock())
    response = TestClient(build_app(store)).get("/api/network.geojson")
    assert len(response.content) < 5e6
    first = response.json()["features"][0]["properties"]
    assert (first["to_m"], first["speed_kmh"]) == (100, 12.3)
    assert response.json()["features"][1]["properties"]["speed_kmh"] == 1.5  # The slowest cell


def samples(client):
    """Those that are not 0."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    found = [sample for family in families for sample in family.samples]
    assert {(each.labels.pop("corridor"), each.labels.pop("replay")) for each in found} == {
        (NAME, "false")
    }
    return {
        " ".join([name.removeprefix("wavegrid_corridor_"), *labels.values()]): value
        for name, labels, value, *_ in found
        if value or not labels
    }


def test_prometheus_gets_a_corridors_figures_until_its_map_expires(client, store):
    assert samples(client) == {
        "state live": 1,
        "travel_time_seconds": 336,
        "usual_travel_time_seconds": 95,
        "delay_seconds": 264,
        "queued_meters": 1000,
        "incidents bottleneck false": 1,
    }
    store.clock.now_s += 15
    assert samples(client) == {"state expired": 1}


@pytest.mark.parametrize(
    ("fields", "first"),
    [
        ({}, "c"),
        ({"usual": None}, "c"),
        ({"usual": True, "kind": "closure"}, "c"),
        ({"usual": True}, "b"),
        ({"kind": "stopped_vehicle"}, "b"),
        ({"event": "end"}, "b"),
        ({"valid_until_s": 900}, "c"),
        ({"valid_until_s": 300}, "b"),
        ({"run": 7}, "b"),
    ],
)
def test_a_silent_road_comes_before_a_queue_if_its_incident_needs_an_operator(fields, first):
    store = MapStore("test", clock=Clock())
    for speed_map in (full_map(), map_of(None, segment="c")):
        store.add_map(speed_map, store.clock())
    store.add_incident(incident_of(segment="c", **fields))
    assert views.listed(store, "segment")[0]["segment"] == first


def test_an_incident_that_crosses_a_boundary_is_listed_once_where_it_was_at_the_time(store):
    store.add_map(full_map(segment="c"), store.clock())
    store.add_incident(incident_of(1000, segment="c", position_m=50))
    for at_s, positions_m in ((900, []), (995, [3000]), (None, [4050])):
        assert [
            one["position_m"] for one in views.overview(store, at_s)["incidents"]
        ] == positions_m


def test_only_the_newest_incident_messages_are_kept(monkeypatch):
    monkeypatch.setattr(incidents, "MAX_MESSAGES", 3)
    log = incidents.IncidentLog()
    for time_s in (0, 1, 2, 3, 4, 4):
        log.add(incident_of(time_s, incident=str(time_s)))
    assert sorted(each.time_s for each in log.on("b", 10)) == [2, 3, 4]
