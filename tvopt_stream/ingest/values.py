"""Single values as devices and spreadsheets spell them: numbers, switches and "no reading"."""

import math
import re
from collections.abc import Iterable
from typing import Any

from tvopt_stream.ingest.rejection import Reason, Rejected

NO_READING = frozenset(
    {"", "null", "nan", "-nan", "none", "unavailable", "unknown", "na", "n/a", "#n/a"}
)
SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

# Full-width digits and signs, and the typeset minus.
_ASCII_FORMS = {0xFEE0 + code: code for code in b"0123456789+-.,"} | {0x2212: ord("-")}
_SPACES = " '’\u00a0\u202f\u2009"
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_UNGROUPED = re.compile(r"[-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][-+]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"(-?\d+)\.0+", re.ASCII)


def shown(value: Any) -> str:
    """A user's value, short enough for a log line."""
    text = repr(value[:60] if isinstance(value, str | bytes | list) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def number_readings(text: str) -> dict[str, float]:
    """What `text` is worth under each decimal mark that it allows.

    >>> number_readings("2,6"), number_readings("1,234")
    ({',': 2.6}, {'.': 1234.0, ',': 1.234})
    """
    text = text.strip() if text.isascii() else text.strip().translate(_ASCII_FORMS)
    readings = {}
    for mark, other in (".,", ",."):
        if other not in text and _UNGROUPED.fullmatch(text):
            readings[mark] = float(text.replace(mark, "."))
        elif grouped := _GROUPED[mark].fullmatch(text):
            readings[mark] = float(text.replace(grouped[1], "").replace(mark, "."))
    return readings


def as_id(value: Any) -> str | None:
    """The text of an id or label, under which 5, 5.0 and "5" are the same."""
    if isinstance(value, str):
        text = value.strip()
        whole = "." in text and _WHOLE.fullmatch(text)
        return whole[1] if whole else text
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    return str(value).lower() if isinstance(value, int) else None


class ValueParser:
    """How one stream writes its numbers, and which values mean "no reading"."""

    def __init__(self, missing: Iterable[float | str] = (), decimal: str | None = None) -> None:
        self.decimal = decimal
        words = {value.strip().lower() for value in missing if isinstance(value, str)}
        self.missing_words = NO_READING | words
        self.missing_numbers = frozenset(
            [value for value in missing if not isinstance(value, str)]
            + [self._preferred(found) for word in words if (found := number_readings(word))]
        )

    def is_missing(self, value: Any) -> bool:
        if isinstance(value, str):
            return value.strip().lower() in self.missing_words or (
                bool(self.missing_numbers)
                and self._preferred(number_readings(value)) in self.missing_numbers
            )
        if type(value) in (float, int):
            return value in self.missing_numbers or not math.isfinite(value)
        return value is None

    def spells_a_value(self, text: str) -> bool:
        word = text.strip().lower()
        return word in self.missing_words or word in SWITCHES or bool(number_readings(word))

    def number(self, name: str, text: str) -> float | None:
        """The number that `text` spells, or None for "no reading"."""
        commas = self.decimal == ","
        if "_" not in text and not (commas and "." in text):
            try:
                number = float(text.replace(",", ".") if commas else text)
            except ValueError:
                pass
            else:
                if math.isfinite(number):
                    return None if number in self.missing_numbers else number
        return self._unusual_number(name, text)

    def _unusual_number(self, name: str, text: str) -> float | None:
        word = text.strip().lower()
        if word in self.missing_words:
            return None
        if word in SWITCHES:
            return SWITCHES[word]
        readings = number_readings(text)
        number = self._preferred(readings)
        if word.lstrip("+-") in ("inf", "infinity") or (number and math.isinf(number)):
            raise Rejected(Reason.NOT_FINITE, f"{name} is {shown(text)}, which is not finite")
        if number is None:
            raise Rejected(Reason.NOT_A_NUMBER, f"{name} is {shown(text)}, which is not a number")
        if self.decimal is None and "," in text and len(set(readings.values())) > 1:
            raise Rejected(
                Reason.NOT_A_NUMBER,
                f"{name} is {shown(text)}, which may be {readings[',']:g} or {readings['.']:g}; "
                'set decimal = "," or "."',
            )
        return None if number in self.missing_numbers else number

    def _preferred(self, readings: dict[str, float]) -> float | None:
        return readings.get(self.decimal or ".", next(iter(readings.values()), None))
