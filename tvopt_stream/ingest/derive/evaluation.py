"""Computing the derived fields of one frame."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tvopt_stream.expressions import ContextCall, Expression, NotFiniteError, ShapeError, evaluate
from tvopt_stream.expressions.tree import Name
from tvopt_stream.ingest.derive.counter import Counter
from tvopt_stream.ingest.derive.formulas import Formulas
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.paths import as_object
from tvopt_stream.ingest.rejection import Reason, Rejected

Counters = dict[str, list[Counter]]
"""By the text of a `rate` call, one counter for each number in its argument."""
Supply = Callable[..., Any]


class ExtendedFields(Fields):
    """A frame's fields and some more. It explains an absent one by what it was to be made of."""

    __slots__ = ("_base", "lacks")

    def __init__(self, base: Fields) -> None:
        super().__init__(as_object(base.raw), base.parser)
        self.units = base.units
        self._base = base
        self.lacks: dict[str, Callable[[], Rejected]] = {}

    def missing(self, name: str) -> Rejected:
        if name not in self.lacks:
            return self._base.missing(name)
        rejected = self.lacks[name]()
        return Rejected(rejected.reason, f"derive.{name}: {rejected.cause}")

    def names(self) -> list[str]:
        return [*dict.fromkeys([*self._base.names(), *super().names()])]

    def derive(self, expressions: Mapping[str, Expression], supply: Supply | None = None) -> None:
        """A field that cannot be computed holds no reading. Raises `Rejected` for a bad input."""
        for name, expression in expressions.items():
            self.raw[name] = self._value(name, expression, supply)

    def _value(self, name: str, expression: Expression, supply: Supply | None) -> Any:
        if isinstance(expression.root, Name):
            value = self.get(expression.root.name)  # another name for it, and so text stays text
        else:
            try:
                value = evaluate(expression, self.numeric, supply)
            except ShapeError as error:
                raise Rejected(Reason.WRONG_SHAPE, error.brief) from None
            except NotFiniteError as error:
                self.lacks[name] = partial(Rejected, Reason.NOT_FINITE, error.cause)
                return None
            value = None if value is None else value.tolist()
        if value is None:
            absent = next((read for read in expression.names if self._is_absent(read)), None)
            self.lacks[name] = partial(Rejected, Reason.NO_READING, "a rate needs two readings")
            if absent is not None:
                explain = self._base.missing if absent == name else self.missing
                self.lacks[name] = partial(explain, absent)
        return value

    def _is_absent(self, name: str) -> bool:
        return self.get(name) is None and self.numeric(name) is None


class Context:
    """Supplies `rate`, `hour` and `weekday` to the expressions of a stream."""

    def __init__(self, formulas: Formulas, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)
        self._counted = {
            call.key: formulas.inputs(Expression.of(call).names)
            for expression in formulas.expressions.values()
            for call in expression.context_calls
            if call.name == "rate"
        }

    def restored(self, stored: Mapping[str, list[list[Any]]]) -> Counters:
        return {
            key: [Counter(*counter) for counter in counters]
            for key, counters in stored.items()
            if key in self._counted
        }

    def supply(
        self, frame: Frame, counters: Counters, time_of: Callable[[str], float | None] | None
    ) -> Supply:
        """`time_of` gives the time of a value that a join holds, which may be an old one."""

        def value(call: ContextCall, count: Any = None) -> Any:
            if call.name != "rate":
                return self._of_calendar(call.name, frame.t)
            if count is None or frame.late or not np.isfinite(count).all():
                return None
            times = map(time_of, self._counted[call.key]) if time_of else ()
            t = max((each for each in times if each is not None), default=frame.t)
            return _rate(counters, call.key, count, t, frame.t)

        return value

    def _of_calendar(self, name: str, t: float) -> float:
        try:
            moment = datetime.fromtimestamp(t, self._zone)
        except (OverflowError, OSError, ValueError):
            raise Rejected(
                Reason.BAD_TIME, f"{name}() needs a date, but the time is {t:g}"
            ) from None
        if name == "weekday":
            return moment.weekday()
        return moment.hour + moment.minute / 60 + moment.second / 3600


def _rate(counters: Counters, key: str, count: Any, t: float, now: float) -> Any:
    values, earlier = count.ravel().tolist(), counters.get(key, [])
    if len(earlier) != len(values):
        counters[key] = [Counter(t, value, now) for value in values]
        return None
    counters[key] = [each.after(t, value, now) for each, value in zip(earlier, values, strict=True)]
    rates = [each.rate_at(now) for each in counters[key]]
    return None if None in rates else np.array(rates).reshape(count.shape)
