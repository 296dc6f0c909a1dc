"""Sparkplug's topics: `spBv1.0/group/KIND/node`, and `/device` after that."""

from functools import lru_cache
from typing import NamedTuple

from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import shown

NAMESPACE = "spBv1.0"
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}


class Topic(NamedTuple):
    group: str
    kind: str
    edge_node: str
    device: str = ""
    """Empty in a message of the node itself."""

    @property
    def node(self) -> str:
        return f"{self.group}/{self.edge_node}"

    @property
    def key(self) -> str:
        return f"{self.node}/{self.device}" if self.device else self.node

    @property
    def command_topic(self) -> str:
        return f"{NAMESPACE}/{self.group}/NCMD/{self.edge_node}"


@lru_cache(maxsize=1024)
def parse_topic(topic: str) -> Topic:
    """Raises `Rejected` for commands, and for the STATE of other hosts."""
    levels = topic.split("/")
    if levels[0] != NAMESPACE or len(levels) < 4 or _LEVELS.get(levels[2]) != len(levels):
        raise Rejected(Reason.FILTERED, f"{shown(topic)} is no birth, data or death")
    if not all(levels):
        raise Rejected(Reason.BAD_KEY, f"{shown(topic)} has an empty level")
    return Topic(*levels[1:])


def check_filter(topic_filter: str) -> None:
    levels = topic_filter.split("/")
    hears_all_kinds = levels[2] in "+#" if len(levels) > 2 else levels[-1] == "#"
    if levels[0] not in (NAMESPACE, "+", "#") or not hears_all_kinds:
        raise ConfigError(
            f"topic: {topic_filter!r} would miss Sparkplug's births; write it like "
            f"'{NAMESPACE}/plant/#' for a group, or '{NAMESPACE}/plant/+/node/#' for one node"
        )
