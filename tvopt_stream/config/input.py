"""The keys of a stream that say how its messages become frames."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from tvopt_stream.config.table import Table
from tvopt_stream.config.topics import check_filter, filters_overlap
from tvopt_stream.hints import did_you_mean

DateOrder = Literal["day-first", "month-first"]
Label = bool | int | float | str

MOST_CLOCK_FRAMES = 100_000
"""How many frames one silence may cost a join that runs on the clock."""


class JoinConfig(Table):
    """One frame from several messages, each field holding its last value."""

    trigger: str | list[str] = Field(
        default="any",
        min_length=1,
        description="When a frame is made: on `any` update, once `all` fields are updated, on the "
        "`clock` every `period`, or when the named field (or one of a list) is updated.",
    )
    max_age: float | None = Field(
        default=None,
        gt=0,
        description="Seconds for which a value is held. Left out: an hour, but at least 10 "
        "periods, and on the clock at most 10,000.",
    )
    hold: list[str] = Field(
        default=[],
        description="Optional fields to hold as well, such as a target that is published only on "
        "change. Otherwise each of their values goes into one frame.",
    )


class InputConfig(Table):
    topic: str | list[str] | dict[str, str] = Field(
        description="Topic filter; its wildcard levels name the key. A list of filters is joined, "
        "and so is a table of them, which gives each topic's payload a field name."
    )
    period: float | None = Field(
        default=None,
        ge=1e-9,
        le=1e9,
        description="h in seconds. Left out: learnt from the time stamps.",
    )
    time: str | list[str] | None = Field(
        default=None,
        description="The time field, or several: a date and a time, or year, month, day, hour, "
        "minute and second. Left out: `t` if present, else the arrival. `[]`: always the arrival.",
    )
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = Field(
        default=None,
        description="Unit of a numeric time. Left out: seconds, or by its size Unix ms, µs or ns.",
    )
    time_format: str | None = Field(
        default=None, min_length=1, description="A `strptime` pattern, for an unusual spelling."
    )
    timezone: str = Field(
        default="UTC", description="Zone of times that name none, such as `Europe/Rome`."
    )
    date_order: DateOrder | None = Field(
        default=None, description="How to read `10/03/2004`. Left out: decided from the data."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="Decimal mark of numbers sent as text, which decides `1,234`. Left out: "
        "decided from the data.",
    )
    missing: list[float | str] = Field(default=[], description='Values that mean "no reading".')
    key: str | list[str] = Field(
        default=[], description="Payload field or fields whose values are appended to the key."
    )
    filter: dict[str, Label | list[Label]] = Field(
        default={},
        description="Take only messages in which each of these fields has this value, or one of "
        'a list; `"*"` is any value.',
    )
    batch: str | None = Field(
        default=None,
        description="Field that holds a list of records. A top-level list and Telegraf's "
        "`metrics` need no setting.",
    )
    join: JoinConfig | None = Field(
        default=None, description="Join partial updates. Implied by several topics."
    )

    @property
    def subscriptions(self) -> tuple[str, ...]:
        """Every topic filter that the stream listens to."""
        return _filters(self.topic)

    @property
    def joining(self) -> JoinConfig | None:
        """The join, written or implied."""
        return self.join or (JoinConfig() if len(self.subscriptions) > 1 else None)

    @field_validator("topic")
    @classmethod
    def _check_topics(cls, topic: Any) -> Any:
        filters = [check_filter(topic_filter) for topic_filter in _filters(topic)]
        if not filters:
            raise ValueError("needs at least one topic")
        for one, other in combinations(filters, 2):
            if filters_overlap(one, other):
                raise ValueError(f"{one!r} and {other!r} overlap, so a message could come twice")
            if one.count("+") + one.count("#") != other.count("+") + other.count("#"):
                raise ValueError(
                    f"{one!r} and {other!r} need the same number of wildcards to share a key"
                )
        return topic

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = did_you_mean(name, sorted(available_timezones()))
            hint = hint or "; write it like 'Europe/Rome'"
            raise ValueError(f"no time zone is called {name!r}{hint}") from None
        return name

    @field_validator("filter", mode="before")
    @classmethod
    def _undo_dotted_keys(cls, table: Any) -> Any:
        """TOML reads the unquoted path in `{ tags.host = "a" }` as a nested table."""
        return dict(_flattened(table)) if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if self.join is not None and self.join.trigger == "clock":
            if self.period is None:
                raise ValueError('join.trigger = "clock" needs a period')
            if (self.join.max_age or 0) > MOST_CLOCK_FRAMES * self.period:
                raise ValueError(f"join.max_age may span at most {MOST_CLOCK_FRAMES} periods")
        return self


def as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _filters(topic: str | list[str] | dict[str, str]) -> tuple[str, ...]:
    return tuple(topic.values() if isinstance(topic, dict) else as_list(topic))


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
