"""The topic filters that cover a sample's topics."""

import re
from collections.abc import Collection, Sequence

from tvopt_stream.cli.init.sample import Row
from tvopt_stream.ingest.paths import BARE


def topics_of(rows: Sequence[Row]) -> list[str]:
    return sorted({row.topic for row in rows if row.topic is not None})


def common_filter(topics: Sequence[str]) -> str:
    """
    >>> common_filter(["tele/a/SENSOR", "tele/b/SENSOR"]), common_filter(["z/a", "z/b/c"])
    ('tele/+/SENSOR', 'z/#')
    """
    split = [topic.split("/") for topic in topics]
    levels = [same[0] if len(set(same)) == 1 else "+" for same in zip(*split, strict=False)]
    if len(set(map(len, split))) > 1:
        levels[[*levels, "+"].index("+") :] = ["#"]
    return "/".join(levels)


def have_own_fields(rows: Sequence[Row], readings: Collection[str]) -> bool:
    """Whether each reading comes on one topic alone, so that the topics are parts of one plant."""
    sources = {(name, row.topic) for row in rows for name in row.values if name in readings}
    return len(sources) == len(dict(sources)) and len(topics_of(rows)) > 1


def named_topics(rows: Sequence[Row]) -> dict[str, str]:
    """Where bare values come on several topics: a field name for each, from its own levels."""
    topics = topics_of(rows)
    if len(topics) < 2 or not any(row.values.keys() == {BARE} for row in rows):
        return {}
    shared = set.intersection(*(set(topic.split("/")) for topic in topics))
    named: dict[str, str] = {}
    for topic in topics:
        own = "_".join(level for level in topic.split("/") if level not in shared)
        name = re.sub(r"[.\s]", "_", own) or BARE
        named[name if name not in named else f"{name}_{len(named)}"] = topic
    return named
