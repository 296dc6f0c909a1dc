"""Which encoding a file has. Beautiful Soup decides, among candidates that the config ranks."""

import codecs
import re
from collections.abc import Iterable

_CANDIDATES = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman"),
    *("cp932", "gbk", "cp950", "cp949", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"),
)
WIDE = ("utf-16", "utf-32")
"""These must be decoded before the lines can be told apart."""
_NUMBER = r"[0-9][ -~\t\r\n]"
"""Any file of readings holds one, also where the config names no field."""


def is_plain(content: bytes) -> bool:
    """Whether it is ASCII text, which leaves the encoding open."""
    return content.isascii() and b"\0" not in content


def encoding_of(block: bytes, names: Iterable[str]) -> str:
    """Of a block that is not plain. Candidates under which more `names` appear are tried first."""
    folded = [name.casefold() for name in names]

    def found(content: bytes, encoding: str) -> int:
        text = content.decode(encoding, "replace").casefold()
        return sum(name in text for name in folded) + bool(re.search(_NUMBER, text))

    ranked = sorted(_CANDIDATES, key=lambda encoding: -found(block, encoding))
    # One line is the sample, since a block may hold a corrupt byte, or end inside a character.
    lines = (line for line in block.split(b"\n") if not is_plain(line))
    line = max(lines, key=lambda line: found(line, ranked[0]))
    sample = line + b" " * (-len(line) % 4)  # whole characters of UTF-16 and UTF-32
    return codecs.lookup(decoded(sample, ranked)[1]).name


def decoded(content: bytes, likeliest: Iterable[str]) -> tuple[str, str]:
    """The text, and its encoding."""
    from bs4 import UnicodeDammit  # late: slow to import

    found = UnicodeDammit(content, user_encodings=[*likeliest, *_CANDIDATES])
    return found.unicode_markup or "", found.original_encoding or ""
