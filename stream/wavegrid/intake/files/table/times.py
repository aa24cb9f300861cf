"""Parses a table's column of times: numbers in some unit, or dates and times as text."""

import re
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wavegrid.intake.files.options import ReadOptions
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Cells, Chunk
from wavegrid.intake.files.table.columns import Column
from wavegrid.intake.files.table.names import encode
from wavegrid.intake.files.table.numbers import is_text
from wavegrid.intake.timestamps import date_orders, epoch_unit, find_zone, read_stamp, to_seconds
from wavegrid.model.probes import Floats
from wavegrid.model.text import printable

_DAY_S = 86_400


class TimeParser:
    def __init__(
        self,
        column: Column,
        options: ReadOptions,
        report: ReadLog,
        like: "TimeParser | None" = None,
        role: str = "time",
        *,
        month_first: bool = False,
    ) -> None:
        """A column of arrivals takes its default unit and date order from the column `like`.

        `month_first` is for a format whose source writes 01/02/2024 for January.
        """
        self._role, self._like, self._month_first = role, like, month_first
        self._name, self._options, self._report = printable(column.name), options, report
        self._unit = column.unit if like else options.time_unit or column.unit
        self._zone = find_zone(options.timezone)
        self._order: str | None = options.date_order
        self._written: bool | None = None
        self._checked = False
        self._dates: set[str] = set()

    def are_written(self, chunk: Chunk) -> bool:
        cells = chunk.cells[self._role]
        if self._written is None and not is_text(cells):
            self._written = False
        elif self._written is None:
            sample = (cells.filter(pc.not_equal(cells, "")) if self._like else cells)[:1000]
            clocks = pc.match_substring_regex(
                sample, r"\d:\d\d|\d{8}T\d|^(19|20)\d{12}$"
            ).true_count
            counts = pc.match_substring_regex(sample, r"^[^:T]*\d[^:T]*$").true_count
            self._written = clocks >= counts if clocks or counts else None
        return bool(self._written)

    def counted(self, values: Floats, chunk: Chunk) -> Floats:
        finite = np.sort(values[np.isfinite(values)]) if not self._checked else ()
        if len(finite):
            self._infer_unit(float(finite[len(finite) // 2]))
        with np.errstate(all="ignore"):
            time_s = to_seconds(values, self._unit or "s")
        if "date" in chunk.cells and (time_s <= _DAY_S).all() and len(self._dates) < 2:
            self._dates.update(filter(None, encode(chunk.cells["date"], str.strip)[1]))
            if len(self._dates) > 1:
                self._report.warn(f"{self._name} stays within a day, but the rows' dates differ")
        return time_s

    def _infer_unit(self, typical: float) -> None:
        by_size = epoch_unit(typical)
        if self._like and self._options.time_unit and self._unit != self._like._unit:
            self._unit = by_size or self._unit or self._like._unit
        elif self._like:
            self._unit = self._unit or by_size or self._like._unit
        if self._unit is None and by_size is None:
            raise self._report.error(
                f"column {self._name} names no unit, and {typical:g} is no Unix time: "
                "give --time-unit s, ms, min, h or excel"
            )
        if self._unit == "s" and by_size not in (None, "s") and not self._options.time_unit:
            raise self._report.error(
                f"column {self._name} is in seconds by its name, but {typical:.0f} is a Unix "
                f"time in {by_size}: give --time-unit {by_size}"
            )
        self._unit, self._checked = self._unit or by_size, True
        self._report.note(f"{self._role} from {self._name}, in {self._unit}")
        if self._role == "time":
            self._report.time_unit = self._unit

    def written(self, chunk: Chunk) -> Floats:
        self._report.note(f"{self._role} from {self._name}, written out")
        cells = pc.utf8_trim_whitespace(pc.cast(chunk.cells[self._role], pa.string()))
        if "date" in chunk.cells:
            codes, spellings = encode(chunk.cells["date"], _plain_date)
            dates = pa.array(spellings, pa.string()).take(codes)
            clock_only = pc.match_substring_regex(cells, r"^\d\d?:")
            cells = pc.if_else(clock_only, pc.binary_join_element_wise(dates, cells, " "), cells)
        cells = pc.replace_substring_regex(
            cells, r"^(\d{4})(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"
        )
        try:
            micros = pc.cast(pc.cast(cells, pa.timestamp("us", "UTC")), pa.int64())
            return np.asarray(micros.to_numpy(zero_copy_only=False) / 1e6)
        except pa.ArrowInvalid:
            return self._one_by_one(cells, chunk)

    def _one_by_one(self, cells: Cells, chunk: Chunk) -> Floats:
        codes, texts = encode(cells, str)
        if self._like:
            self._order = self._order or self._like._order
        if self._order is None:
            self._infer_order(texts, codes, chunk)
        stamps = [read_stamp(text, self._zone, self._order) for text in texts]
        if not all(stamp.has_date for stamp in stamps):
            self._report.note("times with no date count from midnight")
        elif not all(stamp.has_offset for stamp in stamps):
            flag = "" if self._options.timezone else " (see --timezone)"
            self._report.note(f"times with no offset are in {self._zone}{flag}")
            self._report.local_times |= self._role == "time"
        if self._role == "time":
            self._report.date_order = self._order
        return np.array([stamp.time_s for stamp in stamps])[codes]

    def _infer_order(self, texts: list[str], codes: np.ndarray, chunk: Chunk) -> None:
        fits = {index: fit for index, text in enumerate(texts) if (fit := date_orders(text))}
        ambiguous = [i for i in fits if np.isnan(read_stamp(texts[i]).time_s)]
        if not ambiguous:
            return
        possible = set.intersection(*fits.values())
        if len(possible) == 2 and self._month_first and "/" in texts[ambiguous[0]]:
            possible = {"mdy"}
            self._report.warn(
                f"'{printable(texts[ambiguous[0]])}' is read with the month first, as this format "
                "has it: if it was saved with the day first, give --date-order dmy"
            )
        if len(possible) != 1:
            line = chunk.lines[np.argmax(codes == ambiguous[0])]
            raise self._report.error(
                f"line {line}: '{printable(texts[ambiguous[0]])}' may have the day or the month "
                "first: give --date-order dmy or --date-order mdy"
            )
        self._order = possible.pop()
        self._report.note(f"dates have the {'day' if self._order == 'dmy' else 'month'} first")


def _plain_date(cell: str) -> str:
    """Also from 20240325, a spreadsheet's count of days, or a date with midnight after it."""
    text = re.sub(r"[T ]0?0:00(:00(\.0+)?)?$", "", cell.strip())
    if re.fullmatch(r"[0-9]{8}", text):
        return f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"[3-7][0-9]{4}", text):
        return f"{datetime.fromtimestamp(to_seconds(int(text), 'excel'), UTC):%Y-%m-%d}"
    return text
