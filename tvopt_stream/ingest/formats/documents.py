"""Values out of a binary decoder as a JSON-like document, within the limits."""

from base64 import urlsafe_b64encode
from datetime import date
from typing import Any

from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.formats.json import too_deep
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import as_id


def as_document(value: Any, limits: Limits, undefined: object = None) -> Any:
    """Keys become text, bytes become base64, and dates become ISO 8601. `undefined` is a null."""

    def converted(value: Any, depth: int) -> Any:
        if value is None or value is undefined:
            return None
        if isinstance(value, bool | float | str):
            return value
        if isinstance(value, int):
            return _integer(value)
        if isinstance(value, bytes):
            return urlsafe_b64encode(value).rstrip(b"=").decode()
        if isinstance(value, date):
            return value.isoformat()
        if not isinstance(value, list | tuple) and not hasattr(value, "items"):
            raise Rejected(Reason.MALFORMED, f"the payload holds a {type(value).__name__}")
        if depth >= limits.nesting:
            raise too_deep(limits.nesting)
        if isinstance(value, list | tuple):
            return [item if type(item) is float else converted(item, depth + 1) for item in value]
        return {_name(key): converted(item, depth + 1) for key, item in value.items()}

    return converted(value, 0)


def _integer(value: int) -> int | float:
    try:
        return value if -(2**63) <= value < 2**64 else float(value)
    except OverflowError:
        raise Rejected(Reason.NOT_FINITE, "an integer is too large for a double") from None


def _name(key: Any) -> str:
    if isinstance(key, str):
        return key
    if isinstance(key, bytes):
        return key.decode(errors="replace")
    if (name := as_id(_integer(key) if type(key) is int else key)) is None:
        raise Rejected(Reason.MALFORMED, f"a {type(key).__name__} cannot name a field")
    return name
