"""What a tracker raises."""

from collections.abc import Collection
from math import inf

from tvopt_stream.hints import did_you_mean


class ProblemError(ValueError):
    """The problem cannot be used. The tracker is as it was before the call."""


class WrongShape(ProblemError):
    pass


class NotFinite(ProblemError):
    pass


class TooLarge(ProblemError):
    pass


class SettingError(ValueError):
    """A setting, or a combination of them, cannot work. The text starts with its name."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key = key
        self.cause = cause


def check_choice(key: str, value: str, choices: Collection[str]) -> str:
    if value not in choices:
        hint = did_you_mean(str(value), choices)
        raise SettingError(key, f"{value!r} is not one of {', '.join(map(repr, choices))}{hint}")
    return value


def check_positive(key: str, value: float, *, or_zero: bool = False) -> float:
    if not (0 < value < inf or (or_zero and value == 0)):
        least = "at least 0" if or_zero else "greater than 0"
        raise SettingError(key, f"must be finite and {least}, not {value}")
    return float(value)
