"""The log of reading one file: its format, notes, warnings and unused rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

LINES_PER_FILE = 1 << 40
"""Among several files, a row is identified by its file's index times this, plus its line."""
MAX_REJECTED = 1_000_000
"""Beyond this, reading continues only while at least 1% of the rows are valid."""


@dataclass(slots=True)
class ReadLog:
    """Every row read is usable, in `rejected` or in `left_out`."""

    name: str
    format: str = ""
    rows: int = 0
    speed_factor: float = 1.0
    """The factor that converted the file's speeds to km/h."""
    exact_headings: bool = False
    stamped_at_start: bool = False
    """Whether the file's times are the starts of its intervals, and not their middles."""
    counts_per_interval: bool = False
    counts_per_lane: bool = False
    speeds_from_counts: bool = False
    """These three are the conversions that a table's counts need after all rows are read."""
    columns: dict[str, str] = field(default_factory=dict)
    """The name of each role's column, in a plain table."""
    origin_m: float | None = None
    """The position that became 0, if it was chosen from the data."""
    time_unit: str | None = None
    date_order: str | None = None
    local_times: bool = False
    inside_list: bool = False
    holds_bsms: bool = False
    """These five are needed to write a configuration for the same feed."""
    delays_s: list[float] = field(default_factory=list)
    """The delays of the first BSMs. Not used as arrivals: a log may be uploaded days later."""
    notes: list[str] = field(default_factory=list)
    """How the file was read: its units, and each choice that was made."""
    warnings: list[str] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)
    """Rows that cannot be used, by reason."""
    left_out: Counter[str] = field(default_factory=Counter)
    """Valid rows that are not wanted: another lane or road, a duplicate, another message type."""
    examples: dict[str, str] = field(default_factory=dict)
    _lines: list[tuple[str, NDArray[np.int64]]] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def reject(self, reason: str, lines: ArrayLike, value: str = "") -> None:
        """Records rejected lines. `value` is the content of the first, as an example."""
        numbers = np.array(lines, np.int64, ndmin=1)
        if len(numbers):
            self.rejected[reason] += len(numbers)
            self._lines.append((reason, numbers))
            shown = f": '{printable(value)}'" if value else ""
            self.examples.setdefault(reason, f"line {numbers[0]}{shown}")
            if self.rejected.total() > max(MAX_REJECTED, 0.99 * self.rows):
                raise self.error(f"reading gives up after {self._commonest()}")

    def leave_out(self, reason: str, rows: int | np.integer) -> None:
        if rows:
            self.left_out[reason] += int(rows)

    def rejected_lines(self) -> Iterator[tuple[int, str]]:
        for reason, lines in self._lines:
            yield from ((line, reason) for line in lines.tolist())

    def error(self, text: str) -> WavegridError:
        return WavegridError(f"{self.name}: {text}")

    @contextmanager
    def translating(self, kinds: tuple[type[Exception], ...], template: str) -> Iterator[None]:
        """Raises a library's exception as this file's error, with its text in place of `{}`."""
        try:
            yield
        except WavegridError:
            raise
        except kinds as error:
            raise self.error(template.format(printable(str(error), 200))) from None

    def why_nothing_is_usable(self) -> WavegridError:
        if not self.rows:
            return self.error("it has no rows of data")
        advice = "".join(f"; {warning}" for warning in self.warnings)
        return self.error(f"no row is usable: {self._commonest()}{advice}")

    def _commonest(self) -> str:
        return ", ".join(
            f"{count:,} {reason}"
            + (f" ({self.examples[reason]})" if reason in self.examples else "")
            for reason, count in (self.rejected + self.left_out).most_common(3)
        )


def listed(names: Iterable[object], most: int = 12) -> str:
    """A user's names, safe and short enough for one line."""
    shown = [printable(str(name)) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
