"""The flags of every command that reads a file of probes.

@with_file_options()
def estimate(file: Path, *, file_options: ReadOptions) -> None:
    reading = read_probes(file, file_options)
"""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from wavegrid.intake.files.options import ReadOptions

Command = Callable[..., None]

ProbePath = Annotated[Path, typer.Argument(help="Probes in any supported format, or - for stdin.")]
LengthFlag = Annotated[
    float | None, typer.Option(help="Length of the road.  [default: the data's extent]")
]
CellFlag = Annotated[
    float | None, typer.Option(help="Length of a cell.  [default: to suit the road's length]")
]

_TYPES = {"column": list[str] | None}
_HELP = {
    "road": "The road to match GPS reports to: GeoJSON, OSM, shapefile, GeoPackage, KML or CSV.",
    "road_name": "Which carriageway, by its name or as in eastbound.  [default: the probes']",
    "max_offset_m": "Furthest that a GPS report may be from the line.  [default: 15]",
    "reverse": "The road's line, or the file's positions, run against the traffic.",
    "origin_m": "The position, in metres, that becomes 0.",
    "site": "Which site, segment or SUMO edges, where the file holds several.",
    "period": "Which NGSIM recording period, from 1.  [default: all]",
    "lane": "Which lanes, such as 2 or 1,2,3.  [default: all]",
    "direction": "Which direction of travel, where the file holds several.",
    "share": "Share of the vehicles to draw: 0.05 is 5%.",
    "seed": "Seed of that draw.",
    "detectors": "The rows come from fixed detectors, not vehicles.",
    "column": "Names a column, as in speed=VEL. Can be repeated.",
    "speed_unit": "Unit of the speeds.",
    "position_unit": "Unit of the positions.",
    "time_unit": "Unit of times that are numbers. excel is a spreadsheet's days.",
    "date_order": "Whether 01/02/2024 has the day or the month first.",
    "timezone": "Zone of times with no offset, such as America/Denver.  [default: UTC]",
    "decimal": "The decimal mark, where 1,234 could be either.",
    "encoding": "Text encoding, such as cp1251, where it is not Unicode.",
    "member": "Which file of a zip archive.",
    "sheet": "Which sheet of an Excel workbook.",
    "stations": "A list of PeMS stations, as text or a workbook, for a file with no postmiles.",
    "format": "The table's format, in place of a guess: table, bsm, ngsim, pems or sumo.",
    "road_crs": "The road file's coordinate system, where it declares none, as in EPSG:2232.",
}


def with_file_options(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Turns a command's `file_options` parameter into one flag for each field of ReadOptions."""
    flags = [
        inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[
                _TYPES.get(field.name, field.type),
                typer.Option(f"--{field.name.replace('_', '-')}", help=_HELP[field.name]),
            ],
        )
        for field in fields(ReadOptions)
        if field.name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            options = ReadOptions(**{flag.name: values.pop(flag.name) for flag in flags})
            command(**values, file_options=options)

        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "file_options"] + flags
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
