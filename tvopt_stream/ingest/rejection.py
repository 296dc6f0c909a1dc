"""Why a message gave no tick. The same names label the metrics, the logs and replay's summary."""

from enum import StrEnum


class Reason(StrEnum):
    MALFORMED = "malformed"
    WRONG_SHAPE = "wrong_shape"
    NOT_A_NUMBER = "not_a_number"
    NOT_FINITE = "not_finite"
    MISSING_FIELD = "missing_field"
    BAD_TIME = "bad_time"
    BAD_KEY = "bad_key"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    TOO_MANY_DIMENSIONS = "too_many_dimensions"
    TOO_MANY_KEYS = "too_many_keys"
    PROBLEM_ERROR = "problem_error"
    NO_READING = "no_reading"
    LATE = "late"
    DUPLICATE = "duplicate"
    RETAINED = "retained"
    FILTERED = "filtered"
    OWN_OUTPUT = "own_output"
    SUPERSEDED = "superseded"
    OVERLOAD = "overload"


ROUTINE = frozenset(
    {Reason.DUPLICATE, Reason.RETAINED, Reason.FILTERED, Reason.OWN_OUTPUT, Reason.SUPERSEDED}
)
"""Reasons that a healthy system gives: counted, but no cause for a warning or an alert."""


class Rejected(Exception):
    def __init__(self, reason: Reason, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason
        self.cause = cause
