"""The recent predictions of a few keys, for the live page's charts, in bounded memory."""

import struct
from base64 import b64decode
from collections import deque
from collections.abc import Iterable
from itertools import islice
from math import nan
from time import monotonic
from typing import Any

import numpy as np

from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.kinds.base import Answer

POINTS = 600
COORDINATES = 10
FIRST_KEYS = 8
"""Keys that are recorded before anyone asks, so that a slow sensor's charts open full."""
WATCHED_KEYS = 8
POINTS_A_SECOND = 20
BURST = 100
"""Ticks that each get a point however fast they come, as those of a batch do."""

_MEANS = ("loss", "baseline_loss", "grad_norm")
_LATEST = ("stationarity", "gap", "estimate", "target")
_COLUMNS = ("t", *_MEANS, *_LATEST, "low", "high")
_WIDTH = len(_COLUMNS) + COORDINATES
_POINT = struct.Struct(f"{_WIDTH}d")


class Trace:
    """One key's points. A point that stands for several ticks holds the mean of their losses."""

    def __init__(self) -> None:
        self._points: deque[tuple[bytes, str | None]] = deque(maxlen=POINTS)
        self._names: tuple[str, ...] = ()
        self._t = -np.inf
        self._due = -np.inf
        self._scored = 0
        self._loss = self._baseline_loss = self._grad_norm = 0.0

    def add(self, answer: Answer) -> None:
        if (loss := answer.get("loss")) is not None:
            self._scored += 1
            self._loss += loss
            self._baseline_loss += _number(answer.get("baseline_loss"))
            self._grad_norm += _number(answer.get("grad_norm"))
        if (now := monotonic()) >= self._due:
            self._due = max(self._due, now - BURST / POINTS_A_SECOND) + 1 / POINTS_A_SECOND
            self._record(answer)

    def columns(self) -> dict[str, Any]:
        """For another thread. NaN marks a value that a tick did not have."""
        points, names = list(self._points), self._names
        table = np.frombuffer(b"".join(point for point, _ in points)).reshape(-1, _WIDTH).T.copy()
        return {
            **dict(zip(_COLUMNS, table, strict=False)),
            "x": list(zip(names, table[len(_COLUMNS) :], strict=False)),
            "lane": [lane for _, lane in points],
        }

    def _record(self, answer: Answer) -> None:
        names, x = _coordinates(answer)
        # A clock that restarted, or a reload that changed the features, starts new charts.
        if answer["t"] < self._t or names[: len(self._names)] != self._names:
            self._points.clear()
        self._t, self._names = answer["t"], names
        sums = self._loss, self._baseline_loss, self._grad_norm
        interval = answer.get("interval")
        values = (
            self._t,
            *(total / (self._scored or nan) for total in sums),
            *map(answer.get, _LATEST),
            *((None, None) if interval is None else interval),
            *x,
            *[None] * (COORDINATES - len(names)),
        )
        self._points.append((_POINT.pack(*map(_number, values)), answer.get("lane")))
        self._scored = 0
        self._loss = self._baseline_loss = self._grad_norm = 0.0


class History:
    """A stream's traces. `observe` runs in the tick; the rest elsewhere, one at a time."""

    def __init__(self, stats: StreamStats) -> None:
        self.stats = stats
        self._traces: dict[str, Trace] = {}
        self._watched: deque[str] = deque()
        stats.observer = self.observe

    def observe(self, answer: Answer) -> None:
        trace = self._traces.get(answer["key"])
        if trace is None:
            if len(self._traces) >= FIRST_KEYS:
                return
            trace = self._traces[answer["key"]] = Trace()
        trace.add(answer)

    def watch(self, key: str, latest: Answer) -> Trace:
        """The key's trace, begun from its latest prediction if it was not being recorded."""
        if key in self._watched:
            self._watched.remove(key)
            self._watched.append(key)
        if (trace := self._traces.get(key)) is None:
            trace = Trace()
            trace.add(latest)
            self._traces[key] = trace
            self._watched.append(key)
            if len(self._watched) > WATCHED_KEYS:
                self._traces.pop(self._watched.popleft(), None)
        return trace

    def forget_idle_keys(self) -> None:
        for key in list(self._traces):
            if key not in self.stats.keys:
                del self._traces[key]
                if key in self._watched:
                    self._watched.remove(key)


def _number(value: float | None) -> float:
    return nan if value is None else value


def _coordinates(answer: Answer) -> tuple[tuple[str, ...], Iterable[float]]:
    if coefficients := answer.get("coefficients"):
        return tuple(islice(coefficients, COORDINATES)), islice(coefficients.values(), COORDINATES)
    x = answer.get("x")
    if x is None:
        return (), ()
    if isinstance(x, dict):  # the binary encoding, of which only the start is read
        start = b64decode(x["base64"][: 12 * COORDINATES])
        x = np.frombuffer(start, "<f8", len(start) // 8)
    head = x.flat[:COORDINATES].tolist()
    return tuple(f"x[{index}]" for index in range(len(head))), head
