"""The protobuf messages of Sparkplug B, as far as a listening host reads them."""

import zlib
from functools import cache
from typing import Any

from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.formats.counting import count_fields, too_many_values
from tvopt_stream.ingest.rejection import Reason, Rejected

# Field numbers and types are those of the Sparkplug 3.0 specification; the names are ours. Text is
# declared as bytes, so that a name which is not UTF-8 does not cost the whole payload.
_VALUE = (
    *(("integer", "uint32"), ("long", "uint64"), ("single", "float")),
    *(("double", "double"), ("boolean", "bool"), ("text", "bytes")),
)


def _value_from(first: int) -> dict[int, tuple[str, str]]:
    return dict(enumerate(_VALUE, first))


_MESSAGES: dict[str, dict[int, tuple[str, str]]] = {
    "Payload": {
        1: ("timestamp", "uint64"),
        2: ("metrics", "[Metric]"),
        3: ("seq", "uint64"),
        4: ("uuid", "bytes"),
        5: ("body", "bytes"),
    },
    "Metric": {
        1: ("name", "bytes"),
        2: ("alias", "uint64"),
        3: ("timestamp", "uint64"),
        4: ("datatype", "uint32"),
        5: ("is_historical", "bool"),
        7: ("is_null", "bool"),
        9: ("properties", "Properties"),
        **_value_from(10),
        16: ("packed", "bytes"),
        18: ("template", "Template"),
    },
    "Properties": {1: ("keys", "[bytes]"), 2: ("values", "[Property]")},
    "Property": {1: ("datatype", "uint32"), 2: ("is_null", "bool"), **_value_from(3)},
    "Template": {2: ("metrics", "[Metric]"), 5: ("is_definition", "bool")},
}
_NESTING = {
    message: {
        number: kind
        for number, (_, declared) in fields.items()
        if (kind := declared.strip("[]")) in _MESSAGES
    }
    for message, fields in _MESSAGES.items()
}
_VALUE_FIELDS = {name for name, _ in _VALUE} | {"packed", "template"}
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_DEFLATE_OR_GZIP = 32 + zlib.MAX_WBITS
_BOOLEAN = 11


@cache
def payload_class() -> Any:
    """Built from a descriptor at run time, so that no generated code ties us to one protobuf."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, (name, declared) in fields.items():
            kind = declared.strip("[]")
            label = "LABEL_OPTIONAL" if kind == declared else "LABEL_REPEATED"
            of_type = {"type": f"TYPE_{kind.upper()}"}
            if kind in _MESSAGES:
                of_type = {"type": "TYPE_MESSAGE", "type_name": f".{kind}"}
            field = message.field.add(name=name, number=number, label=label, **of_type)
            if name in _VALUE_FIELDS:
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def count_payload(content: bytes, most: int) -> int:
    return count_fields(content, _NESTING, "Payload", most)


def parse_payload(content: bytes, limits: Limits) -> Any:
    """A `Payload`. One that Eclipse Tahu compressed is unpacked, within the limits."""
    from google.protobuf.message import DecodeError

    largest, most = limits.payload_bytes, limits.values
    try:
        payload = payload_class().FromString(content)
        if payload.uuid != _COMPRESSED:
            return payload
        content = zlib.decompressobj(_DEFLATE_OR_GZIP).decompress(payload.body, largest + 1)
        if len(content) > largest:
            cause = f"unpacked, the payload is past limits.payload_bytes = {largest}"
            raise Rejected(Reason.TOO_LARGE, cause)
        if len(content) > most and count_payload(content, most) > most:
            raise too_many_values(limits)
        return payload_class().FromString(content)
    except (DecodeError, zlib.error) as error:
        raise Rejected(Reason.MALFORMED, f"not a Sparkplug B payload: {error}") from None


def rebirth_request(now: float) -> bytes:
    """The payload of an NCMD that asks an edge node to send its births again."""
    stamp = max(int(now * 1000), 0)
    payload = payload_class()(timestamp=stamp)
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=stamp, datatype=_BOOLEAN, boolean=True
    )
    content: bytes = payload.SerializeToString()
    return content
