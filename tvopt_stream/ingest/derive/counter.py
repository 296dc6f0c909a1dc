"""`rate`: how fast a counter rises, through its resets and wraps."""

from typing import NamedTuple

_MODULI = (
    *(2.0**bits for bits in (8, 12, 15, 16, 24, 31, 32, 64)),
    *(10.0**n for n in range(3, 13)),
)
"""Where registers and the dials of meters wrap."""
_LARGEST_WRAP = 2.0
"""Times the last rate. A fall that a faster rise would have to explain is a reset."""
_FIRST_WRAP = 0.01
"""Of the modulus: the largest step that is taken for a wrap while no rate is known."""
_OVERDUE = 2.0
"""Intervals. One reading may be lost; after that, a silent counter has slowed down."""


class Counter(NamedTuple):
    """The last reading of a counter, and the rate that led to it."""

    t: float
    value: float
    seen: float
    """The time of the frame that first held it. `t` is on the counter's own clock."""
    rate: float | None = None
    interval: float = 0.0
    before_reset: list[float] | None = None
    """The time and value from which it fell, as it may jump back: some read 0 while they start."""

    def after(self, t: float, value: float, now: float) -> "Counter":
        """Across a reset, the rise is not known, so the last rate stands."""
        interval, rise = t - self.t, value - self.value
        if interval == 0:
            return self
        if interval < 0:
            return self._replace(t=t, value=value, seen=now, before_reset=None)
        if rise < 0:
            wrapped = self._wrapped(rise, interval)
            if wrapped is None:
                before = self.before_reset or [self.t, self.value]
                return Counter(t, value, now, self.rate, interval, before)
            rise = wrapped
        rates = [rise / interval]
        if self.before_reset and value >= self.before_reset[1]:
            rates.append((value - self.before_reset[1]) / (t - self.before_reset[0]))
        rate = min(rates, key=lambda each: abs(each - (self.rate or 0.0)))
        return Counter(t, value, now, rate, interval, None if rise else self.before_reset)

    def rate_at(self, now: float) -> float | None:
        """A counter that reports only changes has risen by less than its last step since then."""
        silence = now - self.seen
        if self.rate is None or silence <= _OVERDUE * self.interval:
            return self.rate
        return self.rate * self.interval / silence

    def _wrapped(self, fall: float, interval: float) -> float | None:
        for modulus in _MODULI:
            most = _FIRST_WRAP * modulus
            if self.rate is not None:
                most = _LARGEST_WRAP * self.rate * interval
            if self.value < modulus and 0 < fall + modulus <= most:
                return fall + modulus
        return None
