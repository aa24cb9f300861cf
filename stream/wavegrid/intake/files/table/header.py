"""Finds a text table's header and separator, below any title lines."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from wavegrid.intake.files.table.columns import UNIT_WORDS, squash

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
MAX_TITLE_LINES = 100
MAX_HEADER_CHARS = 50_000

_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|NA|")


@dataclass(frozen=True, slots=True)
class Header:
    names: list[str]
    """Empty strings where the table has no header."""
    separator: str
    first_row: int
    """How many lines stand above the data."""


def split(line: str, separator: str) -> list[str]:
    if separator == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_header(lines: list[str], score: Callable[[list[str]], int]) -> Header | None:
    """The line above the data whose cells `score` highest: it counts the names that it knows."""
    best: tuple[int, Header] | None = None
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        if len(line) > MAX_HEADER_CHARS:
            continue
        rows = {separator: split(line.lstrip("#"), separator) for separator in SEPARATORS}
        # A title's words are no header, and nor are the words of a header that has commas.
        if any(len(cells) > 2 for separator, cells in rows.items() if separator != " "):
            del rows[" "]
        for separator, cells in rows.items():
            names = [cell.strip() for cell in cells]
            if len(names) < 2:
                continue
            points = 2 * score(names) - (separator == " ")
            if points > (best[0] if best else 0):
                best = points, Header(names, separator, number + 1)
            elif _all_numbers(names) and not line.startswith("#"):
                return _with_units(best[1], lines) if best else _headless(rows, number)
    return _with_units(best[1], lines) if best else None


def _all_numbers(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 2 and all(_NUMBER.fullmatch(cell) for cell in cells)


def _headless(rows: dict[str, list[str]], number: int) -> Header:
    numeric = [s for s, cells in rows.items() if _all_numbers([cell.strip() for cell in cells])]
    return Header([""] * len(rows[numeric[0]]), numeric[0], number)


def _with_units(header: Header, lines: list[str]) -> Header:
    """Joins a row of units under the header to the names above it."""
    below = split(lines[header.first_row], header.separator) if lines[header.first_row :] else []
    units = [cell.strip() if squash(cell) in UNIT_WORDS else "" for cell in below]
    if len(below) != len(header.names) or not any(units) or re.search(r"\d", "".join(below)):
        return header
    names = [
        name if not unit or _has_unit(name) else f"{name} {unit}"
        for name, unit in zip(header.names, units, strict=True)
    ]
    return Header(names, header.separator, header.first_row + 1)


def _has_unit(name: str) -> bool:
    words = re.findall(r"[^\W_]+", name.casefold())
    return any("".join(words[start:]) in UNIT_WORDS for start in range(1, len(words)))
