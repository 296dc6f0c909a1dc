"""State as bytes: MessagePack, with one extension type for arrays."""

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
