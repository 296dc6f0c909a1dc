"""What a look at a whole file found out about a spelling."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

SettingName = Callable[[str], str]
"""Names a stream's setting as the user would give it: in the config, or as a flag."""

_CLEAR_MAJORITY = 0.9  # a few damaged rows do not change how a file is read


class Detected(NamedTuple):
    settings: dict[str, Any]
    """The keys of the stream that the file decides."""
    doubt: str = ""
    """What the file leaves open, how it was read, and the setting that would decide it."""


def clear_majority(votes: Counter[str]) -> str | None:
    return next((v for v, count in votes.items() if count >= _CLEAR_MAJORITY * votes.total()), None)
