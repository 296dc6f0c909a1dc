"""The live page: its files, and the one document of figures that it polls."""

import threading
import time
from collections.abc import Mapping
from functools import partial
from importlib.resources import files
from itertools import islice
from pathlib import PurePath
from typing import Any

import orjson

from tvopt_stream.engine.output import output_topic
from tvopt_stream.engine.stats import DaemonStats, KeyStats, StreamStats
from tvopt_stream.ingest.rejection import ROUTINE
from tvopt_stream.monitor.catalogue import package_version, period
from tvopt_stream.monitor.health import why_not_ready
from tvopt_stream.monitor.history import History
from tvopt_stream.monitor.http import Response, Route, encodable
from tvopt_stream.monitor.latest import latest_view

LISTED_KEYS = 50
_LONGEST_TEXT = 400
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class LivePage:
    def __init__(self, stats: DaemonStats) -> None:
        self._stats = stats
        self._histories: dict[str, History] = {}
        self._lock = threading.Lock()
        self.follow_streams()

    def routes(self) -> dict[str, Route]:
        routes: dict[str, Route] = {"/page/data": self._data}
        for file in (files(__package__) / "static").iterdir():
            if content_type := _CONTENT_TYPES.get(PurePath(file.name).suffix):
                path = "/" if file.name == "index.html" else f"/page/{file.name}"
                routes[path] = partial(_constant, Response(file.read_bytes(), content_type))
        return routes

    def follow_streams(self) -> None:
        """Keep up with reloads, which add and remove streams, and with keys that leave."""
        with self._lock:
            known = self._histories
            self._histories = {
                name: known[name] if name in known and known[name].follows(of) else History(of)
                for name, of in self._stats.streams.copy().items()
            }
            for history in self._histories.values():
                history.forget_idle_keys()

    def _data(self, query: Mapping[str, str]) -> Response:
        histories = self._histories
        chosen = histories.get(query.get("stream", "")) or next(iter(histories.values()), None)
        document = {
            "version": package_version(),
            "now": time.time(),
            "started": self._stats.started,
            "faults": [_printable(fault) for fault in why_not_ready(self._stats)],
            "streams": [_overview(history.stats) for history in histories.values()],
            "stream": chosen and _details(chosen, query.get("find", "")),
            "key": chosen and self._key(chosen, query.get("key")),
        }
        body = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
        return Response(body, "application/json")

    def _key(self, history: History, name: str | None) -> dict[str, Any] | None:
        stream = history.stats
        if name is None:
            name = next(iter(list(stream.keys)), None)
        if name is None or (key := stream.keys.get(name)) is None:
            return None
        with self._lock:
            trace = history.watch(name, key.latest)
        return {
            **_listed(name, key),
            **latest_view(history.display, key),
            "output": _printable(output_topic(stream.config.output, stream.name, name)),
            "grad_norm": key.grad_norm,
            "period": period(key),
            "trace": trace.columns(),
        }


def _constant(response: Response, query: Mapping[str, str]) -> Response:
    return response


def _overview(stream: StreamStats) -> dict[str, Any]:
    return {
        "name": stream.name,
        "kind": stream.config.problem.kind,
        "ready": stream.not_ready is None,
        "ticks": stream.ticks,
        "last_tick": stream.last_tick,
        "latency_sum": stream.latency.total,
        "keys": len(stream.keys),
    }


def _details(history: History, find: str) -> dict[str, Any]:
    stream, display, find = history.stats, history.display, find.casefold()
    found = (
        _listed(name, key)
        for name, key in stream.keys.copy().items()
        if find in name.casefold() or find == key.latest.get("status")
    )
    rejected = stream.rejected.copy() + stream.records_rejected.copy()
    return {
        **_overview(stream),
        "topics": stream.config.subscriptions,
        "target": display.target,
        "corrector": stream.config.tracker.corrector,
        "horizon": display.horizon,
        "late_targets": stream.late_targets,
        "set_points": stream.set_points if stream.config.publish else None,
        "withheld": {why.value: count for why, count in stream.set_points_withheld.copy().items()},
        "received": stream.received,
        "held": stream.held,
        "backlog": stream.backlog,
        "misses": stream.deadline_misses,
        "listed": list(islice(found, LISTED_KEYS)),
        "rejected": [
            {"reason": reason, "count": count, "routine": reason in ROUTINE}
            for reason, count in rejected.most_common()
        ],
        "rejections": [
            {"at": at, "topic": _printable(topic), "reason": reason, "cause": _printable(cause)}
            for at, topic, reason, cause in reversed(list(stream.recent_rejections))
        ],
    }


def _listed(name: str, key: KeyStats) -> dict[str, Any]:
    figures = {"loss": key.loss, "status": key.latest.get("status"), "last_tick": key.last_tick}
    return {"name": encodable(name), **figures}


def _printable(text: str | None) -> str | None:
    if text is not None and len(text) > _LONGEST_TEXT:
        text = f"{text[:_LONGEST_TEXT]}…"
    return text and encodable(text)
