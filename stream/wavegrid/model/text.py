"""Decodes text with a byte-order mark, in UTF-16 or in a Windows code page."""

import codecs
import logging
from pathlib import Path

from wavegrid.model.errors import WavegridError

MAX_TEXT_BYTES = 64 << 20
FALLBACK = "wavegrid.windows-1252"
"""An error handler: a byte that is not UTF-8 is read in the Western Windows code page."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _as_windows_1252)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes indicate, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A whole file, with `\\n` line ends. A guess at a code page is logged as a warning."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise WavegridError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise WavegridError(f"{path} is over the limit of {max_bytes:,} bytes")
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise WavegridError(f"{path} is damaged {encoding} text: save it as UTF-8") from None
        logging.getLogger("wavegrid").warning(
            "%s, line %d is not UTF-8, and is read as Windows-1252: save it as UTF-8",
            path,
            data.count(b"\n", 0, error.start) + 1,
        )
        text = data.decode(encoding, FALLBACK)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str, limit: int = 60) -> str:
    """A user's text cut short, and with its control characters spelt out, for a terminal."""
    shown = text if len(text) <= limit else text[: limit - 3] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shown)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"
