"""Every metric: its name, type, labels and meaning, and how it is read from the counters."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np

from tvopt_stream.engine.stats import DaemonStats, KeyStats, StreamStats, Withheld, is_untaught
from tvopt_stream.ingest.rejection import Reason
from tvopt_stream.memory import budget, usage
from tvopt_stream.monitor.fleet import Census
from tvopt_stream.monitor.probes import heartbeat_age, why_not_ready

MetricType = Literal["counter", "gauge", "summary", "histogram"]
Scope = Literal["daemon", "limits", "stream", "key", "cluster"]
_SCOPE_LABELS = {"stream": ("stream",), "key": ("stream", "key")}

STATUSES = ("optimal", "tracking", "limit", "relaxed", "infeasible", "learning")
"""Those of a model's answer, from best to worst."""
MOST_CONSTRAINTS = 20
"""Of one key, in each metric that has the label `constraint`."""


class Metric(NamedTuple):
    name: str
    kind: MetricType
    help: str
    scope: Scope
    """Whose counters `read` takes."""
    read: Callable[[Any], Any]
    """Gives a number, (sum, count) for a summary, `Timings` for a histogram, or None for no series.

    With `own_labels`, it gives a dict from their values to that.
    """
    own_labels: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return _SCOPE_LABELS.get(self.scope, ()) + self.own_labels


@cache
def package_version() -> str:
    return version("tvopt-stream")


def _all_connected(stats: DaemonStats) -> bool:
    streams = list(stats.streams.values())
    return bool(streams) and all(stream.connected for stream in streams)


def _by_reason(counts: Counter[Reason]) -> dict[tuple[str], int]:
    # Zeros too: increase() cannot see a series' first value.
    return {(reason.value,): counts[reason] for reason in Reason}


def _summed(key: KeyStats, total: float) -> tuple[float, int] | None:
    return (total, key.scored) if key.scored else None


def _taught(key: KeyStats, field: str) -> float | None:
    return None if is_untaught(key.latest) else key.latest.get(field)


def _by_status(stream: StreamStats) -> dict[tuple[str], int]:
    is_model = stream.config.problem.display.variables
    return {(status,): stream.statuses[status] for status in STATUSES} if is_model else {}


def _by_constraint(key: KeyStats, field: str) -> dict[tuple[str], float]:
    named = islice(key.latest.get(field, {}).items(), MOST_CONSTRAINTS)
    return {(name,): largest_entry(value) for name, value in named}


def _by_field(key: KeyStats, read: Callable[[dict[str, Any]], Any]) -> dict[tuple[str], float]:
    fields = islice(key.latest.get("plant", {}).items(), MOST_CONSTRAINTS)
    values = ((field, read(known)) for field, known in fields)
    return {(field,): largest_entry(value) for field, value in values if value is not None}


def _gains(key: KeyStats) -> dict[tuple[str, str], float]:
    fields = islice(key.latest.get("plant", {}).items(), MOST_CONSTRAINTS)
    return {(f, name): gain for f, known in fields for name, gain in known.get("gain", {}).items()}


def largest_entry(value: Any) -> float:
    """Of a number or an array: the entry that is furthest from zero, with its sign."""
    if isinstance(value, np.ndarray):
        return float(value.flat[np.abs(value).argmax()]) if value.size else 0.0
    return float(value)


def period(key: KeyStats) -> float | None:
    return key.latest["t_next"] - key.latest["t"] or None


class ExportedStream(NamedTuple):
    stats: StreamStats
    keys: list[tuple[str, KeyStats]]
    """Those that have series of their own."""
    keys_in_memory: int
    census: Census
    most_series: int


def _by_health(stream: ExportedStream) -> dict[tuple[str], int]:
    return {(health.value,): len(keys) for health, keys in stream.census.keys.items()}


def _not_well(stream: ExportedStream) -> dict[tuple[str, str], int]:
    worst = islice(stream.census.not_well.items(), stream.most_series)
    return {(key, health.value): 1 for key, health in worst}


