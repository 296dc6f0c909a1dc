"""One frame's values, read by name."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import count, islice, takewhile
from math import hypot, isfinite
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from tvopt_stream.hints import nearest_name
from tvopt_stream.ingest.arrays import Array, packed_array, read_array
from tvopt_stream.ingest.paths import ABSENT, find, leaves
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.units import FieldUnits
from tvopt_stream.ingest.values import ValueParser, as_id, shown

MOST_NAMES = 40
_LONGEST_NAME = 80
_USUAL = ValueParser()
_U, _L = b"ul"  # a letter of `true` and of `false`: one byte is found much faster than a word

Picker = Callable[[Any], tuple[Any, ...]]
"""Takes several fields out of a document by their literal keys."""


def picker(names: Sequence[str]) -> Picker:
    pick = itemgetter(*names)
    return pick if len(names) > 1 else lambda document: (pick(document),)


class Fields:
    """Names are literal keys or dotted paths. Absent and "no reading" both read as None."""

    __slots__ = ("_json", "parser", "raw", "units")

    def __init__(self, raw: Any, parser: ValueParser = _USUAL, json: bytes = b"") -> None:
        """`json` is the text of `raw`, if that is an object in strict JSON, and so has no NaN."""
        self.raw = raw
        self.parser = parser
        self._json = json
        self.units: FieldUnits | None = None
        """The key's, once these are a frame's fields. Until then a value with a unit is refused."""

    def with_values(self, raw: Any) -> "Fields":
        return Fields(raw, self.parser)

    def get(self, name: str) -> Any:
        raw = self.raw
        value = raw[name] if type(raw) is dict and name in raw else find(raw, name)
        return None if value is ABSENT or self.parser.is_missing(value) else value

    def number(self, name: str) -> float | None:
        raw = self.raw
        value = raw[name] if type(raw) is dict and name in raw else find(raw, name)
        if type(value) is float or type(value) is int:
            if value in self.parser.missing_numbers or not isfinite(value):
                return None
            return value if type(value) is float else float(value)
        if type(value) is str:
            return self.parser.number(name, value, self.units)
        if value is None or value is ABSENT:
            return None
        if isinstance(value, bool | np.number):
            return float(value)
        raise Rejected(Reason.NOT_A_NUMBER, f"{name} is {shown(value)}, which is not a number")

    def plain_numbers(self, pick: Picker, largest: float) -> list[float] | None:
        """Several numbers at once. None if one may be past `largest`, or needs `number`."""
        try:
            values = pick(self.raw)
            if self.parser.decimal == "," and type(values[0]) is str:
                numbers = [float(text.replace(",", ".")) for text in values]
            else:
                numbers = [*map(float, values)]
            if [*values] != numbers and not self.parser.is_plainly_written("".join(values)):
                return None
        except (LookupError, TypeError, AttributeError, ValueError, OverflowError):
            return None
        missing = self.parser.missing_numbers
        if hypot(*numbers) < largest and (not missing or missing.isdisjoint(numbers)):
            return numbers
        return None

    def plain_list(self, name: str) -> list[Any] | None:
        """A JSON list in which every number means itself. None if the field needs `array`."""
        json = self._json
        if not json or type(value := self.raw.get(name)) is not list or self.parser.missing_numbers:
            return None
        if (_U in json and json.find(b"true") > 0) or (_L in json and json.find(b"false") > 0):
            return None
        return value

    def array(self, name: str, ndim: int, holes: bool = False, mixes: bool = False) -> Array | None:
        """A finite array of `ndim` dimensions; with `holes`, "no reading" becomes NaN."""
        if self._json:
            if name in self.raw:
                plain = self.plain_list(name)
                if plain and (array := packed_array(plain, ndim)) is not None:
                    return array
            elif "." not in name and name + ".0" * ndim not in self.raw:
                return None
        value = self.get(name)
        if value is None:
            value = self._columns(name, ndim)
            if not value:
                return None
        elif isinstance(value, str):
            try:
                value = orjson.loads(value)  # a table's cell
            except orjson.JSONDecodeError:
                raise Rejected(
                    Reason.WRONG_SHAPE, f"{name} is {shown(value)}, which is not a list"
                ) from None
        return read_array(name, value, ndim, holes, self.parser, mixes)

    def numeric(self, name: str) -> float | Array | None:
        """A number, a vector or a matrix, whichever the field holds."""
        if type(self.raw) is dict and type(self.raw.get(name)) in (float, int):
            return self.number(name)
        value = self.get(name)
        if value is None:
            matrix = self.array(name, 2, mixes=True)
            return self.array(name, 1, mixes=True) if matrix is None else matrix
        if isinstance(value, list):
            is_matrix = bool(value) and isinstance(value[0], list)
        elif isinstance(value, dict):
            is_matrix = isinstance(shape := value.get("shape"), list) and len(shape) == 2
        elif isinstance(value, str) and value.lstrip().startswith("["):
            is_matrix = value.count("[") > 1
        else:
            return self.number(name)
        return self.array(name, 1 + is_matrix, mixes=True)

    def text(self, name: str) -> str | None:
        value = self.get(name)
        if value is None:
            return None
        if (text := as_id(value)) is None:
            raise Rejected(Reason.WRONG_SHAPE, f"{name} must be text or a number")
        return text

    def missing(self, name: str) -> Rejected:
        """Why `name` read as None."""
        if find(self.raw, name) is ABSENT:
            return never_appears(name, self.names())
        return Rejected(Reason.NO_READING, f"{name} holds no reading")

    def has_expired(self, name: str) -> bool:
        """Whether `name` is absent only because its reading is too old, or is not to be used."""
        return False

    def sent(self, name: str, t: float, h: float, steps: int) -> Array | None:
        """Of a schedule, each step's mean from `t` on; NaN where nothing was sent. Else None."""
        return None

    def names(self) -> list[str]:
        return [name[:_LONGEST_NAME] for name, _ in islice(leaves(self.raw), MOST_NAMES + 1)]

    def _columns(self, name: str, ndim: int) -> list[Any]:
        """An array that a table spreads over the columns `b.0`, `b.1`, … or `A.0.0`, `A.0.1`, …"""
        raw = self.raw
        if not isinstance(raw, dict) or name + ".0" * ndim not in raw:
            return []
        names = (f"{name}.{index}" for index in count())
        if ndim == 1:
            return [raw[column] for column in takewhile(raw.__contains__, names)]
        return list(takewhile(bool, (self._columns(row, 1) for row in names)))


def never_appears(name: str, present: Iterable[str]) -> Rejected:
    return Rejected(Reason.MISSING_FIELD, _explain_absence(name, tuple(present)))


@lru_cache(maxsize=64)  # a misspelt name fails on every message, and matching is slow
def _explain_absence(name: str, present: tuple[str, ...]) -> str:
    listed = ", ".join(map(repr, present[:MOST_NAMES])) + ", ..." * (len(present) > MOST_NAMES)
    nearest = nearest_name(name, present)
    hint = "" if nearest is None else f" (did you mean {nearest!r}?)"
    return f"no field {name!r}{hint}; the fields that appear are {listed or 'none'}"
