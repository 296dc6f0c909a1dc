"""The binary encoding of an array: `{"dtype", "shape", "base64"}`, little-endian, row by row."""

import math
from base64 import b64decode, b64encode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.ingest.rejection import Reason, Rejected

_DTYPES: dict[str, np.dtype[Any]] = {"float64": np.dtype("<f8"), "float32": np.dtype("<f4")}


def encode_array(array: NDArray[Any]) -> dict[str, Any]:
    """
    >>> encode_array(np.array([1.0]))
    {'dtype': 'float64', 'shape': [1], 'base64': 'AAAAAAAA8D8='}
    """
    content = b64encode(array.astype("<f8", copy=False).tobytes()).decode()
    return {"dtype": "float64", "shape": list(array.shape), "base64": content}


def decode_array(name: str, encoded: dict[str, Any]) -> NDArray[np.float64]:
    """The array in the field `name`; `dtype` defaults to float64 and `shape` to a vector."""
    if not isinstance(encoded.get("base64"), str):
        raise Rejected(
            Reason.WRONG_SHAPE, f"{name} must be a list, or an object with dtype, shape and base64"
        )
    dtype = _DTYPES.get(str(encoded.get("dtype", "float64")))
    if dtype is None:
        raise Rejected(Reason.MALFORMED, f"{name}.dtype must be float64 or float32")
    try:
        content = b64decode(encoded["base64"], validate=True)
    except ValueError:
        raise Rejected(Reason.MALFORMED, f"{name}.base64 is not valid base64") from None
    shape = encoded.get("shape", [len(content) // dtype.itemsize])
    if not (
        isinstance(shape, list)
        and 1 <= len(shape) <= 2
        and all(type(length) is int and length > 0 for length in shape)
    ):
        raise Rejected(Reason.WRONG_SHAPE, f"{name}.shape must be one or two positive integers")
    if math.prod(shape) * dtype.itemsize != len(content):
        raise Rejected(
            Reason.WRONG_SHAPE,
            f"{name}.base64 holds {len(content)} bytes, which is not {shape} of {dtype.name}",
        )
    with np.errstate(invalid="ignore"):  # widening a signalling NaN warns
        return np.frombuffer(content, dtype).reshape(shape).astype(np.float64)
