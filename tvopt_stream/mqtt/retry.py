"""How long to wait before connecting again, and when the cause looks like a client-id clash."""

import random

FIRST_DELAY = 0.2
LONGEST_DELAY = 5.0
BRIEF_CONNECTION = 8.0
"""Longer than any delay, so that being evicted by a copy that is retrying counts as brief."""
EVICTIONS_TO_SUSPECT = 3
EVICTIONS_TO_YIELD = 7
YIELD_SECONDS = 60.0


class Retry:
    """Exponential back-off with jitter.

    MQTT 3.1.1 does not say why it closes a connection. A broker that keeps accepting the first
    attempt, only to close it moments later, is handing the client id back and forth.
    """

    def __init__(self) -> None:
        self._failures = 0
        self._evictions = 0

    @property
    def suspects_clash(self) -> bool:
        return self._evictions >= EVICTIONS_TO_SUSPECT

    def clear_suspicion(self) -> None:
        """The last closings have turned out to have another cause."""
        self._evictions = 0

    def after_failed_attempt(self) -> float:
        self._evictions = 0
        self._failures += 1
        return _delay(self._failures)

    def after_connection(self, lasted: float, evicted: bool) -> float:
        self._failures = 0
        self._evictions = self._evictions + 1 if evicted and lasted < BRIEF_CONNECTION else 0
        if self._evictions >= EVICTIONS_TO_YIELD:
            # The other copy's connection then lasts, it stops counting, and it stays the winner.
            return YIELD_SECONDS
        return _delay(self._evictions)


def _delay(tries: int) -> float:
    longest = min(FIRST_DELAY * 2.0 ** min(max(tries - 1, 0), 16), LONGEST_DELAY)
    return longest * random.uniform(0.5, 1.0)
