"""A name takes the whole of its road, or a warning says that it has not."""

import json

import numpy as np
import pytest
import shapely

from tests.helpers.files import command, read, save
from tests.helpers.roads import NORTH, RAMP, SOUTH, collection, gps_csv, pieces, reports
from tests.intake.roads.test_road_files import assert_is, gis_layer, in_feet
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.road_file import RoadFile, read_road
from wavegrid.model.errors import WavegridError

STUB = NORTH[:8] + np.array([0.01, 0])
ROADS = {
    "some ways named": [
        (piece, {"highway": "motorway", "ref": "I 95;US 1"} | ({"name": "Pike"} if n else {}))
        for n, piece in enumerate(pieces(NORTH))
    ],
    "last letter": [
        (STUB, {"NAME": "I 95"}),
        (NORTH, {"NAME": "I 95 N"}),
        (SOUTH, {"NAME": "I 95 S"}),
    ],
    "attached": [(NORTH, {"ROUTE": "I-95N"}), (SOUTH, {"ROUTE": "I-95S"})],
    "shared route": [(NORTH[:51], {"ROUTE": "I- 95"}), (NORTH[50:], {"ROUTE": "I- 95, US 1"})],
    "own attribute": [
        (RAMP, {"NM": "RAMP I-95 NB"}),
        (SOUTH, {"NM": "I-95 SB"}),
        *((piece, {"NM": "I-95 NB"}) for piece in pieces(NORTH)),
    ],
    "ramps have the name": [(RAMP, {"name": "Ramp to I 95"}), (NORTH, {"HWY": "Old I 95"})],
}


@pytest.mark.parametrize("name", ROADS)
def test_a_route_and_direction_take_the_whole_carriageway(tmp_path, name):
    line, warnings = read_road(path := save(tmp_path, collection(ROADS[name])), "I 95 northbound")
    assert_is(line, NORTH)
    assert warnings == []
    file = RoadFile(path, ReadOptions(road_name="I 95"))
    for way in file.candidates:
        assert_is(read_road(path, file.title(way))[0], way.line.vertices)


def test_an_own_attribute_is_searched_in_a_table_and_named(tmp_path):
    path = save(tmp_path, f"WKT;Strecke\n{shapely.LineString(NORTH).wkt};A 5")
    assert "attribute Strecke" in command("segments", path, "--road-name", "A5")
    with pytest.raises(WavegridError, match="no line is named A 6: it has A 5"):
        read_road(path, "A 6")


def test_a_number_is_not_found_inside_a_longer_one(tmp_path):
    with pytest.raises(WavegridError, match="no line is named I 8"):
        read_road(save(tmp_path, collection([(NORTH, {"ref": "I 80"})])), "I 8")


def test_the_letter_of_a_branch_is_not_a_direction(tmp_path):
    for name in ("I-35E", "I 35 E"):
        path = save(tmp_path, collection([(NORTH, {"NAME": name})]))
        assert_is(read_road(path, f"{name} northbound")[0], NORTH)


def test_a_short_choice_is_stated_and_warned_of(tmp_path):
    lines = [(NORTH[:15], {"name": "I 95"}), (NORTH[14:], {"name": "I 95 Turnpike"})]
    road = save(tmp_path, collection(lines), "road")
    report = read(tmp_path, gps_csv(reports()), road=road, road_name="I 95").report
    assert report.notes[0] == "a road of 208 m: I 95"
    assert "only 208 m is used" in report.warnings[0]
    assert "most reports are not on the chosen 208 m" in report.warnings[1]


def test_a_stub_is_warned_of_when_the_road_is_drawn_the_other_way(tmp_path):
    path = save(tmp_path, collection([(STUB, {"name": "I 95"}), (SOUTH, {"name": "I 95"})]))
    assert "drawn the other way" in read_road(path, "I 95 northbound")[1][0]


def test_arcgis_json_is_read_as_services_and_apps_write_it(tmp_path):
    geometry = {"paths": [in_feet(NORTH).tolist()]}
    system = {"spatialReference": {"wkid": "2231"}}
    assert_is(read_road(save(tmp_path, json.dumps([{"geometry": geometry | system}])))[0], NORTH)
    page = {"features": [{"geometry": geometry}], "exceededTransferLimit": True} | system
    line, warnings = read_road(save(tmp_path, json.dumps(page)))
    assert_is(line, NORTH)
    assert "only some of its lines" in warnings[0]


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_each_choice_is_offered_with_its_length(tmp_path, suffix):
    with pytest.raises(WavegridError, match=r"N \(1,500 m\), S \(1,5\d\d m\)"):
        read_road(gis_layer(tmp_path / f"road.{suffix}"))
