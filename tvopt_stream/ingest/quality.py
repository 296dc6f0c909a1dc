"""Quality flags, as historians, OPC servers and gateways write them."""

import unicodedata
from typing import Any

from tvopt_stream.ingest.values import as_id

_GOOD_WORDS = ("good", "ok", "true", "valid")
_BAD_WORDS = ("bad", "uncertain", "doubtful", "questionable", "stale", "false", "invalid")
# OPC DA: the top two bits of the low byte are 11, and the sub-status is at most "local override".
_GOOD_CODES = range(192, 220)


def is_good(flag: Any) -> bool | None:
    """None for a flag of unknown meaning. That includes 0: good in OPC UA, but bad in OPC DA.

    >>> [is_good(flag) for flag in ("GoodLocalOverride", 192, "Bad_Stale", 24, 0)]
    [True, True, False, False, None]
    """
    label = unicodedata.normalize("NFKC", as_id(flag) or "").lower()
    if label.removeprefix("-").isdecimal() and len(label) < 20:
        return None if label in ("0", "1") else int(label) in _GOOD_CODES
    if label.startswith(_GOOD_WORDS):
        return True
    return False if label.startswith(_BAD_WORDS) else None
