"""Forecasts of named series. What is learnt belongs to the name, whatever the other series do.

Series that began together form a batch and share one forecaster's memory, since a numpy call costs
the same for one number as for fifty. When some of them miss a frame, the batch is split.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.forecast import screening
from tvopt_stream.forecast.forecaster import Forecaster, within_range
from tvopt_stream.forecast.profiles import DAY
from tvopt_stream.forecast.seasonal import When
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

KEPT_FOR, LONGEST_KEPT = 10, 60 * DAY
"""An absent series is kept for this many times as long as it was learnt: a working day's over a
weekend. After two months, its profiles are those of another season."""
GAP = 10
"""Periods of absence that are a gap, as between a key's frames."""
_ENTRY_AXES: dict[str, int | None] = {
    **dict.fromkeys(("days", "weeks", "fits"), 1),
    **dict.fromkeys(("waiting", "seasonal.recent"), 0),
    **dict.fromkeys(("guess", "day_visits", "week_visits", "bank.1"), None),
}
"""The arrays in a batch's memory whose last axis is not the entry. None: all entries share it."""

_forecaster = lru_cache(64)(Forecaster)


class SeriesForecast(NamedTuple):
    """Of one series."""

    path: Array
    """Its value now and at each later period, within the range seen."""
    next_value: float
    """It may leave that range, as a ramp does."""


def learn(
    batches: list[Memory], readings: Mapping[str, float], steps: Mapping[str, int], when: When
) -> tuple[dict[str, SeriesForecast], list[Memory]]:
    """The forecast of each series in `readings`, for at least its `steps`, or else for one.

    A batch holds its series' `names`, the time `since` which they have been learnt, whether it
    `has_waited` in the last frame, and the memories of the `screening` and of the `forecaster`.
    """
    forecasts: dict[str, SeriesForecast] = {}
    kept = []
    for whole in batches:
        for batch, is_usable in _screened(whole, readings, when):
            if is_usable:
                kept.append(_learn(batch, readings, steps, when, forecasts))
            elif _pass_over(batch, readings, steps, when, forecasts):
                kept.append({**batch, "has_waited": True})
    if len(forecasts) < len(readings):
        for is_planned in (True, False):
            names = [n for n in readings if n not in forecasts and (n in steps) == is_planned]
            if names:
                batch = new_batch(names, when.t, {}, screening.start(len(names)))
                kept.append(_learn(batch, readings, steps, when, forecasts))
    return forecasts, kept


def new_batch(names: list[str], since: float, forecaster: Memory, screen: Memory) -> Memory:
    memories = {"forecaster": forecaster, "screening": screen}
    return {"names": names, "since": since, "has_waited": False, **memories}


def _screened(
    batch: Memory, readings: Mapping[str, float], when: When
) -> Iterator[tuple[Memory, bool]]:
    """The part of a batch whose readings can be learnt, and the part that must wait."""
    if readings.keys().isdisjoint(batch["names"]):
        yield batch, False
        return
    value = [readings.get(name, np.nan) for name in batch["names"]]
    screened, screen = screening.judge(batch["screening"], batch["forecaster"], value, *when[:2])
    if screened is None:
        yield batch, True
        return
    batch, (is_suspect, is_spoilt) = {**batch, "screening": screen}, screened
    is_usable = ~(np.isnan(value) | is_suspect)
    for part, usable in ((is_usable & ~is_spoilt, True), (~is_usable, False)):
        if part.all():
            yield batch, usable
        elif part.any():
            names = [name for name, chosen in zip(batch["names"], part, strict=True) if chosen]
            yield _entries(batch, np.flatnonzero(part)) | {"names": names}, usable


def _learn(
    batch: Memory,
    readings: Mapping[str, float],
    steps: Mapping[str, int],
    when: When,
    forecasts: dict[str, SeriesForecast],
) -> Memory:
    names = batch["names"]
    path, learnt = _advance(batch, np.array([readings[name] for name in names]), steps, when)
    bounded = within_range(path, learnt) if steps else path
    forecasts.update(zip(names, map(SeriesForecast, bounded.T, path[1].tolist()), strict=True))
    return {**batch, "forecaster": learnt, "has_waited": False}


def _pass_over(
    batch: Memory,
    readings: Mapping[str, float],
    steps: Mapping[str, int],
    when: When,
    forecasts: dict[str, SeriesForecast],
) -> bool:
    """Forecast the series whose readings are suspect, and say whether the batch is to be kept."""
    names, last = batch["names"], batch["forecaster"]
    if not any(name in readings for name in names):
        return bool(
            when.t - last["t"] <= min(KEPT_FOR * (last["t"] - batch["since"]), LONGEST_KEPT)
        )
    # The last good reading is taken once more, as of its own time, and then forgotten.
    missed = round(min(max((when.t - last["t"]) / when.h, 0), screening.LASTING)) if when.h else 0
    longer = {name: steps.get(name, 1) + missed for name in names}
    earlier = when._replace(t=last["t"], after_gap=False, periods=0)
    usual = within_range(*_advance(batch, last["value"], longer, earlier))[missed:]
    for name, path, run in zip(names, usual.T, batch["screening"]["run"], strict=True):
        if name in readings:
            path[: None if run >= screening.LASTING else 1] = readings[name]
            forecasts[name] = SeriesForecast(path, readings[name])
    return True


def _advance(
    batch: Memory, value: Array, steps: Mapping[str, int], when: When
) -> tuple[Array, Memory]:
    memory = batch["forecaster"]
    if batch["has_waited"] and when.t - memory["t"] > GAP * when.h:
        when = when._replace(after_gap=True)
    most = max([steps.get(name, 1) for name in batch["names"]])
    return _forecaster(most).learn(memory, value, when)


def _entries(memory: Any, chosen: NDArray[np.intp], path: str = "", axis: int | None = -1) -> Any:
    """A memory, as it would be if only the `chosen` entries had been learnt."""
    axis = next((own for end, own in _ENTRY_AXES.items() if path.endswith(f".{end}")), axis)
    if isinstance(memory, dict):
        return {key: _entries(part, chosen, f"{path}.{key}", axis) for key, part in memory.items()}
    if isinstance(memory, list):
        return [_entries(part, chosen, f"{path}.{at}", axis) for at, part in enumerate(memory)]
    if isinstance(memory, np.ndarray) and axis is not None:
        return memory.take(chosen, axis)
    return memory
