"""XML, walked a piece at a time, within limits."""

import re
from collections.abc import Iterator
from typing import Any, NoReturn
from xml.parsers import expat

from wavegrid.intake.files.read_log import ReadLog

MAX_DEPTH = 32
MAX_TAG_BYTES = 2 << 20


def root_tag(start: bytes) -> str | None:
    """Without its namespace's prefix. None for text that is not XML."""
    if not re.match(rb"\s*<[?!a-zA-Z]", start):
        return None
    for tag in re.finditer(rb"<!--(?s:.*?)(?:-->|\Z)|<(?:[\w.-]+:)?([a-zA-Z][\w.-]*)", start):
        if tag[1]:
            return tag[1].decode()
    return ""


class XmlWalk:
    """A streaming XML parser. It refuses a DOCTYPE, and so all entities and outside references."""

    def __init__(self, report: ReadLog) -> None:
        self.report = report
        self.path: list[str] = []
        """The open elements, in lower case and without their namespaces' prefixes."""
        # The pieces are UTF-8 by now, whatever the file declares.
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        """Called with the element already in `path`."""

    def closed(self, tag: str) -> None:
        """Called with the element no longer in `path`."""

    def walk(self, pieces: Iterator[bytes], *, whole: bool = False) -> Iterator[None]:
        """Pauses after each piece. Unless it must be `whole`, a file may be cut short."""
        fed = 0
        for piece in pieces:
            piece = piece if fed else piece.lstrip()
            try:
                self.parser.Parse(piece)
            except expat.ExpatError as error:
                raise self.report.error(f"it is not valid XML: {error}") from None
            fed += len(piece)
            if fed - self.parser.CurrentByteIndex > MAX_TAG_BYTES:
                raise self.report.error(f"a tag is over the limit of {MAX_TAG_BYTES:,} bytes")
            yield
        try:
            self.parser.Parse(b"", True)
        except expat.ExpatError:
            if whole:
                raise self.report.error("its XML is cut short") from None
            self.report.warn("the XML is cut short: it is read up to there")
        yield

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.path.append(tag := tag.rpartition(":")[2].lower())
        if len(self.path) > MAX_DEPTH:
            raise self.report.error(f"its XML is nested more than {MAX_DEPTH} deep")
        self.opened(tag, attributes)

    def _end(self, _: str) -> None:
        self.closed(self.path.pop())

    def _refuse_doctype(self, *_: Any) -> NoReturn:
        raise self.report.error("its XML has a DOCTYPE, which is not read: remove it")
