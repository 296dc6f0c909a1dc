"""State as bytes: MessagePack, with one extension type for arrays."""

import zlib
from typing import Any

import msgpack
import numpy as np

_ARRAY = 1


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_numpy, unicode_errors="surrogatepass")
    return packed


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(
        packed, ext_hook=_unpack_array, strict_map_key=False, unicode_errors="surrogatepass"
    )


def seal(value: Any) -> bytes:
    """Packed behind a checksum: neither SQLite nor a disk notices a flipped bit in a value."""
    packed = pack(value)
    return zlib.crc32(packed).to_bytes(4) + packed


def unseal(sealed: bytes) -> Any:
    packed = sealed[4:]
    if zlib.crc32(packed).to_bytes(4) != sealed[:4]:
        raise ValueError("its checksum is wrong")
    return unpack(packed)


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        parts = [value.dtype.str, value.shape, value.tobytes()]
        return msgpack.ExtType(_ARRAY, msgpack.packb(parts))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"state cannot hold a {type(value).__name__}")


def _unpack_array(code: int, packed: bytes) -> Any:
    if code != _ARRAY:
        raise ValueError(f"unknown extension type {code}")
    dtype, shape, content = msgpack.unpackb(packed)
    return np.frombuffer(content, dtype).reshape(shape).copy()
