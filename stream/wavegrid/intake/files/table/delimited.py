"""A text table, read a block at a time: by Arrow where the block is regular, else by line."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from wavegrid.intake.files.lines import line_blocks
from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.table.chunk import Chunk
from wavegrid.intake.files.table.header import MAX_TITLE_LINES, SEPARATORS, find_header, split
from wavegrid.model.text import printable

MAX_LINES_IN_A_ROW = 8
"""A quote that is still open after this many lines is a stray one."""


class DelimitedTable:
    def __init__(
        self,
        pieces: Iterable[bytes],
        score: Callable[[list[str]], int],
        report: ReadLog,
        remedy: str = "name them with --column, as in --column time=T --column speed=VEL",
    ) -> None:
        self._report = report
        self.extra_fields_allowed = False
        blocks = line_blocks(pieces, report)
        first = next(blocks, b"")
        top = first.split(b"\n", MAX_TITLE_LINES + 1)[:-1]
        lines = [line.decode() for line in top]
        header = find_header(lines, score)
        if header is None:
            text = next((line for line in lines if line.strip()), "")
            if not text:
                raise report.error("it is empty")
            if b"\x00" in first[:1000]:
                raise report.error("it is binary, and of no format that is read")
            raise report.error(
                f"no known column is in its header, '{printable(text, 100)}': {remedy}"
            )
        self.header, self.separator = header.names, header.separator
        if self.separator != ",":
            report.note(f"fields separated by {SEPARATORS[self.separator]}")
        self.line = header.first_row + 1
        above = sum(len(line) + 1 for line in top[: header.first_row])
        self._blocks = itertools.chain([first[above:]], blocks)

    def chunks(self, columns: Mapping[str, int]) -> Iterator[Chunk]:
        for block in _with_closed_quotes(self._blocks):
            lines = np.arange(self.line, self.line + block.count(b"\n"))
            self.line += len(lines)
            if not block or block.isspace():
                continue
            if self.separator == " ":
                block = _single_spaced(block)
            chunk = self._regular(block, lines, columns) or self._ragged(block, lines, columns)
            chunk = _without_empty_rows(chunk)
            self._report.rows += len(chunk)
            if len(chunk):
                yield chunk

    def _regular(self, block: bytes, lines: np.ndarray, columns: Mapping[str, int]) -> Chunk | None:
        if self.separator != " " and b'"' in block and f'{self.separator} "'.encode() in block:
            return None
        names = [str(index) for index in range(len(self.header))]
        wanted = sorted({names[index] for index in columns.values()})
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(block) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        return Chunk({role: table[str(i)].combine_chunks() for role, i in columns.items()}, lines)

    def _ragged(self, block: bytes, lines: np.ndarray, columns: Mapping[str, int]) -> Chunk:
        least, most = max(columns.values()) + 1, len(self.header)
        rows, kept, wrong, example = [], [], [], ""
        for index, text in _records(block.decode().split("\n")[:-1], self.separator, most):
            cells = split(text, self.separator)
            spills = not self.extra_fields_allowed and "".join(cells[most:]).strip()
            if len(cells) >= least and not spills:
                rows.append(cells)
                kept.append(index)
            elif "".join(cells).strip() and not text.startswith(("#", "```")):
                wrong.append(index)
                example = example or text
        self._report.rows += len(wrong)
        self._report.reject("wrong_number_of_fields", lines[wrong], example)
        return Chunk(
            {role: pa.array([row[i] for row in rows], pa.string()) for role, i in columns.items()},
            lines[kept],
        )


def _records(lines: list[str], separator: str, fields: int) -> Iterator[tuple[int, str]]:
    """Joins the lines of a quoted field. A stray quote costs only its own line."""
    index = 0
    while index < len(lines):
        start, text = index, lines[index]
        if text.count('"') % 2:
            for end in range(start + 1, min(start + MAX_LINES_IN_A_ROW, len(lines))):
                if len(lines[end].split(separator)) >= fields <= len(text.split(separator)):
                    break
                if lines[end].count('"') % 2:
                    joined = "\n".join(lines[start : end + 1])
                    if len(split(joined, separator)) == fields:
                        text, index = joined, end
                    break
        yield start, text
        index += 1


def _with_closed_quotes(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Moves a row that a block's end has cut inside its quotes to the next block."""
    rest = b""
    for block in blocks:
        block, rest = rest + block, b""
        quote = block.rfind(b'"')
        near_end = quote >= 0 and block.count(b"\n", quote) < MAX_LINES_IN_A_ROW
        if near_end and block.count(b'"') % 2:
            start = block.rfind(b"\n", 0, quote) + 1
            block, rest = block[:start], block[start:]
        yield block
    yield rest


def _single_spaced(block: bytes) -> bytes:
    text = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    space, newline = ord(" "), ord("\n")
    before = np.concatenate([np.array([newline], np.uint8), text[:-1]])
    kept = text[(text != space) | ((before != space) & (before != newline))]
    return kept.tobytes().replace(b" \n", b"\n")


def _without_empty_rows(chunk: Chunk) -> Chunk:
    empty = np.ones(len(chunk), bool)
    for cells in chunk.cells.values():
        lengths = pc.binary_length(pc.utf8_trim_whitespace(cells))
        empty &= lengths.to_numpy() == 0
        if not empty.any():
            return chunk
    return chunk[~empty]
