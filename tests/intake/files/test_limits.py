"""Whatever a file holds, the result is probes or one line that says why not."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.files import read, save
from tests.intake.files.test_as_people_save import CLEAN, SAME, zipped
from tests.intake.files.test_ngsim import ngsim
from wavegrid.intake.files.description import describe, usable_rows
from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read import read_rows
from wavegrid.intake.files.road_file import read_road
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import read_text

LAUGHS = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><fcd-export>&b;'
FCD = "<fcd-export>{}</fcd-export>".format(
    "".join(
        f'<timestep time="{t}"><vehicle id="a" x="{200 + 20 * t}" y="0" angle="90" speed="20" '
        f'pos="{20 * t}" lane="e_0"/></timestep>\n'
        for t in range(5)
    )
)
REFUSED = {
    "it is empty": b"",
    "no rows of data": CLEAN.split("\n")[0],
    "it has no header": "1,2,3\n4,5,6\n",
    "no known column": "a,b\nc,d\n",
    "two columns are named": "time_s,position_m,speed_kmh,SPEED_KMH\n1,2,3,4\n",
    "it is binary": bytes(range(256)) * 9,
    "cut short": gzip.compress(CLEAN.encode())[:-20],
    "cannot unzip": zipped({"a": CLEAN})[:-20],
    "cannot read it as Parquet": SAME["parquet"][:-20],
    "save the sheet as CSV": zipped({"xl/workbook.xml": ""}),
    "more than 3 deep": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))),
    "line 2 is over the limit": gzip.compress(b"time_s,position_m,speed_kmh\n" + b"1" * 5_000_000),
    "gives up": "time_s,position_m,speed_kmh\n" + "a,b,c\n" * 1100,
    "1000 times its size": gzip.compress(
        gzip.compress(b"time_s,position_m,speed_kmh" + b"\n" * 40_000_000, 1)
    ),
    "DOCTYPE": LAUGHS,
    "nested more than": "<fcd-export>" + "<a>" * 100,
    "a tag is over the limit": '<fcd-export a="' + "1" * 5_000_000,
    "XML of <feed> is not read": "<feed></feed>",
    "no track points": "<gpx></gpx>",
    "nested too deeply": '{"a":' * 100_000,
    "not valid JSON": '{\n"a": 1,\n"b"\n}',
    "--road FILE": "time_s,lat,lon,speed_kmh\n1,41,-105,50\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_used_gets_one_line_with_the_cause(tmp_path, monkeypatch, cause):
    monkeypatch.setattr("wavegrid.intake.files.read_log.MAX_REJECTED", 1000)
    with pytest.raises(WavegridError, match=cause) as error:
        read(tmp_path, REFUSED[cause])
    assert str(error.value).isprintable()


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples))
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    words = [b"", b'"', b",", b"\n", b"-", b"1e308", b"9" * 30, b"nan", b"\xff", b"[]", b"\x00"]
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(
            st.sampled_from(words) | st.binary(max_size=3)
        )
    return bytes(data)


SAMPLES = [each if isinstance(each, bytes) else each[:500] for each in SAME.values()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [SAMPLES[:18], SAMPLES[18:], [FCD], [ngsim(frames=3)]])
@given(data=st.data())
def test_a_damaged_file_gives_probes_or_a_reason_and_every_row_is_counted(
    tmp_path_factory, samples, data
):
    path = save(tmp_path_factory.getbasetemp(), data.draw(damaged(samples) | st.binary()))
    try:
        rows, report = read_rows(path, ReadOptions())
    except WavegridError as error:
        assert str(error).isprintable()
        return
    rows = usable_rows(rows, report)
    assert len(rows) + report.rejected.total() + report.left_out.total() == report.rows
    assert all(line.isprintable() for line in describe(rows, report))


ROADS = [
    "route,lat,lon\nA,41,-105\nA,41.01,-105\nA,41.02,-105\n",
    '{"features": [{"properties": {"name": "A"}, "geometry": {"type": "MultiLineString", '
    '"coordinates": [[[-105, 41], [-105, 41.01]], [[-105, 41.01], [-105, 41.02]]]}}]}',
]


@pytest.mark.filterwarnings("error")
@given(content=damaged(ROADS))
def test_a_damaged_road_file_gives_a_line_or_a_reason(tmp_path_factory, content):
    try:
        line, _ = read_road(save(tmp_path_factory.getbasetemp(), content))
    except WavegridError as error:
        assert str(error).isprintable()
    else:
        assert line.length_m > 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_configuration_saved_on_windows_is_the_same_text(tmp_path, caplog, encoding):
    text = 'a = "Süd"\nb = 2\n'
    assert read_text(save(tmp_path, text.replace("\n", "\r\n").encode(encoding))) == text
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")
