"""Which of a join's messages belong together: a device sends its values in one burst.

A burst ends with a pause, or when one of its fields comes again. The second rule still holds when
a broker delivers a backlog, in which all pauses are lost.

A link can also stall in the middle of a burst. If that pause ended the burst, its rest would join
the next one, and so on through the whole backlog. So a burst in the usual order takes its rest.
"""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any

from tvopt_stream.ingest.record import Record
from tvopt_stream.signals.signal import Moment

LONGEST_PAUSE = 2.0
"""Seconds. Long enough for a poller that reads one register a second."""
SHORTEST_PAUSE = 0.05
"""Seconds between arrivals. A network or a broker adds this much to any message. A shorter cycle
may be that of a backlog, and counts as unknown."""
PAUSE_SHARE = 0.5
"""Of the cycle. A message that is further than this from a burst is nearer to the next one."""
DUE_SHARE = 0.75
"""Of the cycle. From then on, the next readings are about to come, even with jitter."""
REMEMBERED = 10
"""A needed field is waited for until it has missed this many bursts in a row."""


@dataclass(slots=True)
class Burst:
    """The newest burst of a key, and what the earlier ones lead it to expect."""

    number: int = 0
    last_in: dict[str, int] = field(default_factory=dict)
    """For each field, the number of the last burst that had it."""
    t: float = 0.0
    """The time of its last message, on the join's clock."""
    arrival: float = 0.0
    has_arrivals: bool = True
    """False for the rows of a file, where only the next row or the file's end shows a pause."""
    is_stamped: bool = False
    source: str = ""
    cycle: float = 0.0
    """The last step between two readings of a needed field; 0 while unknown."""
    fed: float | None = None
    """When a needed field last came."""
    has_frame: bool = False
    owes_frame: bool = False
    """Its frame is put off until the burst is whole or over."""
    owes_target: bool = False
    """Its target waits for the features that belong to it."""
    came_with_features: bool = False
    """Whether the last target came in one burst with a feature."""
    had_late_target: bool = False
    """Noted only where the target is the trigger. The rows between targets are then needed."""
    opener: str = ""
    """The field that came first."""
    is_in_order: bool = False
    """It began as the last one did, and that one had no stall."""
    has_stalled: bool = False
    """Its rest came after a pause."""

    def __contains__(self, name: str) -> bool:
        return self.last_in.get(name) == self.number

    def pause(self, is_stamped: bool = False) -> float:
        """The silence that ends a burst."""
        if self.cycle <= (0.0 if is_stamped else SHORTEST_PAUSE):
            return LONGEST_PAUSE
        pause = min(PAUSE_SHARE * self.cycle, LONGEST_PAUSE)
        return pause if is_stamped else max(pause, SHORTEST_PAUSE)

    def takes(self, names: Collection[str], t: float, is_stamped: bool) -> bool:
        """Whether a message with these fields is part of the burst."""
        if is_stamped and self.is_stamped and t == self.t:
            return True
        if self._is_near(t, is_stamped):
            return not any(name in self for name in names)
        is_rest = all(self.last_in.get(name) == self.number - 1 for name in names)
        return is_rest and self.is_in_order and not is_stamped

    def is_past(self, t: float) -> bool:
        """Whether a stamp belongs to an earlier burst."""
        return self.number > 0 and t < self.t - self.pause(self.is_stamped)

    def moment(self) -> Moment:
        """That of its last message."""
        return Moment(self.t, self.arrival, self.source, self.t if self.is_stamped else None)

    def deadline(self) -> float:
        """When, on the clock of arrivals, the burst is over."""
        return self.arrival + self.pause() if self.has_arrivals else math.inf

    def add(self, names: Collection[str], t: float, is_stamped: bool, record: Record) -> None:
        if not self.takes(names, t, is_stamped):
            opener = next(iter(names), "")
            self.is_in_order = opener == self.opener and not self.has_stalled
            self.number += 1
            self.opener, self.has_frame, self.has_stalled = opener, False, False
        elif not self._is_near(t, is_stamped):
            self.has_stalled = True
        self.last_in.update(dict.fromkeys(names, self.number))
        self.t, self.is_stamped, self.source = t, is_stamped, record.source
        self.arrival, self.has_arrivals = record.message.arrival, record.message.topic is not None

    def awaits(self, needed: Collection[str], others: Collection[str] = ()) -> bool:
        """Whether a `needed` field is still expected, or one of `others` that came last time."""
        number, last_in = self.number, self.last_in
        return any(0 < number - last_in.get(name, 0) <= REMEMBERED for name in needed) or any(
            number - last_in.get(name, 0) == 1 for name in others
        )

    def is_due(self) -> bool:
        """Whether, by their rhythm, new readings of the needed fields belong to this time."""
        return self.fed is not None and 0 < DUE_SHARE * self.cycle <= self.t - self.fed

    def _is_near(self, t: float, is_stamped: bool) -> bool:
        return self.number > 0 and abs(t - self.t) <= self.pause(is_stamped and self.is_stamped)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Burst":
        renamed = {"had_company": "came_with_features"}  # from format 1
        return cls(**{renamed.get(name, name): value for name, value in state.items()})
