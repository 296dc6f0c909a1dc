"""A file or a pipe as lines of text, from the start as often as needed and in constant memory."""

import codecs
import gzip
import io
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.ingest.rejection import Reason, Rejected

# UTF-32's mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman"),
    *("cp932", "gbk", "cp950", "cp949"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\xfd7zX": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"BZh9": "compressed with bzip2",
}


class Line(NamedTuple):
    number: int
    text: str


class TextFile:
    """`path` may be "-". `names`, which the file should hold, tell its code page."""

    def __init__(self, path: str, encoding: str | None, names: Iterable[str], longest: int) -> None:
        self.name = "stdin" if path == "-" else path
        self.suffixes = [suffix.lower() for suffix in Path(path).suffixes]
        self.code_page: str | None = None
        """What lines that are not UTF-8 were read as."""
        self._encoding = encoding
        self._names = [name.casefold() for name in names if not name.isascii()]
        self._longest = longest
        self._open_files = ExitStack()
        try:
            self._file = io.FileIO(sys.stdin.fileno() if path == "-" else path, closefd=path != "-")
        except OSError as error:
            raise ConfigError(f"cannot read {path}: {error.strerror}") from None
        self._open_files.enter_context(self._file)
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._spool = None
        if self.size is None:
            self._spool = self._open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._pass = _Pass(self._file, self._spool, keep=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()

    @property
    def position(self) -> int:
        return self._pass.position

    def lines(self, *, last_time: bool = False) -> Iterator[tuple[int, str | Rejected]]:
        """Each line with its number. Bytes that are not UTF-8 stay escaped, for `legible`."""
        self._pass = _Pass(self._file, self._spool, keep=not last_time)
        number = 0
        try:
            text = self._as_text(io.BufferedReader(self._pass, 2**16))
            while line := text.readline(self._longest):
                number += 1
                if len(line) < self._longest or line[-1] == "\n":
                    yield number, line.rstrip("\n\x1a")  # DOS ends a file with Ctrl-Z
                    continue
                while line and line[-1] != "\n":
                    line = text.readline(self._longest)
                yield number, Rejected(Reason.TOO_LARGE, "the line is past limits.payload_bytes")
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            if last_time or not number:
                raise Failure(f"cannot read {self.name} after line {number}: {error}") from None

    def first_lines(self) -> Iterator[Line]:
        """The lines that hold something, for a look ahead."""
        for number, line in self.lines():
            if isinstance(line, str) and line.strip():
                yield Line(number, self.legible(line))

    def legible(self, line: str) -> str:
        if line.isascii():
            return line
        line = line.lstrip("\ufeff")  # also where files were concatenated
        content = line.encode(errors="surrogateescape")
        try:
            return content.decode()
        except UnicodeDecodeError:
            self.code_page = self.code_page or max(
                _CODE_PAGES,
                key=lambda page: sum(
                    name in content.decode(page, "replace").casefold() for name in self._names
                ),
            )
            return content.decode(self.code_page, "backslashreplace")

    def _as_text(self, binary: Any) -> io.TextIOWrapper:
        if binary.peek(2).startswith(b"\x1f\x8b"):
            binary = gzip.GzipFile(fileobj=binary)
        start = binary.peek(64)[:64]
        if (kind := _NOT_TEXT.get(start[:4])) is not None:
            raise Failure(f"{self.name} is {kind}; save it as CSV or JSON Lines, plain or gzipped")
        encoding = self._encoding or _unicode_encoding(start)
        if encoding is None:
            return io.TextIOWrapper(binary, "utf-8-sig", "surrogateescape")
        return io.TextIOWrapper(binary, encoding, "replace")


def _unicode_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


class _Pass(io.RawIOBase):
    """One reading from the start. What a pipe gives is kept in `spool` for the next."""

    def __init__(self, file: io.FileIO, spool: Any, keep: bool) -> None:
        self.position = 0
        self._file = file
        self._spool = spool
        self._keep = keep

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        stored = self._spool or self._file
        stored.seek(self.position)
        count: int = stored.readinto(buffer)
        if not count and self._spool is not None:
            count = self._file.readinto(buffer) or 0
            if self._keep:
                self._spool.write(buffer[:count])
        self.position += count
        return count
