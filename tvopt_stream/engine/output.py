"""A prediction as it goes out: its JSON and its topic."""

from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import orjson

from tvopt_stream.config.topics import NOT_IN_A_TOPIC
from tvopt_stream.kinds.base import Answer


class Outgoing(NamedTuple):
    topic: bytes
    payload: bytes
    position: int = 0
    """The place in the log of the entry that it answers; 0 for anything but a prediction."""
    retain: bool = False


def to_json(answer: Answer) -> bytes:
    """Strict JSON: orjson writes null for a number that is not finite."""
    return orjson.dumps(answer, _as_list, orjson.OPT_SERIALIZE_NUMPY)


def output_topic(template: str, stream: str, key: str) -> str:
    """A key from a payload may hold what a topic cannot; those characters are percent-encoded."""
    safe_key = NOT_IN_A_TOPIC.sub(lambda found: quote(found[0], errors="surrogatepass"), key)
    return template.format(stream=stream, key=safe_key)


def _as_list(value: Any) -> Any:
    if isinstance(value, np.ndarray):  # orjson takes only contiguous arrays itself
        return value.tolist()
    raise TypeError(f"a prediction cannot hold a {type(value).__name__}")
