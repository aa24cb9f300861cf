"""A stream of text in any encoding, as blocks of UTF-8 with `\\n` line ends."""

import codecs
from collections.abc import Iterable, Iterator

from wavegrid.intake.files.read_log import ReadLog
from wavegrid.intake.files.source import Source
from wavegrid.model.text import FALLBACK, marked_encoding, printable

PIECE_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20


def utf8_pieces(source: Source, encoding: str | None, report: ReadLog) -> Iterator[bytes]:
    """Pieces that end on a whole character, but anywhere in a line."""
    marked = marked_encoding(source.head)
    name = marked or encoding or "utf-8"
    try:
        b"".decode(name) + "a".encode(name).decode(name)
        decoder = codecs.getincrementaldecoder(name)()
    except (LookupError, ValueError):
        raise report.error(f"--encoding {printable(name)} is not a text encoding") from None
    if not name.startswith("utf-8"):
        report.note(f"text in {name}")
    ended_in_return, first = False, True
    while True:
        data = source.read(PIECE_BYTES)
        piece = data
        if first or not (name.startswith("utf-8") and data.isascii() and not decoder.getstate()[0]):
            piece = _decode(decoder, data, name, report).encode(errors="replace")
        if ended_in_return:
            piece = piece.removeprefix(b"\n")
        ended_in_return, first = piece.endswith(b"\r"), False
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if piece:
            yield piece
        if not data:
            return


def _decode(decoder: codecs.IncrementalDecoder, data: bytes, name: str, report: ReadLog) -> str:
    state = decoder.getstate()
    try:
        return decoder.decode(data, final=not data)
    except UnicodeError:
        if not name.startswith("utf-8"):
            raise report.error(f"it is not valid {name} text: check --encoding") from None
    report.warn("text that is not UTF-8 is read as Windows-1252: name another with --encoding")
    decoder.setstate(state)
    decoder.errors = FALLBACK
    return decoder.decode(data, final=not data)


def line_blocks(pieces: Iterable[bytes], report: ReadLog) -> Iterator[bytes]:
    """Blocks of whole lines, each ending in a line break."""
    rest, lines = b"", 0
    for piece in pieces:
        end = piece.find(b"\n")
        if len(rest) + (len(piece) if end < 0 else end) > MAX_LINE_BYTES:
            raise report.error(f"line {lines + 1} is over the limit of {MAX_LINE_BYTES:,} bytes")
        cut = piece.rfind(b"\n") + 1
        if cut:
            yield rest + piece[:cut]
            rest, lines = b"", lines + piece.count(b"\n")
        rest += piece[cut:]
    # Editors of the DOS era end a file with Ctrl-Z.
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest + b"\n"
