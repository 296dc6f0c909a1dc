"""Whether the daemon is alive, and whether it is ready for frames."""

import time

from tvopt_stream.engine.stats import DaemonStats

# Above any tick that a working stream takes, since a failed probe gets the process restarted.
STALLED_AFTER = 30.0


def heartbeat_age(stats: DaemonStats) -> float:
    return time.monotonic() - stats.heartbeat


def why_not_alive(stats: DaemonStats) -> list[str]:
    age = heartbeat_age(stats)
    return [f"the event loop has not run for {age:.0f} s"] if age > STALLED_AFTER else []


def why_not_ready(stats: DaemonStats) -> list[str]:
    reasons = why_not_alive(stats)
    if state_error := stats.state_error:
        reasons.append(f"state: {state_error}")
    if (cluster := stats.cluster) is not None:
        # A worker that owns nothing yet is ready all the same.
        return reasons if cluster.joined else [*reasons, "cluster: this worker has not joined"]
    streams = list(stats.streams.values())
    if not streams:
        reasons.append("starting")
    return reasons + [
        f"stream {stream.name}: {why}"
        for stream in streams
        if (why := stream.not_ready) is not None
    ]
