import json

import numpy as np
import pytest

from tests.helpers.files import (
    bend,
    bend_vertices,
    command,
    degrees,
    geojson,
    iso,
    read,
    save,
    traffic,
)
from wavegrid.intake.files.road_file import read_road
from wavegrid.intake.roads.cut import cut_line
from wavegrid.intake.roads.network import join_segments
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.load import load_settings
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes

VERTICES = bend_vertices(1000).tolist()
PATTERN = Segment(id="r", length_m=400, cell_m=25, margin_m=50)
TABLE = "Latitude,Longitude\n" + "".join(f"{lat},{lon}\n" for lon, lat in VERTICES)


def features(**lines):
    each = [
        {"type": "Feature", "properties": {"name": name}, "geometry": json.loads(geojson(line))}
        for name, line in lines.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": each})


@pytest.mark.parametrize(
    "content",
    [
        geojson(VERTICES),
        geojson([[*vertex, 1800] for vertex in VERTICES]).encode("utf-8-sig"),
        features(late=VERTICES[30:], early=VERTICES[:31]).encode("utf-16"),
        json.dumps({"type": "MultiLineString", "coordinates": [VERTICES[:9], VERTICES[8:]]}),
        TABLE,
        ("Süd\n\n" + TABLE)
        .replace(",", ";")
        .replace(".", ",")
        .replace("\n", "\r\n")
        .encode("cp1252"),
        "X,Y\n" + "".join(f"{lon},{lat},7\n" * 2 for lon, lat in VERTICES),
        "lon,lat,seq\n" + "".join(f"{x},{y},{-n}\n" for n, (x, y) in enumerate(VERTICES[::-1])),
    ],
    ids=range(8),
)
def test_every_form_of_road_file_gives_the_same_line(tmp_path, content):
    assert read_road(save(tmp_path, content))[0].vertices.tolist() == VERTICES


def test_two_carriageways_in_one_file_are_asked_about(tmp_path):
    path = save(tmp_path, features(North=VERTICES, South=bend_vertices(1000, aside_m=-15)[::-1]))
    with pytest.raises(WavegridError, match=r"North \(1,000 m\), South.*--road-name"):
        read_road(path)
    assert read_road(path, "north", reverse=True)[0].vertices.tolist() == VERTICES[::-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (geojson([vertex[::-1] for vertex in VERTICES]), "latitude first"),
        (geojson([[500_000, 4_500_000], [500_100, 4_500_000]]), "WGS 84"),
        (geojson([VERTICES[0]] * 3), "two different vertices"),
        (TABLE + "0,0\n", "misplaced vertex"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no LineString"),
        ("lat,height\n1,2\n", "latitude and longitude"),
    ],
)
def test_a_road_file_that_cannot_be_right_says_why(tmp_path, content, cause):
    with pytest.raises(WavegridError, match=cause):
        read_road(save(tmp_path, content))


def test_a_gps_export_gives_the_probes_that_it_was_made_from(tmp_path):
    probes = traffic(start_s=1.7e9)
    rows = ["Trip ID,Timestamp,Latitude,Longitude,Heading,Speed (mph)"]
    for aside_m, turn_deg, prefix in [(4, 0, ""), (-12, 180, "oncoming"), (30, 0, "frontage")]:
        east_m, north_m, heading_deg = bend(probes.position_m + 5, aside_m)
        columns = (
            *degrees(east_m, north_m)[::-1],
            heading_deg + turn_deg,
            probes.speed_kmh / 1.609344,
        )
        for name, time_s, *values in zip(probes.vehicle_id, probes.time_s, *columns, strict=True):
            rows.append(",".join([prefix + name, iso(time_s), *map(str, values)]))
    road = save(tmp_path, TABLE, "road.csv")
    reading = read(tmp_path, "\n".join(rows), road=road, origin_m=5)
    assert reading.report.left_out == {"wrong_way": len(probes), "off_road": len(probes)}
    assert reading.probes.position_m == pytest.approx(probes.position_m, abs=0.2)
    for name in ("time_s", "speed_kmh", "vehicle_id"):
        assert getattr(reading.probes, name).tolist() == getattr(probes, name).tolist()


def test_the_segments_cover_the_road_in_whole_cells_and_name_their_neighbours():
    segments = cut_line(line := CentreLine.through(VERTICES), PATTERN)
    assert [each.length_m for each in segments] == [325, 350, pytest.approx(325, abs=0.1)]
    links = [(each.upstream, each.id, each.downstream) for each in segments]
    assert links == [(None, "r-1", "r-2"), ("r-1", "r-2", "r-3"), ("r-2", "r-3", None)]
    (road,) = join_segments(segments[::-1])
    assert road.starts_m == pytest.approx([0, 325, 675], abs=0.05)
    assert road.line.length_m == pytest.approx(line.length_m, abs=0.05)


def test_a_probe_in_a_margin_goes_to_both_segments_in_its_order():
    (road,) = join_segments(cut_line(CentreLine.through(VERTICES), PATTERN))
    shares = dict(road.share_out(Probes.of([1, 2, 3], [370, 300, 100], [50] * 3)))
    assert shares.keys() == {"r-1", "r-2"}
    assert shares["r-1"].position_m.tolist() == [370, 300, 100]
    assert shares["r-2"].position_m == pytest.approx([45, -25], abs=0.02)


def test_a_ring_of_segments_is_one_road():
    first, *middle, last = cut_line(CentreLine.through(bend_vertices(800 * np.pi)), PATTERN)
    ring = [first.model_copy(update={"upstream": last.id}), *middle, last]
    assert [len(road.segments) for road in join_segments(ring)] == [len(ring)]


@pytest.mark.parametrize(
    ("change", "cause"), [({"length_m": 900}, "make them agree"), ({"downstream": "r-3"}, "starts")]
)
def test_a_segment_that_disagrees_with_its_line_is_refused(change, cause):
    first, *others = cut_line(CentreLine.through(VERTICES), PATTERN)
    with pytest.raises(WavegridError, match=cause):
        join_segments([first.model_copy(update=change), *others])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_configuration_loads_as_written_and_can_be_added_to(tmp_path, encoding):
    road, config, name = save(tmp_path, TABLE), tmp_path / "w.toml", 'Süd "1"\\\x7f\n'
    command("segments", road, "--name", name, "--length-m", 400, "--margin-m", 50, "--out", config)
    config.write_text(config.read_text("utf-8"), encoding)
    command("segments", road, "--name", "back", "--reverse", "--out", config, "--append")
    *there, back = load_settings(config).segments
    assert there == cut_line(CentreLine.through(VERTICES), PATTERN.model_copy(update={"id": name}))
    assert back.centre_line[0] == pytest.approx(VERTICES[-1], abs=1e-7)


def test_a_configuration_that_would_not_run_or_would_be_lost_is_not_written(tmp_path):
    road, config = save(tmp_path, TABLE), tmp_path / "w.toml"
    with pytest.raises(WavegridError, match="does not fit a Kafka message"):
        command("segments", road, "--cell-m", 0.2, "--out", config)
    command("segments", road, "--out", config)
    before = config.read_bytes()
    for flags, cause in [((), "exists"), (("--append",), "give each its own")]:
        with pytest.raises(WavegridError, match=cause):
            command("segments", road, "--out", config, *flags)
    assert config.read_bytes() == before
