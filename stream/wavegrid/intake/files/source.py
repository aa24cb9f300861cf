"""The bytes of a file or of standard input, unpacked as they are read."""

import bz2
import gzip
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from wavegrid.intake.files.read_log import ReadLog, listed
from wavegrid.model.text import printable

HEAD_BYTES = 4096
MAX_PACKING_DEPTH = 3
MAX_SPOOL_BYTES = 8 << 30
MAX_EXPANSION = 1000
"""A limit on the compression ratio, against zip bombs. Small files are exempt."""
_ANY_SIZE_BYTES = 32 << 20

Progress = Callable[[int, int], None]
"""Called with the bytes read so far, and the file's size."""

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_NOT_DATA = {".pdf", ".md", ".doc", ".docx", ".htm", ".html", ".png", ".jpg", ".tif", ".dwg"}
_READ_ERRORS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError)
UNZIP_ERRORS = (*_READ_ERRORS, RuntimeError, ValueError)
_BESIDE_A_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".shp.xml")


class Source:
    """A stream whose first bytes can be looked at before it is read."""

    def __init__(self, stream: IO[bytes], report: ReadLog, stack: ExitStack, on_disk: bool) -> None:
        self._stream, self._report, self._stack, self._on_disk = stream, report, stack, on_disk
        self.on_read: Callable[[], None] = lambda: None
        self.bytes_read = 0
        self.archive: zipfile.ZipFile | None = None
        """Set for a workbook, which is the one archive that is read as a whole."""
        self.sibling: Callable[[str], IO[bytes] | None] = lambda suffix: None
        """Opens the file of the same name with another suffix, beside it or in its archive."""
        self._unread = b""
        self.head = self._unread = self.read(HEAD_BYTES)

    def read(self, size: int) -> bytes:
        data, self._unread = self._unread[:size], self._unread[size:]
        with self._report.translating(_READ_ERRORS, "it is damaged or cut short ({})"):
            fresh = self._stream.read(size - len(data))
        self.bytes_read += len(fresh)
        self.on_read()
        return data + fresh

    @property
    def is_workbook(self) -> bool:
        return self.archive is not None

    def check_expansion(self, unpacked: int, packed: int) -> None:
        if unpacked > _ANY_SIZE_BYTES + MAX_EXPANSION * packed:
            cause = f"it unpacks to over {MAX_EXPANSION} times its size: unpack it"
            raise self._report.error(cause)

    def seekable_file(self) -> IO[bytes]:
        """Zip and Parquet are read from their end, so a stream of them is copied to disk first."""
        if self._on_disk:
            self._stream.seek(0)
            return self._stream
        spool = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while data := self.read(1 << 20):
            if spool.write(data) and spool.tell() > MAX_SPOOL_BYTES:
                raise self._report.error(f"it unpacks to over {MAX_SPOOL_BYTES >> 30} GB")
        self._stream, self._on_disk = spool, True
        return self.seekable_file()


@contextmanager
def open_source(
    path: Path,
    report: ReadLog,
    member: str | None = None,
    progress: Progress | None = None,
    remedy: str = "choose one with --member",
) -> Iterator[Source]:
    """Opens and decompresses a file, or stdin for `-`. `remedy` is for a multi-file archive."""
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        except OSError as error:
            raise report.error(f"cannot read it: {error.strerror}") from None
        on_disk = str(path) != "-" and path.is_file()
        size = path.stat().st_size if on_disk else 0
        source = outermost = Source(file, report, stack, on_disk)

        def sibling(suffix: str) -> IO[bytes] | None:
            name = _sibling(path.name, suffix, (each.name for each in path.parent.iterdir()))
            return stack.enter_context(path.with_name(name).open("rb")) if name else None

        source.sibling = sibling

        def on_read() -> None:
            source.check_expansion(source.bytes_read, size or outermost.bytes_read)
            if progress and on_disk:
                progress(file.tell(), size)

        for _ in range(MAX_PACKING_DEPTH + 1):
            source.on_read = on_read
            if (inner := _unpack(source, report, stack, member, remedy)) is None:
                yield source
                return
            source = inner
        raise report.error(f"it is packed more than {MAX_PACKING_DEPTH} deep: unpack it")


def _unpack(
    source: Source, report: ReadLog, stack: ExitStack, member: str | None, remedy: str
) -> Source | None:
    for magic, (name, opener) in _COMPRESSIONS.items():
        if source.head.startswith(magic):
            report.note(f"compressed with {name}")
            return Source(stack.enter_context(opener(source)), report, stack, on_disk=False)
    if not source.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with report.translating(UNZIP_ERRORS, "cannot unzip it: {}"):
        archive = stack.enter_context(zipfile.ZipFile(source.seekable_file()))
        if "xl/workbook.xml" in (names := archive.namelist()):
            source.archive = archive
            return None
        name = _choose_member(names, member, report, remedy)
        report.note(f"{printable(name, 120)} in a zip archive")
        stream = stack.enter_context(archive.open(name))

    def sibling(suffix: str) -> IO[bytes] | None:
        other = _sibling(name, suffix, names)
        return stack.enter_context(archive.open(other)) if other else None

    inner = Source(stream, report, stack, on_disk=False)
    inner.sibling = sibling
    return inner


def _sibling(name: str, suffix: str, names: Iterable[str]) -> str | None:
    wanted = (name.rpartition(".")[0] + suffix).casefold()
    return next((each for each in names if each.casefold() == wanted), None)


def _choose_member(names: list[str], wanted: str | None, report: ReadLog, remedy: str) -> str:
    if {"xl/workbook.bin", "content.xml"} & set(names):
        raise report.error("it is an OpenDocument or binary workbook: save it as .xlsx or CSV")
    files = [
        name
        for name in names
        if not name.endswith("/")
        and not (path := PurePosixPath(name.lower())).name.startswith((".", "readme", "licen"))
        and path.suffix not in _NOT_DATA
        and not name.lower().endswith(_BESIDE_A_SHAPEFILE)
    ]
    chosen = [name for name in names if name == wanted] or [
        name for name in files if wanted and wanted.casefold() in name.casefold()
    ]
    if len(chosen) == 1 or (len(files) == 1 and not chosen):
        return (chosen or files)[0]
    if not files:
        raise report.error("the archive holds no data file")
    raise report.error(f"the archive holds {listed(chosen or files)}: {remedy}")
