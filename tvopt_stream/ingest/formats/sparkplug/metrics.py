"""The value, quality and unit of one Sparkplug metric."""

from typing import Any, TypedDict

import numpy as np

from tvopt_stream.ingest.quality import is_good

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_ARRAYS = dict(
    enumerate(["<i1", "<i2", "<i4", "<i8", "<u1", "<u2", "<u4", "<u8", "<f4", "<f8"], 22)
)
_BOOLEAN_ARRAY = 32
_BOOLEAN_COUNT_BYTES = 4


class Packed(TypedDict):
    """An array as it was sent. As a list it takes up to 64 times more, so it is kept this way."""

    datatype: int
    length: int
    content: bytes


def text_of(content: bytes) -> str:
    return content.decode(errors="replace")


def value_of(metric: Any, datatype: int) -> Any:
    """None for a null, and for a type that holds no reading, such as a file or a data set."""
    field = metric.WhichOneof("value")
    if metric.is_null or field in (None, "template"):
        return None
    value = getattr(metric, field)
    if field == "text":
        return text_of(value)
    if field == "packed":
        return _packed(value, datatype)
    if field in ("integer", "long") and datatype in _SIGNED_BITS:
        # Senders differ on extending the sign to the field's width. The type's own bits decide.
        bits = min(_SIGNED_BITS[datatype], 32 if field == "integer" else 64)
        half = 1 << (bits - 1)
        return (value + half) % (2 * half) - half
    return value


def quality_and_unit(metric: Any) -> tuple[bool, str]:
    """Whether the value is good, as it is when no quality is stated; and its unit, or ""."""
    good, unit = True, ""
    if metric.HasField("properties"):
        properties = metric.properties
        for key, entry in zip(properties.keys, properties.values, strict=False):
            if (value := value_of(entry, entry.datatype)) is None:
                continue
            if key.lower() == b"quality":
                good = bool(is_good(value))  # here 0 is bad, as in OPC DA
            elif key.lower() == b"engunit" and isinstance(value, str):
                unit = value.strip()
    return good, unit


def _packed(content: bytes, datatype: int) -> Packed | None:
    if datatype == _BOOLEAN_ARRAY:
        stated = int.from_bytes(content[:_BOOLEAN_COUNT_BYTES], "little")
        content = content[_BOOLEAN_COUNT_BYTES:]
        return Packed(datatype=datatype, length=min(stated, 8 * len(content)), content=content)
    if datatype not in _ARRAYS:
        return None
    length, rest = divmod(len(content), np.dtype(_ARRAYS[datatype]).itemsize)
    return None if rest else Packed(datatype=datatype, length=length, content=content)


def unpacked(array: Packed) -> list[Any]:
    values: list[Any]
    if array["datatype"] == _BOOLEAN_ARRAY:
        bits = np.frombuffer(array["content"], np.uint8)
        values = np.unpackbits(bits, count=array["length"]).tolist()
    else:
        values = np.frombuffer(array["content"], _ARRAYS[array["datatype"]]).tolist()
    return values
