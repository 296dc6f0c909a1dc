"""The text of /metrics, computed from the plain counters when it is asked for."""

import threading
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice
from typing import Any, cast

import prometheus_client
from prometheus_client.samples import Sample

from tvopt_stream.config.limits import Limits
from tvopt_stream.engine.stats import BUCKETS, DaemonStats, StreamStats
from tvopt_stream.monitor.catalogue import METRICS, ExportedStream, Metric
from tvopt_stream.monitor.fleet import Fleets
from tvopt_stream.monitor.http import encodable

_BOUNDS = (*map(str, BUCKETS), "+Inf")

LabelledCounters = tuple[tuple[str, ...], Any]
"""The values of a scope's labels, and the counters that they stand for."""


class Exporter:
    """Turns the daemon's counters into Prometheus's text format."""

    def __init__(self, stats: DaemonStats, fleets: Fleets, limits: Limits) -> None:
        self._fleets = fleets
        self._stats = stats
        self._limits = limits
        self._chosen: dict[str, list[str]] = {}
        self._one_at_a_time = threading.Lock()
        self._registry = prometheus_client.CollectorRegistry()
        self._registry.register(self)
        prometheus_client.ProcessCollector(registry=self._registry)

    def scrape(self) -> bytes:
        with self._one_at_a_time:
            return prometheus_client.generate_latest(self._registry)

    def collect(self) -> Iterator[prometheus_client.Metric]:
        streams = [self._choose_keys(stream) for stream in list(self._stats.streams.values())]
        self._chosen = {stream.stats.name: [key for key, _ in stream.keys] for stream in streams}
        cluster = self._stats.cluster
        for metric in METRICS:
            sources: Iterable[LabelledCounters]
            match metric.scope:
                case "daemon":
                    sources = [((), self._stats)]
                case "limits":
                    sources = [((), self._limits)]
                case "stream":
                    sources = [((stream.stats.name,), stream) for stream in streams]
                case "key":
                    sources = (((s.stats.name, key), of) for s in streams for key, of in s.keys)
                case "cluster":
                    if cluster is None:
                        continue
                    sources = [((), cluster)]
            name = metric.name.removesuffix("_total")
            family = prometheus_client.Metric(name, metric.help, metric.kind)
            # Made as they are written out: a list of them all would set off a full garbage
            # collection, which stops every thread.
            family.samples = cast(list[Sample], _samples(metric, sources))
            yield family

    def _choose_keys(self, stream: StreamStats) -> ExportedStream:
        """A key keeps its series for as long as it is in memory; others take the free places."""
        present = stream.keys.copy()
        chosen = dict.fromkeys(key for key in self._chosen.get(stream.name, ()) if key in present)
        others = (key for key in present if key not in chosen)
        keys = [*chosen, *islice(others, self._limits.series - len(chosen))]
        with_series, census = [(key, present[key]) for key in keys], self._fleets.census(stream)
        return ExportedStream(stream, with_series, len(present), census, self._limits.series)


def _samples(metric: Metric, sources: Iterable[LabelledCounters]) -> Iterator[Sample]:
    name, label_names = metric.name, metric.labels
    for scope_values, counters in sources:
        reading = metric.read(counters)
        for own_values, value in reading.items() if metric.own_labels else [((), reading)]:
            if value is None:
                continue
            labels = dict(zip(label_names, map(encodable, scope_values + own_values), strict=True))
            if metric.kind == "histogram":
                counts = list(accumulate(value.counts))
                for bound, count in zip(_BOUNDS, counts, strict=True):
                    yield Sample(f"{name}_bucket", {**labels, "le": bound}, count)
                value = value.total, counts[-1]
            if metric.kind in ("histogram", "summary"):
                yield Sample(f"{name}_sum", labels, value[0])
                yield Sample(f"{name}_count", labels, value[1])
            else:
                yield Sample(name, labels, value)
