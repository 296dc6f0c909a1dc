"""CBOR (RFC 8949)."""

import math
from collections.abc import Callable
from io import BytesIO
from typing import Any, NoReturn

from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import ConfigError
from tvopt_stream.extras import install_command
from tvopt_stream.ingest.formats.base import Format, FormatContext
from tvopt_stream.ingest.formats.counting import CBOR_HEADS, count_heads
from tvopt_stream.ingest.formats.documents import as_document
from tvopt_stream.ingest.formats.json import too_deep
from tvopt_stream.ingest.rejection import Reason, Rejected

INSTALL = f"CBOR needs its extra: {install_command('cbor')}"

# References to earlier values or strings let a small payload swell past any limit, or hold itself.
_REFERENCES = (25, 29)
# The library would build objects of these: regular expressions, MIME, UUIDs, sets and addresses.
_TAKEN_AS_THEY_STAND = (28, 35, 36, 37, 52, 54, 256, 258, 260, 261, 55799)
# Between two levels of a document there can be a tag, which the library counts as a level too.
_LEVELS_A_NESTING = 2


class CborFormat(Format):
    def __init__(self, context: FormatContext) -> None:
        super().__init__(context)
        try:
            import cbor2  # noqa: F401
        except ImportError:
            raise ConfigError(f"format: {INSTALL}") from None

    def decode(self, payload: bytes) -> Any:
        return decode_cbor(payload, self.context.limits) if payload else None

    def count_values(self, payload: bytes) -> int:
        return count_heads(payload, CBOR_HEADS, self.context.limits.values)


def decode_cbor(payload: bytes, limits: Limits) -> Any:
    try:
        import cbor2
    except ImportError:
        raise Rejected(Reason.MALFORMED, INSTALL) from None

    stream = BytesIO(payload)
    decoder = cbor2.CBORDecoder(
        stream,
        tag_hook=lambda tag, immutable: tag.value,
        semantic_decoders=_TAGS,
        max_depth=_LEVELS_A_NESTING * (limits.nesting + 2),
        read_size=1,
    )
    try:
        value = decoder.decode()
    except cbor2.CBORDecodeError as error:
        if "depth" in str(error):
            raise too_deep(limits.nesting) from None
        raise Rejected(Reason.MALFORMED, f"not CBOR: {error.__cause__ or error}") from None
    if stream.tell() < len(payload):
        raise Rejected(Reason.MALFORMED, "not CBOR: more bytes follow the first value")
    return as_document(value, limits, cbor2.undefined)


def _refuse_reference(value: Any, immutable: bool) -> NoReturn:
    raise ValueError("shared references are not read")


_TAGS: dict[int, Callable[[Any, bool], Any]] = {
    4: lambda pair, _: float(f"{pair[1]:d}e{pair[0]:d}"),  # a decimal fraction
    5: lambda pair, _: math.ldexp(pair[1], pair[0]),  # a binary fraction
    30: lambda pair, _: float(pair[0]) / float(pair[1]),  # a rational number
    **dict.fromkeys(_REFERENCES, _refuse_reference),
    **dict.fromkeys(_TAKEN_AS_THEY_STAND, lambda value, _: value),
}
