"""A join's settings, and the values that it holds."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tvopt_stream.config.input import InputConfig, JoinConfig, as_list
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.targets import TargetField
from tvopt_stream.ingest.values import ValueParser

_MODES = ("any", "all", "burst", "clock")


class JoinRules:
    """What the joins of one stream share. A problem that names no field gets all of them."""

    def __init__(
        self,
        config: InputConfig,
        join: JoinConfig,
        required: Sequence[str],
        optional: Sequence[str],
        parser: ValueParser,
        target: TargetField | None = None,
    ) -> None:
        # A field that is called "burst" was a trigger before that mode existed, and stays one.
        names_field = join.trigger == "burst" and "burst" in (*required, *optional)
        self.mode = join.trigger if join.trigger in _MODES and not names_field else "fields"
        self.triggers = as_list(join.trigger) if self.mode == "fields" else []
        self.required = required
        self.used_once = {name for name in optional if name not in join.hold} - {*required}
        self.takes_all = not required and not optional
        self.names = list(dict.fromkeys([*required, *optional, *self.triggers]))
        self.target = target
        self.only_target_triggers = target is not None and self.triggers == [target.name]
        self.follows_bursts = target is not None or self.mode == "burst"
        self.sources = {"", *config.subscriptions}
        self.period = config.period
        self.parser = parser
        hour = max(3600.0, 10 * (config.period or 0))
        most = 10_000 * config.period if self.mode == "clock" and config.period else math.inf
        self.max_age = join.max_age or min(hour, most)


class HeldValue(NamedTuple):
    """A field's last value, with when and by which topic filter it came."""

    value: Any
    """None for "no reading"."""
    arrival: float
    source: str
    stamp: float | None
    fresh: bool = True
    """Whether no frame has used it yet."""

    def age(self, now: float, source: str, stamp: float | None) -> float:
        """Stamps can be compared only within one topic."""
        if source == self.source and stamp is not None and self.stamp is not None:
            return stamp - self.stamp
        return now - self.arrival


class JoinedFields(Fields):
    """Explains an absence by what the join knows."""

    __slots__ = ("_seen", "_too_old")

    def __init__(
        self,
        values: dict[str, Any],
        parser: ValueParser,
        too_old: dict[str, str],
        seen: list[str],
    ) -> None:
        super().__init__(values, parser)
        self._too_old = too_old
        self._seen = seen

    def missing(self, name: str) -> Rejected:
        if name in self._too_old:
            return Rejected(Reason.NO_READING, self._too_old[name])
        return super().missing(name)

    def has_expired(self, name: str) -> bool:
        return name in self._too_old

    def names(self) -> list[str]:
        return self._seen or super().names()
