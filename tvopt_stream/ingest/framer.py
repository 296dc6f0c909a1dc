"""One key's records become frames."""

from typing import Any

from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected


class Framer:
    due_at: float | None = None

    def __init__(self, period: float | None) -> None:
        self._period = period
        self._last: list[Any] | None = None

    def offer(self, record: Record) -> Frame | None:
        t = record.message.arrival if record.stamp is None else record.stamp
        last_t, digest, h = self._last or (t, None, 0.0)
        if t < last_t:
            raise Rejected(Reason.LATE, "older than the last frame")
        if record.stamp == last_t and record.digest == digest:
            raise Rejected(Reason.DUPLICATE, "a repeat of the last frame")
        return Frame(t, self._period or t - last_t or h, record.fields, False, record.digest)

    def accept(self, frame: Frame) -> None:
        self._last = [frame.t, frame.digest, frame.h]

    def on_clock(self) -> Frame:
        raise Rejected(Reason.NO_READING, "no frame is due")

    def state(self) -> dict[str, Any]:
        return {"last": self._last}

    def restore(self, state: dict[str, Any]) -> bool:
        self._last = state["last"]
        return True
