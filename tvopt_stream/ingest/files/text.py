"""A file or a pipe as lines of text, from the start as often as needed and in constant memory."""

import codecs
import gzip
import io
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.ingest.files.encoding import WIDE, decoded, encoding_of, is_plain
from tvopt_stream.ingest.rejection import Reason, Rejected

_CONTAINERS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "Parquet file"}
_NOT_TEXT = {
    b"\xfd7zX": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"BZh9": "compressed with bzip2",
}
_READ_ERRORS = (OSError, EOFError, zlib.error, UnicodeError)
_BLOCK = 2**16
_END_OF_FILE = "\x1a"  # as DOS writes it

Lines = Iterator[tuple[int, str | Rejected]]
"""Each line with its number, or why it cannot be read."""


class Line(NamedTuple):
    number: int
    text: str


class TextFile:
    """An open file or pipe, which may be gzipped.

    `path` may be "-". `names`, which the file should hold, tell its code page, and `longest` is the
    most characters in a line.
    """

    def __init__(self, path: str, encoding: str | None, names: Iterable[str], longest: int) -> None:
        self.name = "stdin" if path == "-" else path
        self.suffixes = [suffix.lower() for suffix in Path(path).suffixes]
        self.before_reading: Callable[[], object] = lambda: None
        """Called when all lines so far are used up. A pipe may then keep the reader waiting."""
        self.code_page: str | None = None
        """The code page that a line was taken to have, unless all so far were Unicode."""
        self._encoding, self._is_given = encoding, encoding is not None
        self._names = list(names)
        self.longest = longest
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

    def container(self) -> str | None:
        """What the file is, if it holds a table and is no text."""
        try:
            return _CONTAINERS.get(self._binary(keep=True).peek(4)[:4])
        except _READ_ERRORS:
            return None  # `lines` will say why

    def whole(self) -> BinaryIO:
        """The content as a file that can seek, as a workbook or a Parquet file needs."""
        binary = self._binary(keep=True)
        if self.size is not None and not isinstance(binary, gzip.GzipFile):
            self._file.seek(0)
            return self._file
        copy = self._open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            shutil.copyfileobj(binary, copy)
        except _READ_ERRORS as error:
            raise Failure(f"cannot read {self.name}: {error}") from None
        copy.seek(0)
        return copy

    def lines(self, *, last_time: bool = False) -> Lines:
        """Each line with its number. Bytes that are not UTF-8 stay escaped, for `legible`."""
        return chain.from_iterable(self._announced(self._blocks(last_time)))

    def first_lines(self) -> Iterator[Line]:
        """The lines that hold something, for a look ahead."""
        for number, line in self.lines():
            if isinstance(line, str) and line.strip():
                yield Line(number, self.legible(line))

    def legible(self, line: str) -> str:
        """Each line is decoded alone, as another program may have added it to the file."""
        if line.isascii() or self._is_given:
            return line
        content = line.encode(errors="surrogateescape")
        text, encoding = decoded(content, ["utf-8", self._encoding or "utf-8"])
        if encoding != "utf-8":
            self.code_page = encoding
        return text

    def all_legible(self, lines: Lines) -> Lines:
        for number, line in lines:
            yield number, self.legible(line) if isinstance(line, str) else line

    def _announced(self, blocks: Iterator[Lines]) -> Iterator[Lines]:
        for block in blocks:
            yield block
            self.before_reading()

    def _blocks(self, last_time: bool) -> Iterator[Lines]:
        """The lines that each read completes."""
        number, begun = 0, ""
        try:
            for text in self._texts(self._binary(keep=not last_time)):
                *lines, rest = text.split("\n")
                if lines:
                    lines[0], begun = begun + lines[0], ""
                    is_marked = _END_OF_FILE in text or _END_OF_FILE in lines[0]
                    is_usual = max(map(len, lines)) < self.longest and not is_marked
                    yield enumerate(lines if is_usual else map(self._checked, lines), number + 1)
                    number += len(lines)
                if len(begun) < self.longest:
                    begun += rest
            if begun:
                yield enumerate([self._checked(begun)], number + 1)
        except UnicodeDecodeError as error:
            number += error.object.count(b"\n", 0, error.start) + 1
            raise ConfigError(
                f"{self.name}: line {number} is not {self._encoding}; give the file's encoding as "
                "--encoding"
            ) from None
        except _READ_ERRORS as error:
            if last_time or not number:
                raise Failure(f"cannot read {self.name} after line {number}: {error}") from None

    def _checked(self, line: str) -> str | Rejected:
        if len(line) >= self.longest:
            return Rejected(Reason.TOO_LARGE, "the line is past limits.payload_bytes")
        return line.rstrip(_END_OF_FILE)

    def _binary(self, keep: bool) -> Any:
        self._pass = _Pass(self._file, self._spool, keep)
        binary = io.BufferedReader(self._pass, _BLOCK)
        return gzip.GzipFile(fileobj=binary) if binary.peek(2).startswith(b"\x1f\x8b") else binary

    def _texts(self, binary: Any) -> Iterator[str]:
        """The text as it comes, with "\\n" for every end of a line."""
        if (kind := _NOT_TEXT.get(binary.peek(4)[:4])) is not None:
            raise Failure(f"{self.name} is {kind}; unpack it, or use gzip")
        characters = self._decoder()
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        while block := binary.read1(_BLOCK):
            if self._encoding is None and not is_plain(block):
                self._encoding = encoding_of(block, self._names)
                characters = self._decoder()
            # Files that were concatenated have several byte order marks.
            yield newlines.decode(characters.decode(block).replace("\ufeff", ""))
        characters.errors = "replace" if self._is_given else characters.errors  # cut, not wrong
        yield newlines.decode(characters.decode(b"", final=True), final=True)

    def _decoder(self) -> codecs.IncrementalDecoder:
        if (encoding := self._encoding) and (self._is_given or encoding.startswith(WIDE)):
            return codecs.getincrementaldecoder(encoding)("strict" if self._is_given else "replace")
        return codecs.getincrementaldecoder("utf-8")("surrogateescape")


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
