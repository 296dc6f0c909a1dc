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
from tvopt_stream.engine.roster import Rejection, SentValue
from tvopt_stream.engine.stats import DaemonStats, KeyStats, StreamStats
from tvopt_stream.ingest.rejection import ROUTINE
from tvopt_stream.monitor.catalogue import package_version, period
from tvopt_stream.monitor.fleet import Census, Fleets
from tvopt_stream.monitor.health import MEANINGS, TROUBLES, Health, explain
from tvopt_stream.monitor.history import History
from tvopt_stream.monitor.http import Response, Route, encodable
from tvopt_stream.monitor.inputs import Input, in_brief, inputs_of
from tvopt_stream.monitor.latest import latest_view
from tvopt_stream.monitor.probes import why_not_ready

LISTED_KEYS = LISTED_REJECTIONS = LISTED_FIELDS = 50
_LONGEST_TEXT = 400
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class LivePage:
    def __init__(self, stats: DaemonStats, fleets: Fleets) -> None:
        self._fleets = fleets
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
        """The fleet, or else the stream and the key that the query names."""
        stats, histories, now = self._stats, self._histories, time.time()
        is_fleet = not query.keys() & {"stream", "key"}
        chosen = None if is_fleet else histories.get(query.get("stream", next(iter(histories), "")))
        streams = []
        for history in histories.values():
            census = self._fleets.census(history.stats)
            streams.append(_overview(history.stats, census))
            if is_fleet or history is chosen:
                streams[-1]["listed"] = _listed(history.stats, census, query, now)
        document = {
            "version": package_version(),
            "now": now,
            "started": stats.started,
            "broker": _printable(stats.broker),
            "faults": [_printable(fault) for fault in why_not_ready(stats)],
            "reload_error": _printable(stats.reload_error),
            "streams": streams,
            "stream": chosen and _details(chosen),
            "key": chosen and self._key(chosen, query.get("key"), now),
        }
        body = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
        return Response(body, "application/json")

    def _key(self, history: History, name: str | None, now: float) -> dict[str, Any] | None:
        stream = history.stats
        not_well = self._fleets.census(stream).not_well
        if name is None:
            name = next(iter(stream.keys.copy() or not_well), None)
        if name is None or (record := stream.roster.records.get(name)) is None:
            return None
        points = list((record.set_points or {}).items())
        points.sort(key=lambda it: (it[1].decided <= record.previous, not it[1].withheld, it[0]))
        inputs = inputs_of(stream, name, now).items()
        return {
            **_row(stream, name, not_well.get(name, Health.WELL), now),
            "output": _printable(output_topic(stream.config.output, stream.name, name)),
            "inputs": [_input(*each) for each in islice(inputs, LISTED_FIELDS)],
            "set_points": [_set_point(*each) for each in islice(points, LISTED_FIELDS)],
            "rejections": [_rejection(it) for it in stream.recent_rejections if it.key == name],
            "tracking": (key := stream.keys.get(name)) and self._tracking(history, name, key),
        }

    def _tracking(self, history: History, name: str, key: KeyStats) -> dict[str, Any]:
        with self._lock:
            trace = history.watch(name, key.latest)
        return {
            **latest_view(history.display, key),
            "loss": key.loss,
            "grad_norm": key.grad_norm,
            "last_tick": key.last_tick,
            "period": period(key),
            "forecast_accuracy": trace.forecasts and trace.forecasts.accuracy,
            "trace": trace.columns(),
        }


def _constant(response: Response, query: Mapping[str, str]) -> Response:
    return response


def _overview(stream: StreamStats, census: Census) -> dict[str, Any]:
    return {
        "name": stream.name,
        "kind": stream.config.problem.kind,
        "topics": stream.config.subscriptions,
        "not_ready": _printable(stream.not_ready),
        "connected": stream.connected,
        "received": stream.received,
        "held": stream.held,
        "backlog": stream.backlog,
        "ticks": stream.ticks,
        "last_tick": stream.last_tick,
        "latency_sum": stream.latency.total,
        "keys": len(stream.keys),
        "health": [
            {"health": health, "count": len(keys), "is_trouble": health in TROUBLES}
            | {"meaning": MEANINGS[health].replace("`", "")}
            for health, keys in census.keys.items()
            if keys
        ],
        "last_skip": _printable(stream.last_skip),
        "last_fault": next((_printable(it.cause) for it in stream.recent_rejections[-1:]), None),
    }


def _listed(
    stream: StreamStats, census: Census, query: Mapping[str, str], now: float
) -> list[dict[str, Any]]:
    """The worst keys of those that the query's `health` and `find` let through."""
    find, only = query.get("find", "").casefold(), query.get("health")
    found = (
        _row(stream, key, health, now)
        for health, keys in census.keys.items()
        if only in (None, health)
        for key in (keys if find == health else (key for key in keys if find in key.casefold()))
    )
    return list(islice(found, LISTED_KEYS))


def _row(stream: StreamStats, name: str, health: Health, now: float) -> dict[str, Any]:
    record, key = stream.roster.records.get(name), stream.keys.get(name)
    return {
        "name": encodable(name),
        "health": health,
        "why": "" if health is Health.WELL else _printable(explain(stream, name, health, now)),
        "answered": record and record.answered,
        "loss": key and key.loss,
    }


def _details(history: History) -> dict[str, Any]:
    stream, display = history.stats, history.display
    rejected = stream.rejected.copy() + stream.records_rejected.copy()
    return {
        "name": stream.name,
        "target": display.target,
        "corrector": stream.config.tracker.corrector,
        "horizon": display.horizon,
        "late_targets": stream.late_targets,
        "set_points": stream.set_points if stream.config.publish else None,
        "withheld": {why.value: count for why, count in stream.set_points_withheld.copy().items()},
        "misses": stream.deadline_misses,
        "rejected": [
            {"reason": reason, "count": count, "routine": reason in ROUTINE}
            for reason, count in rejected.most_common()
        ],
        "rejections": [*map(_rejection, stream.recent_rejections[-LISTED_REJECTIONS:])],
    }


def _rejection(rejection: Rejection) -> dict[str, Any]:
    texts = {name: _printable(getattr(rejection, name)) for name in ("key", "topic", "cause")}
    return rejection._asdict() | texts


def _input(name: str, held: Input) -> dict[str, Any]:
    value = None if held.value is None else _printable(in_brief(held.value))
    return {"name": encodable(name), "value": value, "at": held.at, "expired": held.is_expired}


def _set_point(topic: str, point: SentValue) -> dict[str, Any]:
    start = point.payload and point.payload[: _LONGEST_TEXT + 1].decode(errors="replace")
    return {
        "topic": _printable(topic),
        "value": _printable(start or None),
        "at": point.at,
        "is_fallback": point.is_fallback,
        "withheld": _printable(point.withheld),
    }


def _printable(text: str | None) -> str | None:
    if text is not None and len(text) > _LONGEST_TEXT:
        text = f"{text[:_LONGEST_TEXT]}…"
    return text and encodable(text)