# fmt: off
METRICS = (
    Metric("tvopt_build_info", "gauge", "Always 1; the label gives the version.",
           "daemon", lambda _: {(package_version(),): 1}, ("version",)),
    Metric("tvopt_ready", "gauge", "1 when /readyz answers 200.",
           "daemon", lambda daemon: not why_not_ready(daemon)),
    Metric("tvopt_mqtt_connected", "gauge", "1 when every stream is connected to the broker.",
           "daemon", _all_connected),
    Metric("tvopt_state_failing", "gauge", "1 while state cannot be written, as on a full disk.",
           "daemon", lambda daemon: daemon.state_error is not None),
    Metric("tvopt_reload_failures_total", "counter", "Reloads refused for a bad config.",
           "daemon", lambda daemon: daemon.failed_reloads),
    Metric("tvopt_heartbeat_age_seconds", "gauge",
           "Time since the event loop's last beat; it beats every second.",
           "daemon", heartbeat_age),

    Metric("tvopt_memory_budget_bytes", "gauge",
           "The size of the process past which keys move to disk: `limits.memory_bytes`, or its "
           "default.",
           "limits", lambda limits: budget(limits.memory_bytes, usage())),

    Metric("tvopt_stream_connected", "gauge", "1 while the stream is connected to the broker.",
           "stream", lambda s: s.stats.connected),
    Metric("tvopt_mqtt_reconnects_total", "counter", "Connections to the broker after the first.",
           "stream", lambda s: s.stats.reconnects),
    Metric("tvopt_messages_received_total", "counter",
           "Messages received: answered + held + rejected + backlog.",
           "stream", lambda s: s.stats.received),
    Metric("tvopt_messages_answered_total", "counter", "Messages that gave a tick.",
           "stream", lambda s: s.stats.answered),
    Metric("tvopt_messages_held_total", "counter",
           "Messages that a join kept for a later frame, or a model for the row of their time.",
           "stream", lambda s: s.stats.held),
    Metric("tvopt_late_targets_total", "counter",
           "Targets that came apart from their row, and were learnt with it.",
           "stream", lambda s: s.stats.late_targets),
    Metric("tvopt_messages_rejected_total", "counter", "Messages that gave no tick, by reason.",
           "stream", lambda s: _by_reason(s.stats.rejected), ("reason",)),
    Metric("tvopt_records_rejected_total", "counter",
           "Records of a batch, and clock frames, that gave no tick and are not counted as a "
           "rejected message.",
           "stream", lambda s: _by_reason(s.stats.records_rejected), ("reason",)),
    Metric("tvopt_backlog_messages", "gauge", "Messages that wait in the stream's queue.",
           "stream", lambda s: s.stats.backlog),
    Metric("tvopt_ticks_total", "counter", "Frames answered with a prediction.",
           "stream", lambda s: s.stats.ticks),
    Metric("tvopt_solutions_total", "counter", "A model's ticks, by the status of their solution.",
           "stream", lambda s: _by_status(s.stats), ("status",)),
    Metric("tvopt_members_left_total", "counter",
           "How often a member left its group: it fell silent, or had no reading to use.",
           "stream", lambda s: s.stats.members_left if s.stats.config.members else None),
    Metric("tvopt_last_tick_timestamp_seconds", "gauge",
           "Unix time of the stream's last tick; 0 before the first.",
           "stream", lambda s: s.stats.last_tick),
    Metric("tvopt_tick_duration_seconds", "histogram", "The work on a tick.",
           "stream", lambda s: s.stats.duration),
    Metric("tvopt_tick_latency_seconds", "histogram",
           "From a frame's arrival to its answer: the wait in the queue, and the work.",
           "stream", lambda s: s.stats.latency),
    Metric("tvopt_deadline_misses_total", "counter", "Ticks whose latency exceeded the period h.",
           "stream", lambda s: s.stats.deadline_misses),
    Metric("tvopt_lane_resets_total", "counter", "Lanes that diverged and were reset.",
           "stream", lambda s: s.stats.lane_resets),
    Metric("tvopt_unconfirmed_predictions", "gauge",
           "Predictions that the broker has yet to confirm.",
           "stream", lambda s: s.stats.unconfirmed),
    Metric("tvopt_publishes_refused_total", "counter", "Predictions that the broker refused.",
           "stream", lambda s: s.stats.publishes_refused),
    Metric("tvopt_set_points_total", "counter", "Set points queued for the broker.",
           "stream", lambda s: s.stats.set_points),
    Metric("tvopt_set_points_withheld_total", "counter",
           "Set points that were not sent, by cause: stale, infeasible or no_value.",
           "stream", lambda s: {(why.value,): s.stats.set_points_withheld[why] for why in Withheld},
           ("cause",)),
    Metric("tvopt_fallbacks_total", "counter", "Fallbacks queued for the broker.",
           "stream", lambda s: s.stats.fallbacks),
    Metric("tvopt_keys_swapped_total", "counter",
           "Times that an active key moved to disk, as the process was past its memory budget.",
           "stream", lambda s: s.stats.keys_swapped),
    Metric("tvopt_keys", "gauge", "Keys in memory.",
           "stream", lambda s: s.keys_in_memory),
    Metric("tvopt_keys_by_health", "gauge", "Keys, also those that have left memory, by health.",
           "stream", _by_health, ("health",)),
    Metric("tvopt_key_health", "gauge",
           "1 for each key that is not well: the worst first, up to limits.series of them.",
           "stream", _not_well, ("key", "health")),
    Metric("tvopt_keys_without_series", "gauge",
           "Keys in memory beyond limits.series, which have no series of their own.",
           "stream", lambda s: s.keys_in_memory - len(s.keys)),

    Metric("tvopt_tracking_loss", "gauge", "Loss of the previous prediction on the last frame.",
           "key", lambda key: key.loss if key.scored else None),
    Metric("tvopt_gradient_norm", "gauge",
           "Gradient norm of the previous prediction on the last frame.",
           "key", lambda key: key.grad_norm if key.scored else None),
    Metric("tvopt_baseline_loss", "gauge", "Plain GD's loss on the last frame, with `baseline`.",
           "key", lambda key: _taught(key, "baseline_loss")),
    Metric("tvopt_tick_loss", "summary",
           "Loss over all ticks, for a true mean between scrapes. The sum falls where the loss is "
           "negative.",
           "key", lambda key: _summed(key, key.loss_sum)),
    Metric("tvopt_tick_gradient_norm", "summary", "Gradient norm over all ticks.",
           "key", lambda key: _summed(key, key.grad_norm_sum)),
    Metric("tvopt_tick_baseline_loss", "summary",
           "Plain GD's loss over all ticks, with `baseline`.",
           "key", lambda key: _summed(key, key.baseline_loss_sum)
           if key.baseline_loss_sum or "baseline_loss" in key.latest else None),
    Metric("tvopt_stationarity", "gauge",
           "Under a constraint or an l1 term, a measure that vanishes at the optimum.",
           "key", lambda key: key.latest.get("stationarity")),
    Metric("tvopt_frank_wolfe_gap", "gauge",
           "The Frank-Wolfe gap, which bounds the optimality gap of a convex problem.",
           "key", lambda key: key.latest.get("gap")),
    Metric("tvopt_members", "gauge", "The members that were present in a group's last frame.",
           "key", lambda key: len(key.latest["members"]) if "members" in key.latest else None),
    Metric("tvopt_estimate", "gauge",
           "A regression's last estimate, in the target's units, once it has learnt a target.",
           "key", lambda key: _taught(key, "estimate")),
    Metric("tvopt_forecast", "gauge", "Its last forecast, with `horizon`.",
           "key", lambda key: _taught(key, "forecast")),
    Metric("tvopt_target", "gauge", "The target of the last row, if it had one.",
           "key", lambda key: key.latest.get("target")),
    Metric("tvopt_drift", "gauge", "A regression's drift signal, as in its last prediction.",
           "key", lambda key: key.latest.get("drift")),
    Metric("tvopt_position_radius", "gauge",
           "The distance from a tag's predicted position within which it lies nine times in ten.",
           "key", lambda key: key.latest.get("radius")),
    Metric("tvopt_status", "gauge", "Always 1; the label gives the status of a model's last frame.",
           "key", lambda key: {(key.latest["status"],): 1} if "solution" in key.latest else {},
           ("status",)),
    Metric("tvopt_objective", "gauge", "A model's objective at its last solution.",
           "key", lambda key: key.latest.get("objective")),
    Metric("tvopt_violation", "gauge",
           "The previous prediction's largest miss of a model's constraints on the last frame.",
           "key", lambda key: key.latest.get("violation")),
    Metric("tvopt_baseline_violation", "gauge", "The same for the baseline, with `baseline`.",
           "key", lambda key: key.latest.get("baseline_violation")),
    Metric("tvopt_tick_violation", "summary", "Violation over all ticks.",
           "key", lambda key: _summed(key, key.violation_sum)
           if "violation" in key.latest else None),
    Metric("tvopt_tick_baseline_violation", "summary",
           "The baseline's violation over all ticks, with `baseline`.",
           "key", lambda key: _summed(key, key.baseline_violation_sum)
           if "baseline_violation" in key.latest else None),
    Metric("tvopt_dual", "gauge",
           f"The dual of each of a model's first {MOST_CONSTRAINTS} constraints. Of several "
           "entries, the one furthest from zero.",
           "key", lambda key: _by_constraint(key, "duals"), ("constraint",)),
    Metric("tvopt_shortfall", "gauge",
           f"While the status is `relaxed`: the largest miss of up to {MOST_CONSTRAINTS} soft "
           "constraints.",
           "key", lambda key: _by_constraint(key, "shortfall"), ("constraint",)),
    Metric("tvopt_conflict", "gauge",
           f"While the status is `infeasible`: 1 for up to {MOST_CONSTRAINTS} constraints that "
           "cannot hold together.",
           "key", lambda key: {(name,): 1 for name
                               in key.latest.get("conflict", ())[:MOST_CONSTRAINTS]},
           ("constraint",)),
    Metric("tvopt_plant_gain", "gauge",
           "How far a step of 1 in an input moves a field of `response` within a plan.",
           "key", _gains, ("field", "input")),
    Metric("tvopt_plant_slope", "gauge",
           "The slope of a field of `settled`. Of several entries, the one furthest from zero.",
           "key", lambda key: _by_field(key, lambda known: known.get("slope")), ("field",)),
    Metric("tvopt_plant_dead_time_seconds", "gauge", "How late a field answers a set point.",
           "key", lambda key: _by_field(key, lambda known: known.get("dead_time")), ("field",)),
    Metric("tvopt_plant_margin", "gauge", "The most by which a field's limits are tightened.",
           "key", lambda key: _by_field(key, lambda known: known.get("margin")), ("field",)),
    Metric("tvopt_plant_disobeying_inputs", "gauge",
           "A field's inputs that do not follow their set points.",
           "key", lambda key: _by_field(key, lambda known: len(known["disobeying"])), ("field",)),
    Metric("tvopt_plant_fault", "gauge",
           "1 while a field's sensor is frozen, or its given slope drives the plant away.",
           "key", lambda key: _by_field(key, lambda known: int("fault" in known)), ("field",)),
    Metric("tvopt_leading_lane", "gauge", "Always 1; the label names the leading lane.",
           "key", lambda key: {(lane,): 1} if (lane := key.latest.get("lane")) else {}, ("lane",)),
    Metric("tvopt_period_seconds", "gauge", "The period h, given or learnt.",
           "key", period),
    Metric("tvopt_key_last_tick_timestamp_seconds", "gauge", "Unix time of the key's last tick.",
           "key", lambda key: key.last_tick),

    Metric("tvopt_cluster_joined", "gauge", "1 once this worker has joined the cluster.",
           "cluster", lambda cluster: {(cluster.worker,): cluster.joined}, ("worker",)),
    Metric("tvopt_cluster_workers", "gauge", "Workers in the cluster, as this one sees it.",
           "cluster", lambda cluster: cluster.workers),
    Metric("tvopt_cluster_partitions_owned", "gauge", "Partitions that this worker owns.",
           "cluster", lambda cluster: len(cluster.lag_by_partition)),
    Metric("tvopt_cluster_lag_messages", "gauge",
           "Messages that wait in each partition that this worker owns.",
           "cluster", lambda cluster: dict(cluster.lag_by_partition), ("stream", "partition")),
    Metric("tvopt_cluster_bridge", "gauge",
           "1 for each stream that this worker carries from MQTT into the cluster.",
           "cluster", lambda cluster: {(name,): 1 for name in cluster.bridges}, ("stream",)),
)
# fmt: on
