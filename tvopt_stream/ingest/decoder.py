"""A stream's messages become records."""

from collections.abc import Sequence
from zlib import crc32

import orjson

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.framer import Framer
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import Spelling


class Decoder:
    def __init__(
        self, config: InputConfig, required: Sequence[str], optional: Sequence[str], limits: Limits
    ) -> None:
        self._config = config
        self._spelling = Spelling(config.missing)

    def new_framer(self) -> Framer:
        return Framer(self._config.period)

    def records(self, message: Message) -> list[Record | Rejected]:
        payload = message.payload
        payload = payload if isinstance(payload, bytes) else orjson.dumps(payload)
        try:
            fields = Fields(orjson.loads(payload), self._spelling)
        except orjson.JSONDecodeError as error:
            raise Rejected(Reason.MALFORMED, f"not JSON: {error}") from None
        levels = zip(self._config.topic.split("/"), (message.topic or "").split("/"), strict=False)
        key = "/".join(level for pattern, level in levels if pattern == "+") or "default"
        return [Record(key, fields, message, crc32(payload), fields.number("t"))]
