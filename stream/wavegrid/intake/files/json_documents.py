"""The JSON objects in a file: one a line, in a list, or written out over many lines."""

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson
from pydantic_core import from_json

from wavegrid.intake.files.lines import line_blocks
from wavegrid.intake.files.read_log import ReadLog

MAX_DOCUMENT_CHARS = 16 << 20

Documents = Iterator[tuple[int, dict[str, Any]]]
"""JSON objects, each with the line on which it starts."""

# Also a comment, or the fence of a block that was copied from a page.
_BETWEEN = re.compile(r"(?:[\s,\[\]]+|(?://|```)[^\n]*\n|```$)*")
_BROKEN = object()
_A_LINE_OF_JSON = re.compile(rb'^\{\s*".*\}[ \t]*$', re.MULTILINE)


def is_json(start: bytes) -> bool:
    """Whether the text is JSON. A truncated log may begin in the middle of a line."""
    opens = re.match(rb"\s*(?:(?://|```)[^\n]*\n\s*)?(\{|\[\s*[\[\]{])", start)
    return bool(opens or _A_LINE_OF_JSON.match(start, start.find(b"\n") + 1))


def read_documents(pieces: Iterator[bytes], report: ReadLog) -> Documents:
    first = next(pieces, b"")
    pieces = itertools.chain([first], pieces)
    by_line = not first.lstrip().startswith(b"[") and any(
        _A_LINE_OF_JSON.match(line) for line in first.lstrip().split(b"\n", 2)[:-1]
    )
    for line, document in (_lines if by_line else _stream)(pieces, report):
        features = document.get("features") if isinstance(document, dict) else None
        for each in features if isinstance(features, list) else [document]:
            report.rows += 1
            if isinstance(each, dict):
                yield line, each
            else:
                report.reject("not_json" if each is _BROKEN else "not_an_object", line)


def _parsed(text: str | bytes) -> Any:
    """Parses JSON, also with NaN and Infinity, which many encoders write."""
    with suppress(ValueError):
        return orjson.loads(text)
    with suppress(ValueError):
        return from_json(text, allow_inf_nan=True)
    return _BROKEN


def _lines(pieces: Iterator[bytes], report: ReadLog) -> Iterator[tuple[int, Any]]:
    texts = (text for block in line_blocks(pieces, report) for text in block.split(b"\n")[:-1])
    for line, text in enumerate(texts, 1):
        if text := text.strip().removeprefix(b"\xef\xbb\xbf").removesuffix(b","):
            yield line, _parsed(text)


def _stream(pieces: Iterator[bytes], report: ReadLog) -> Iterator[tuple[int, Any]]:
    """The standard decoder finds where each value ends. The stricter one then reads it."""
    decoder, text, start, line = json.JSONDecoder(parse_int=str), "", 0, 1
    while True:
        gap = _BETWEEN.match(text, start)
        line += gap[0].count("\n") if gap else 0
        start = gap.end() if gap else start
        try:
            end = decoder.raw_decode(text, start)[1]
        except RecursionError:
            raise report.error(f"the JSON at line {line} is nested too deeply") from None
        except json.JSONDecodeError as error:
            piece = next(pieces, None)
            if piece is None and start == len(text):
                return
            if piece is None or len(text) - start > MAX_DOCUMENT_CHARS:
                at = line + text.count("\n", start, error.pos)
                cause = error.msg if piece is None else f"or is over {MAX_DOCUMENT_CHARS:,} bytes"
                raise report.error(f"line {at} is not valid JSON ({cause})") from None
            text, start = text[start:] + piece.decode(), 0
            continue
        yield line, _parsed(text[start:end])
        line, start = line + text.count("\n", start, end), end
