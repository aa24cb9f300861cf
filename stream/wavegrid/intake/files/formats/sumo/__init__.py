"""Floating car data from the SUMO traffic simulator, as XML or as CSV."""

from wavegrid.intake.files.format import OWN_COLUMNS, FileFormat, TableFormat
from wavegrid.intake.files.formats.sumo.rows import is_sumo, known_names, read_sumo
from wavegrid.intake.files.formats.sumo.xml import XmlTable
from wavegrid.intake.files.table.xml import root_tag

FORMATS = [
    FileFormat(lambda content: root_tag(content.start) == "fcd-export", XmlTable),
    TableFormat(
        "sumo", is_sumo, read_sumo, known_names, (*OWN_COLUMNS, "period", "direction", "stations")
    ),
]
