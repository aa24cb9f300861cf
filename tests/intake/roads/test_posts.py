"""Mileposts from a road file's attributes or measures."""

import json

import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import shapely

from tests.helpers.files import bend_vertices, command, save
from wavegrid.model.config.load import load_settings

MILE_M = 1609.344
VERTICES = bend_vertices(2 * MILE_M, radius_m=4000)
MILES = np.linspace(10, 12, len(VERTICES))
ROWS = np.column_stack([VERTICES, MILES]).tolist()
WKT = f"LINESTRING M ({', '.join(' '.join(map(str, row)) for row in ROWS)})"
HALF = len(VERTICES) // 2


def features(*lines):
    listed = [
        {"geometry": {"type": "LineString", "coordinates": run.tolist()}, "properties": tags}
        for run, tags in lines
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def posts_of(folder, road, *flags):
    road = save(folder, road) if isinstance(road, str) else road
    command("segments", road, "--length-m", 1100, "--out", folder / "cut.toml", *flags)
    return [each.posts for each in load_settings(folder / "cut.toml").segments]


def ends(posts):
    return [each.start for each in posts] + [posts[-1].end]


EXPECTED = pytest.approx([10, 10.668, 11.336, 12], abs=0.002)


@pytest.mark.parametrize(
    "road",
    [
        features((VERTICES, {"BEG_MP": 10, "END_MP": 12})),
        features((VERTICES, {"From Measure": "52800", "To Measure": "63360"})),
        features(
            (VERTICES[: HALF + 2], {"BMP": 10, "EMP": MILES[HALF + 1]}),
            (VERTICES[HALF + 1 :][::-1], {"BMP": 12, "EMP": MILES[HALF + 1]}),
        ),
        json.dumps({"hasM": True, "features": [{"geometry": {"paths": [ROWS]}}]}),
        f'name,wkt\nA,"{WKT}"\n',
        "lon,lat,Milepost\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS),
    ],
    ids=["attributes", "feet", "parts", "arcgis", "wkt", "vertices"],
)
def test_posts_come_from_the_road_file(tmp_path, road):
    posts = posts_of(tmp_path, road)
    assert ({each.unit for each in posts}, ends(posts)) == ({"mi"}, EXPECTED)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["road.gpkg", "road.shp"])
def test_posts_come_from_a_layer_s_measures(tmp_path, name):
    table = pa.table({"geometry": [shapely.to_wkb(shapely.from_wkt(WKT), flavor="iso")]})
    about = {"geometry_name": "geometry", "geometry_type": "Unknown", "crs": "EPSG:4326"}
    pyogrio.write_arrow(table, tmp_path / name, **about)
    assert ends(posts_of(tmp_path, tmp_path / name)) == EXPECTED


def test_posts_fall_on_a_reversed_line_and_keep_their_unit(tmp_path):
    posts = posts_of(tmp_path, features((VERTICES, {"start_km": 5, "end_km": 8.22})), "--reverse")
    assert (posts[0].unit, posts[0].start, posts[-1].end) == (
        "km",
        8.22,
        pytest.approx(5, abs=1e-3),
    )


def test_a_segment_in_which_the_posts_start_again_gets_none(tmp_path):
    first, second = {"BMP": 10, "EMP": 11}, {"BMP": 0, "EMP": 1}
    posts = posts_of(tmp_path, features((VERTICES[: HALF + 1], first), (VERTICES[HALF:], second)))
    assert (posts[0].start, posts[1], posts[2].end) == (10, None, pytest.approx(1, abs=1e-3))


def test_numbers_that_are_not_distances_give_no_posts(tmp_path):
    assert posts_of(tmp_path, features((VERTICES, {"from_m": 1, "to_m": 40}))) == [None] * 3
