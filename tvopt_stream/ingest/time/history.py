"""A bounded memory of the frames that a key has had, to know a repeat however old."""

from array import array
from bisect import bisect_left, bisect_right
from struct import Struct
from typing import Any
from zlib import adler32, crc32

_SIZE = 8
"""Bytes of a digest."""
_RECENT = 32 * _SIZE
"""More frames than the 20 that a broker has in flight, and so may send again."""
_MOST_WITH_ONE_STAMP = 1024 * _SIZE
"""Frames with one stamp differ only by their digests. This covers 1 kHz with stamps in seconds."""
_MARKS = 32
"""They take 512 bytes a key. A restarted clock passes one within a sixteenth of the past."""
_pack = Struct("<II").pack


def digest_of(content: bytes) -> bytes:
    """Two checksums, since one would confuse two readings within months at 100 Hz."""
    return _pack(crc32(content), adler32(content))


class DigestHistory:
    """The digests of the latest frames, and of marks spread evenly over all that came before.

    A redelivery of any depth runs into a mark that it matches; a restarted clock passes marks
    without matching them.
    """

    __slots__ = ("_mark_digests", "_mark_times", "_recent", "_stride", "frames")

    def __init__(self) -> None:
        self.frames = 0
        self._stride = 1
        self._recent = bytearray()
        self._mark_times = array("d")
        self._mark_digests = b""

    def __contains__(self, digest: bytes) -> bool:
        return digest in self._recent or digest in self._mark_digests

    @property
    def start(self) -> float:
        return self._mark_times[0]

    def has_mark_between(self, earlier: float, later: float) -> bool:
        return bisect_right(self._mark_times, earlier) < bisect_left(self._mark_times, later)

    def remember(self, digest: bytes, tied: bool = False) -> None:
        """Keep a digest among the latest, without counting a frame."""
        recent = self._recent
        if len(recent) >= (_MOST_WITH_ONE_STAMP + _RECENT if tied else 2 * _RECENT):
            del recent[: -_MOST_WITH_ONE_STAMP if tied else -_RECENT]
        recent += digest

    def add(self, t: float, digest: bytes, tied: bool) -> None:
        if len(self._recent) < 2 * _RECENT:
            self._recent += digest
        else:
            self.remember(digest, tied)
        if self.frames % self._stride == 0:
            self._mark(t, digest)
        self.frames += 1

    def rewind(self, t: float) -> None:
        """Forget the marks from `t` on, where a restarted clock will pass again."""
        kept = bisect_left(self._mark_times, t)
        del self._mark_times[kept:]
        self._mark_digests = self._mark_digests[: kept * _SIZE]
        if not kept:
            self.frames, self._stride = 0, 1

    def _mark(self, t: float, digest: bytes) -> None:
        if len(self._mark_times) == _MARKS:
            self._stride *= 2
            self._mark_times = self._mark_times[::2]
            self._mark_digests = array("Q", self._mark_digests)[::2].tobytes()
        self._mark_times.append(t)
        self._mark_digests += digest

    def state(self) -> list[Any]:
        marks = self._mark_times.tolist()
        return [self.frames, self._stride, bytes(self._recent), marks, self._mark_digests]

    def restore(self, state: list[Any]) -> None:
        self.frames, self._stride, recent, marks, self._mark_digests = state
        self._recent = bytearray(recent)
        self._mark_times = array("d", marks)
