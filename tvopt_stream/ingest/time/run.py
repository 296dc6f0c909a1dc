"""Consecutive records whose stamps do not fit the key's clock, but do fit each other."""

from typing import NamedTuple

from tvopt_stream.ingest.record import Record

_PACED_FOR = 2.0
_SLOW_FOR = 60.0


class OutOfOrderRun(NamedTuple):
    start: float
    arrived: float
    t: float
    digest: bytes
    length: int
    repeats: bool
    """Whether it holds a frame that the key has had."""

    @staticmethod
    def extended(
        run: "OutOfOrderRun | None", record: Record, t: float, repeat: bool
    ) -> "OutOfOrderRun":
        if run is None or t < run.t:
            return OutOfOrderRun(t, record.message.arrival, t, record.digest, 1, repeat)
        length = run.length + (record.digest != run.digest)
        return OutOfOrderRun(
            run.start, run.arrived, t, record.digest, length, run.repeats or repeat
        )

    def keeps_pace(self, record: Record) -> bool:
        """Whether it comes in real time, as from a running clock; a redelivery comes at once."""
        elapsed = record.message.arrival - self.arrived
        if record.message.topic is None or elapsed < _PACED_FOR:
            return False  # a file without topics has no true arrival times
        pace = (self.t - self.start) / elapsed
        return pace <= 1.25 and (pace >= 0.8 or elapsed >= _SLOW_FOR)
