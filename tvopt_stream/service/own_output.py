"""Recognising what the daemon itself published, so that no subscription feeds it back."""

import orjson

from tvopt_stream.config.root import Config
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.config.topics import filters_overlap

_ANY_KEY = "\0"


class OwnOutput:
    """A stream may track another's predictions, unless its own lead back to that one.

    A prediction is known by its first bytes, which holds even where both share a topic.
    """

    def __init__(self, config: Config, name: str) -> None:
        stream = config.streams[name]
        self._starts = tuple(
            b'{"stream":%b,"key":' % orjson.dumps(source)
            for source in sorted(_downstream(config, name))
            if _feeds(source, config.streams[source], stream)
        )
        statuses = {config.mqtt.status_topic(each) for each in config.streams}
        self._topics = frozenset(topic for topic in statuses if topic and _hears(stream, topic))
        assistant = config.home_assistant
        self._discovery = (
            assistant.prefix + "/"
            if assistant and _hears(stream, assistant.prefix + "/#")
            else None
        )
        self.possible = bool(self._starts or self._topics or self._discovery)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnOutput) and vars(self) == vars(other)

    def matches(self, topic: str, payload: bytes) -> bool:
        if payload.startswith(self._starts) or topic in self._topics:
            return True
        return bool(
            self._discovery and topic.startswith(self._discovery) and topic.endswith("/config")
        )


def _hears(stream: StreamConfig, topic_filter: str) -> bool:
    return any(filters_overlap(each, topic_filter) for each in stream.subscriptions)


def _feeds(name: str, source: StreamConfig, listener: StreamConfig) -> bool:
    fixed, has_key, _ = source.output.format(stream=name, key=_ANY_KEY).partition(_ANY_KEY)
    # A key may span levels, so all that follows the last fixed level is open.
    return _hears(listener, fixed[: fixed.rfind("/") + 1] + "#" if has_key else fixed)


def _downstream(config: Config, name: str) -> set[str]:
    reached, frontier = {name}, [name]
    while frontier:
        source = frontier.pop()
        for other, listener in config.streams.items():
            if other not in reached and _feeds(source, config.streams[source], listener):
                reached.add(other)
                frontier.append(other)
    return reached
