"""When a stream takes a checkpoint.

After a crash, the work since the last checkpoint is done again before anything new. So that work
is kept short, and yet several times what a checkpoint costs.
"""

from typing import NamedTuple


class Progress(NamedTuple):
    """Running totals, or their growth since the last checkpoint."""

    seconds: float
    work: float
    """Seconds of ticks."""
    log_bytes: int

    def since(self, earlier: "Progress") -> "Progress":
        work, log_bytes = self.work - earlier.work, self.log_bytes - earlier.log_bytes
        return Progress(self.seconds - earlier.seconds, work, log_bytes)


class CheckpointPolicy(NamedTuple):
    """The time, log size and work, any of which makes a checkpoint due."""

    longest_wait: float
    most_log_bytes: int
    least_work: float
    work_a_key: float
    """Seconds of ticks that pay for one key's snapshot, which costs about 0.1 ms."""
    work_a_byte: float = 0.0
    """Likewise for each byte that the last checkpoint wrote."""

    def is_due(self, progress: Progress, changed_keys: int, last_bytes: int) -> bool:
        worth = max(self.least_work, self.work_a_key * changed_keys, self.work_a_byte * last_bytes)
        return (
            progress.work > worth
            or progress.log_bytes > self.most_log_bytes
            or progress.seconds > self.longest_wait
        )


NODE_POLICY = CheckpointPolicy(60.0, 32 * 2**20, least_work=1.0, work_a_key=0.002)


def partition_policy(most_log_bytes: int) -> CheckpointPolicy:
    """Far more often than a node: a takeover should take a moment, for many partitions at once."""
    return CheckpointPolicy(10.0, most_log_bytes, 0.03, work_a_key=0.0005, work_a_byte=0.05 / 2**20)
