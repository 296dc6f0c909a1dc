"""MessagePack."""

from typing import Any

import msgpack

from tvopt_stream.ingest.formats.base import Format
from tvopt_stream.ingest.formats.counting import MSGPACK_HEADS, count_heads
from tvopt_stream.ingest.formats.documents import as_document
from tvopt_stream.ingest.formats.json import too_deep
from tvopt_stream.ingest.rejection import Reason, Rejected

_AS_DATETIME = 3


class MsgpackFormat(Format):
    def decode(self, payload: bytes) -> Any:
        if not payload:
            return None
        try:
            value = msgpack.unpackb(
                payload,
                strict_map_key=False,
                timestamp=_AS_DATETIME,
                ext_hook=lambda code, content: content,
            )
        except msgpack.StackError:
            raise too_deep(self.context.limits.nesting) from None
        except (ValueError, TypeError, OverflowError) as error:
            cause = f"not MessagePack: {str(error) or 'it holds an unknown type'}"
            raise Rejected(Reason.MALFORMED, cause) from None
        return as_document(value, self.context.limits)

    def count_values(self, payload: bytes) -> int:
        return count_heads(payload, MSGPACK_HEADS, self.context.limits.values)
