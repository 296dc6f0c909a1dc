"""A stream's topic filters: which one a topic belongs to, and the key that it names."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from tvopt_stream.config.input import InputConfig, as_list
from tvopt_stream.ingest.filters import Filter, frame_filter_fields
from tvopt_stream.ingest.formats.registry import format_named
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import shown

DEFAULT_TIME = "t"
LONGEST_KEY = 512
_CACHED_TOPICS = 50_000


class Source(NamedTuple):
    """One filter, with the config's field names as they stand in its payloads."""

    topic_filter: str
    name: str | None
    """The field that its whole payload becomes, if `topic` is a table."""
    wanted: frozenset[str]
    time: list[str]
    filter: Filter
    defaults: dict[str, Any]
    """Those that apply to each record. A join applies the others to its frames."""


TopicMatch = tuple[Source, str]
"""The source, and the key that the topic names: in most formats, its wildcard levels."""


class Router(dict[str | None, TopicMatch]):
    """`router[topic]`, cached. A file's rows, which have no topic, are read as they stand."""

    def __init__(self, config: InputConfig, wanted: Sequence[str]) -> None:
        named = config.topic if isinstance(config.topic, dict) else {}
        names = {topic_filter: name for name, topic_filter in named.items()}
        self.sources = [_source(config, wanted, f, names.get(f)) for f in config.subscriptions]
        self.of_files = _source(config, wanted, "", None)
        self._patterns = [_pattern(source.topic_filter) for source in self.sources]
        self._format = format_named(config.format)

    def __missing__(self, topic: str | None) -> TopicMatch:
        route = (self.of_files, "") if topic is None else self._match(topic)
        if len(self) >= _CACHED_TOPICS:
            self.clear()
        self[topic] = route
        return route

    def _match(self, topic: str) -> TopicMatch:
        for source, pattern in zip(self.sources, self._patterns, strict=True):
            if found := pattern.fullmatch(topic):
                levels = (level for level in found.groups() if level is not None)
                return source, checked_key(self._format.key_of(topic, "/".join(levels)))
        raise Rejected(Reason.FILTERED, f"the topic {shown(topic)} is not one of the stream's")


def checked_key(key: str) -> str:
    if len(key) > LONGEST_KEY:
        raise Rejected(Reason.BAD_KEY, f"the key {shown(key)} is over {LONGEST_KEY} characters")
    return key


def time_fields(config: InputConfig, wanted: Sequence[str]) -> list[str]:
    if config.time is None:
        return [] if DEFAULT_TIME in wanted else [DEFAULT_TIME]
    return as_list(config.time)


def _source(
    config: InputConfig, wanted: Sequence[str], topic_filter: str, name: str | None
) -> Source:
    others = tuple(f"{other}." for other in config.topic if other != name) if name else ()

    def local(fields: Sequence[str]) -> dict[str, str]:
        """Those that are not under another topic's name, each without this topic's."""
        prefix = f"{name}." if name else ""
        return {f: f.removeprefix(prefix) for f in fields if not f.startswith(others)}

    sends_changes = format_named(config.format).sends_changes
    of_frames = frame_filter_fields(config, sends_changes)
    filtered = local([field for field in config.filter if field not in of_frames])
    record_filter = Filter({here: config.filter[field] for field, here in filtered.items()})
    # In a join, a field that is left out is unchanged, unless it belongs to this topic alone.
    is_joined = config.joining is not None or sends_changes
    defaults = {
        here: config.defaults[field]
        for field, here in local([*config.defaults]).items()
        if not (is_joined and (field in wanted or not wanted) and here == field)
        or (config.pivot and field in config.pivot.fields)
    }
    time = [*local(time_fields(config, wanted)).values()]
    return Source(
        topic_filter, name, frozenset(local(wanted).values()), time, record_filter, defaults
    )


def _pattern(topic_filter: str) -> re.Pattern[str]:
    pattern = "/".join(
        "([^/]*)" if level == "+" else re.escape(level)
        for level in topic_filter.removesuffix("/#").split("/")
    )
    if topic_filter.endswith("#"):
        pattern = "(.*)" if topic_filter == "#" else f"{pattern}(?:/(.*))?"
    # A wildcard at the start does not match the broker's own $ topics.
    return re.compile(r"(?!\$)" * (topic_filter[0] in "+#") + pattern, re.DOTALL)
