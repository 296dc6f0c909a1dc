"""When a partition saves its state, trims its log, and lets idle keys go.

After a worker's death, the work since its last saves is done again before anything new. So that
work is kept short, and yet several times what a save costs.
"""

import time

from tvopt_stream.engine.runner import Runner
from tvopt_stream.store.checkpoint_policy import KEYS_SWEPT_A_SECOND

LEAST_WORK = 0.03
WORK_A_KEY = 0.0005
WORK_A_BYTE = 0.05 / 2**20
LONGEST_WAIT = 10.0
TRIM_INTERVAL = 5.0


class Pace:
    """`most_bytes` is how much of the log may be spent on frames that are answered already."""

    def __init__(self, runner: Runner, most_bytes: int) -> None:
        self._runner = runner
        self._most_bytes = most_bytes
        self._saved_at = self._swept_at = self._trimmed_at = time.monotonic()
        self._worked = 0.0
        self._bytes_saved = self._bytes_trimmed = self._state_bytes = 0

    def sweep_due(self) -> bool:
        now = time.monotonic()
        interval = len(self._runner.engine.keys.resident) / KEYS_SWEPT_A_SECOND
        if due := now - self._swept_at >= interval:
            self._swept_at = now
        return due

    def save_due(self, bytes_read: int) -> bool:
        keys = len(self._runner.engine.keys.changed)
        worth = max(LEAST_WORK, WORK_A_KEY * keys, WORK_A_BYTE * self._state_bytes)
        return (
            self._runner.seconds_worked - self._worked > worth
            or bytes_read - self._bytes_saved > self._most_bytes
            or time.monotonic() - self._saved_at > LONGEST_WAIT
        )

    def saved(self, bytes_read: int, state_bytes: int) -> None:
        self._saved_at, self._worked = time.monotonic(), self._runner.seconds_worked
        self._bytes_saved, self._state_bytes = bytes_read, state_bytes

    def trim_due(self) -> bool:
        now = time.monotonic()
        freed = self._bytes_saved - self._bytes_trimmed
        if due := freed > self._most_bytes or now - self._trimmed_at > TRIM_INTERVAL:
            self._trimmed_at, self._bytes_trimmed = now, self._bytes_saved
        return due
