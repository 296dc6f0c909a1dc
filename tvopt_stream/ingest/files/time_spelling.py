"""How a file spells its times, where a single stamp could be read in several ways."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import chain, islice, pairwise
from statistics import median

from tvopt_stream.config.input import InputConfig
from tvopt_stream.ingest.files.date_order import DATE_WITH_AN_ORDER, date_order
from tvopt_stream.ingest.files.detected import Detected, SettingName
from tvopt_stream.ingest.time.dates import is_time
from tvopt_stream.ingest.values import number_readings

SPREADSHEET_ORIGIN = date(1899, 12, 30)
SPREADSHEET_DAYS = 32874, 58441  # the years 1990 to 2059
_USUAL_PERIODS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800)
_USUAL_PERIODS_IN_HOURS = (1, 2, 3, 4, 6, 8, 12, 24)
_ROWS_WITHOUT_A_TIME = 100
# By the number of digits. Ten digits below these are Unix seconds of the years up to 2033.
_DIGIT_PATTERNS = {
    6: [(r"[0-4]\d{5}", "%y%m%d")],
    8: [(r"(19|20)\d{6}", "%Y%m%d")],
    10: [(r"20\d{8}", "%Y%m%d%H"), (r"[2-4]\d{9}", "%y%m%d%H%M")],
    12: [(r"(19|20)\d{10}", "%Y%m%d%H%M"), (r"[0-4]\d{11}", "%y%m%d%H%M%S")],
    14: [(r"(19|20)\d{12}", "%Y%m%d%H%M%S")],
    17: [(r"20\d{15}", "%Y%m%d%H%M%S%f")],
}


def time_spelling(
    stamps: Iterable[tuple[int, str]],
    config: InputConfig,
    most: int,
    source: str,
    name_of: SettingName,
) -> Detected:
    """`stamps` are line numbers with the times as text. Of numbers, `most` are looked at."""
    stamps = iter(stamps)
    for line, text in islice(stamps, _ROWS_WITHOUT_A_TIME):
        rest = chain([(line, text)], stamps)
        if DATE_WITH_AN_ORDER.match(text):
            return Detected({}) if config.date_order else date_order(rest, source, name_of)
        if number_readings(text):
            texts = (text for _, text in islice(rest, most) if number_readings(text))
            return _of_numbers(text, texts, config, name_of)
        if is_time(text):
            break
    return Detected({})


def _of_numbers(
    first: str, texts: Iterable[str], config: InputConfig, name_of: SettingName
) -> Detected:
    if config.time_origin is not None or config.time_unit not in (None, "d"):
        return Detected({})
    if SPREADSHEET_DAYS[0] <= _number(first) <= SPREADSHEET_DAYS[1]:
        if config.time_unit is None:
            return _day_numbers([*texts], name_of)
        doubt = f"{first} was read as days since 1970; for a spreadsheet's dates, set "
        return Detected({}, f'{doubt}{name_of("time_origin")} to "{SPREADSHEET_ORIGIN}"')
    if config.time_unit is None and first.isdecimal() and len(first) in _DIGIT_PATTERNS:
        return _digits([*texts], name_of)
    return Detected({})


def _digits(texts: Sequence[str], name_of: SettingName) -> Detected:
    """Dates such as 20260330, if all are valid: a counter soon passes a 13th month or minute 60."""
    first = texts[0]
    distinct = [*dict.fromkeys(texts)]
    spans = {}
    for shape, pattern in _DIGIT_PATTERNS[len(first)]:
        times = [t for text in distinct if (t := _parsed(text, shape, pattern)) is not None]
        if len(times) >= 0.98 * len(distinct):
            spans[pattern] = sum(abs(later - earlier) for earlier, later in pairwise(times))
    if not spans:
        # Then the few that happen to be valid dates must not be read as such.
        return Detected({"time_unit": "ms"} if len(first) == 12 and first[0] in "1234" else {})
    pattern = min(spans, key=spans.__getitem__)
    # Six digits are a likely count of seconds, unless they leap as dates do at a month's end.
    if len(first) == 6 and len({text[:4] for text in distinct}) in (1, len(distinct)):
        doubt = f"{first} was read as seconds; if it is a date, set {name_of('time_format')} to "
        return Detected({}, f'{doubt}"{pattern}"')
    return Detected({"time_format": pattern})


def _parsed(text: str, shape: str, pattern: str) -> float | None:
    try:
        moment = datetime.strptime(text, pattern)
    except ValueError:
        return None
    # strptime also takes 61 for a minute and a second of one digit each.
    is_exact = re.fullmatch(shape, text) and f"{moment:{pattern}}".startswith(text)
    return (moment - datetime.min).total_seconds() if is_exact else None


def _day_numbers(texts: Sequence[str], name_of: SettingName) -> Detected:
    """A spreadsheet's dates, if their steps are round as parts of a day and not as seconds."""
    numbers = sorted(set(map(_number, texts)))
    if not SPREADSHEET_DAYS[0] <= median(numbers) <= SPREADSHEET_DAYS[1]:
        return Detected({})
    step = median([later - earlier for earlier, later in pairwise(numbers)] or [1.0])
    rounding = 10.0 ** -min(10, max(len(repr(number).partition(".")[2]) for number in numbers))
    periods = *_USUAL_PERIODS, *(3600 * hours for hours in _USUAL_PERIODS_IN_HOURS)
    is_period = any(abs(step - period / 86400) <= min(rounding, step / 20) for period in periods)
    on_seconds = rounding < 1e-7 and all(
        abs(86400 * number - round(86400 * number)) <= 86400 * rounding for number in numbers
    )
    is_round_as_seconds = abs(step - round(step, 3)) < 1e-9
    if (is_period or on_seconds) and not is_round_as_seconds:
        return Detected({"time_unit": "d", "time_origin": SPREADSHEET_ORIGIN})
    return Detected(
        {},
        f"{texts[0]} was read as seconds; if it is a spreadsheet's day number, set "
        f'{name_of("time_unit")} to "d" and {name_of("time_origin")} to "{SPREADSHEET_ORIGIN}"',
    )


def _number(text: str) -> float:
    return next(iter(number_readings(text).values()))
