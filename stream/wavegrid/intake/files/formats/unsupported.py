"""Recognises unsupported formats, so that the error can name the format and a remedy."""

import re
from typing import NoReturn

from wavegrid.intake.files.format import Content, FileFormat
from wavegrid.intake.files.table.xml import root_tag

_AS_TABLE = "save it as CSV or Parquet"
_AS_ROAD = "give it as --road, beside a file of reports"
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as .xlsx or CSV",
    rb"\x00\x00\x27\x0a": f"a shapefile: {_AS_ROAD}, or save its points as CSV",
    rb"SQLite format 3\x00": "an SQLite database or GeoPackage: save its table of reports as CSV",
    rb"Obj\x01": f"an Avro file: {_AS_TABLE}",
    rb"ARROW1\x00": f"an Arrow or Feather file: {_AS_TABLE}",
    rb"\x89HDF": f"HDF5 or NetCDF: {_AS_TABLE}",
    rb"MATLAB \d": f"a MATLAB file: {_AS_TABLE}",
    rb"%PDF-": "a PDF: ask its source for the table as CSV",
    rb"(?s)[\x0c\x0e].{7}\.FIT": "a Garmin FIT file: convert it to GPX, as GPSBabel does",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a\x1c": "a packet capture: decode its BSMs with an ODE",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "packed with 7-Zip, RAR or Zstandard: unpack it",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive: unpack it",
}
_TEXT = {
    rb"\s*\$VISION": "a Vissim record (.fzp): keep one link's rows and the header that follows "
    "$VEHICLE:, and give --column time=SIMSEC --column vehicle=NO and the units",
    rb"(?:[^\n]*\n){0,3}[^\n]{0,40}\$G[A-Z](?:RMC|GGA|GSA|GSV|GLL|VTG|TXT),": "an NMEA log: "
    "convert it to GPX, as with gpsbabel -i nmea -f LOG -o gpx -F run.gpx",
}
_XML = {
    "kml": f"KML: {_AS_ROAD}, or save its track as GPX",
    "osm": f"an OpenStreetMap export: {_AS_ROAD}",
    "TrainingCenterDatabase": "a Garmin TCX file: convert it to GPX, as GPSBabel does",
    "d2LogicalModel": "DATEX II: save its measurements as a table, with each site's position",
    "html": "a web page, as a failed download leaves: download the file again",
    "Workbook": "an Excel 2003 XML sheet: save it as .xlsx or CSV",
}


def _binary(content: Content) -> str:
    return next((what for mark, what in _BINARY.items() if re.match(mark, content.source.head)), "")


def _text(content: Content) -> str:
    if (root := root_tag(content.start)) is not None:
        return _XML.get(root, "")
    if content.options.format or content.options.column or content.start.lstrip()[:1] in b"{[":
        return ""
    return next((what for mark, what in _TEXT.items() if re.match(mark, content.start[:999])), "")


def _refuse(content: Content) -> NoReturn:
    raise content.report.error(f"it is {_binary(content) or _text(content)}")


FORMATS = [
    FileFormat(lambda content: bool(_binary(content)), _refuse, binary=True),
    FileFormat(lambda content: bool(_text(content)), _refuse),
]
