"""The health of all of a stream's keys, worked out once for the page, the metrics and the log."""

import threading
import time
from itertools import islice
from typing import NamedTuple

from tvopt_stream.engine.roster import GONE_FOR
from tvopt_stream.engine.stats import DaemonStats, StreamStats
from tvopt_stream.monitor.health import TROUBLES, Health, explain, health_of, is_plainly_well
from tvopt_stream.rate_limit import RateLimitedLog

KEYS_A_SECOND = 2000
"""Censuses are spaced so that they judge no more. That takes about 0.1% of a core."""
LOG_INTERVAL = 1.0


class Census(NamedTuple):
    """Every key's health at one moment."""

    keys: dict[Health, list[str]]
    """From the worst health to the best."""
    not_well: dict[str, Health]
    """In the same order."""


class Fleet:
    """Judges one stream's keys, and logs each that gets into trouble or out of it."""

    def __init__(self, stats: StreamStats) -> None:
        self.stats = stats
        self._census = Census({}, {})
        self._due = 0.0
        self._logged: dict[str, Health] = {}
        """The keys that the log has last shown in trouble."""
        self._log = RateLimitedLog()
        self._lock = threading.Lock()

    def census(self) -> Census:
        """However often it is asked for, the work stays within `KEYS_A_SECOND`."""
        with self._lock:
            if (now := time.monotonic()) >= self._due:
                self._due = now + len(self.stats.roster.records) / KEYS_A_SECOND
                self._census = _take_census(self.stats)
            return self._census

    def log_changes(self) -> None:
        stream, now, not_well = self.stats, time.time(), self.census().not_well
        for key in [key for key in self._logged if not_well.get(key) not in TROUBLES]:
            del self._logged[key]
            if key in stream.roster.records:
                self._log.info("a key is out of trouble", stream=stream.name, key=key)
        for key, health in not_well.items():
            if health in TROUBLES and self._logged.get(key) is not health:
                self._logged[key] = health
                why = explain(stream, key, health, now)
                where = {"stream": stream.name, "key": key, "health": health.value}
                self._log.warning("a key is in trouble", health, **where, why=why)


class Fleets:
    """The fleet of each stream. Reloads add and remove streams."""

    def __init__(self, stats: DaemonStats) -> None:
        self._stats = stats
        self._fleets: dict[str, Fleet] = {}
        self._log_due = 0.0

    def census(self, stream: StreamStats) -> Census:
        return self._fleet(stream).census()

    def log_changes(self) -> None:
        if (now := time.monotonic()) >= self._log_due:
            self._log_due = now + LOG_INTERVAL
            streams = self._stats.streams.copy()
            self._fleets = {name: self._fleet(stream) for name, stream in streams.items()}
            for fleet in list(self._fleets.values()):
                fleet.log_changes()

    def _fleet(self, stream: StreamStats) -> Fleet:
        fleet = self._fleets.get(stream.name)
        if fleet is None or fleet.stats is not stream:
            fleet = self._fleets[stream.name] = Fleet(stream)
        return fleet


def _take_census(stream: StreamStats) -> Census:
    keys: dict[Health, list[str]] = {health: [] for health in Health}
    now, (slow, _) = time.time(), stream.slow_frame()
    well = keys[Health.WELL]
    for key, record in stream.roster.records.copy().items():
        if is_plainly_well(record, now) and key != slow:
            well.append(key)
        elif now - record.heard > GONE_FOR and record.framer is None:
            stream.roster.forget(key)
        elif health := Health.SLOW if key == slow else health_of(record, now):
            keys[health].append(key)
    others = islice(keys.items(), len(keys) - 1)
    return Census(keys, {key: health for health, names in others for key in names})
