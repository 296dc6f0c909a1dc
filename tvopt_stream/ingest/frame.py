"""What a key's model gets for one tick."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tvopt_stream.ingest.fields import Fields


class Reading(NamedTuple):
    """One value of a field, with when and how it came."""

    value: Any
    """None for "no reading"."""
    arrival: float
    source: str
    """The topic filter that it came by."""
    stamp: float | None
    retained: bool = False
    queued: float = 0.0
    """As in `Message`."""


@dataclass(slots=True)
class Frame:
    """One time step of one key: its time, its period, and the fields that its model reads."""

    t: float
    """Seconds; it may equal the last frame's."""
    h: float
    """The period, given or learnt; 0.0 while unknown."""
    fields: Fields
    stale: bool = False
    """A long gap or a clock restart came before, and `t` may have gone back."""
    by_arrival: bool = False
    """`t` is only when the message came, or its row's number: its steps may be jitter."""
    late: bool = False
    """It gets no answer: it brings a target or a row for the model to file under `t`."""
    continues: bool = False
    """It is of the same burst as the last frame, and so a fuller form of that row."""
    partial: bool = False
    """More of its burst is expected, so some features may still be those of the last one."""
    unanswered: bool = False
    """It gets no answer: it is a new row, made only so that a late target can find it."""
    wants_scores: bool = True
    """Its answer must say how good the last prediction was."""
    readings: Mapping[str, Reading] | None = None
    """In a join, the reading behind each field. Otherwise all come from the one message."""
    members: tuple[str, ...] | None = None
    """In a stream with `members`: those that are present, sorted by name."""
    of_members: Mapping[str, int] = field(default_factory=dict)
    """The fields with an entry for each of `members`, and their axis that runs over them."""
    member_readings: Mapping[str, Mapping[str, Reading]] | None = None
    """As `readings`, for each member."""
    left: Mapping[str, str] = field(default_factory=dict)
    """Members that this frame leaves out, and why."""
