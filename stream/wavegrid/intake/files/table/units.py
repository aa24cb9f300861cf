"""The units of a table's positions and speeds: from a flag, a column's name, or each row."""

import numpy as np
import pyarrow.compute as pc

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk
from wavegrid.intake.files.table.columns import Column, unit_column, unit_in_cell, unit_named
from wavegrid.intake.files.table.names import encode
from wavegrid.intake.files.table.numbers import converted
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats
from wavegrid.model.text import printable
from wavegrid.model.units import KMH, METRES

_FACTORS = {"position": METRES, "speed": KMH}


class NoSpeedUnit(WavegridError):
    """The unit of speed is in neither a flag nor the table."""


class UnitConverter:
    def __init__(
        self, header: list[str], columns: dict[str, Column], options: ReadOptions, report: ReadLog
    ) -> None:
        self._report = report
        self._units: dict[str, str] = {}
        self._names = {role: printable(columns[role].name) for role in _FACTORS if role in columns}
        self.unit_columns: dict[str, int] = {}
        """The columns that give each row's unit. They must be in the chunks."""
        unnamed = []
        for role in self._names:
            given = options.speed_unit if role == "speed" else options.position_unit
            if unit := given or columns[role].unit:
                self._units[role] = unit
                self._record(role, unit)
            elif (index := unit_column(header, columns[role])) is not None:
                self.unit_columns[f"{role} unit"] = index
            else:
                unnamed.append(role)
        if unnamed:
            names = " or ".join(self._names[role] for role in unnamed)
            cause = f"no unit is named for {names}: give {' and '.join(map(_flag, unnamed))}"
            only_speed = unnamed == ["speed"]
            raise NoSpeedUnit(f"{report.name}: {cause}") if only_speed else report.error(cause)

    def _record(self, role: str, unit: str) -> None:
        self._report.note(f"{role} from {self._names[role]}, in {unit}")
        if role == "speed":
            self._report.speed_factor = KMH[unit]

    def without_units(self, chunk: Chunk) -> Chunk:
        """Strips the column's unit from its values. A value in another unit stays unreadable."""
        cells = dict(chunk.cells)
        for role, unit in self._units.items():
            written = unit_in_cell(role, str(cells[role][0])) if len(chunk) else None
            if written and written[0] == unit:
                cells[role] = pc.replace_substring_regex(cells[role], rf"{written[1]}\s*$", "")
        return Chunk(cells, chunk.lines)

    def convert(self, chunk: Chunk, values: dict[str, Floats]) -> dict[str, Floats]:
        """Positions in metres and speeds in km/h. A row with no known unit gets NaN."""
        return {
            role: converted(values[role], _FACTORS[role][self._units[role]])
            if role in self._units
            else self._by_row(role, chunk, values[role])
            for role in self._names
        }

    def _by_row(self, role: str, chunk: Chunk, values: Floats) -> Floats:
        codes, texts = encode(chunk.cells[f"{role} unit"], str.strip)
        units = [unit_named(role, text) for text in texts]
        for unit in dict.fromkeys(filter(None, units)):
            self._record(role, unit)
        factors = np.array([_FACTORS[role][unit] if unit else np.nan for unit in units])[codes]
        if len(unknown := codes[np.isnan(factors) & np.isfinite(values)]):
            text = printable(texts[unknown[0]])
            self._report.warn(f"the {role} unit '{text}' is not known: give {_flag(role)}")
        with np.errstate(all="ignore"):
            return np.round(values * factors, 6)


def _flag(role: str) -> str:
    return f"--{role}-unit ({', '.join(_FACTORS[role])})"
