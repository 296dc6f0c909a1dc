from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from structlog.testing import capture_logs

from tests.support.ingest import NOW, Feed

SPELLINGS = [
    *[1772352000, 1772352000000, 1772352000000000, 1772352000000000000, "1772352000", 1.772352e12],
    *["2026-03-01T08:00:00Z", "2026-03-01 08:00:00", "2026-03-01T09:00:00+01:00", 20260301080000],
    *["2026-03-01t08:00z", "20260301T080000Z", "2026-03-01T08:00:00.000000000Z", "2026/3/1 8:00"],
    *["2026-03-01 03:00:00 -0500", "2026-03-01 08:00:00 UTC", "2026-03-01T09:00:00.000Z+0100"],
    *["2026-03-01 08.00.00", "01.03.2026 08:00", "1 Mar 2026 8:00 AM", "March 1st, 2026, 08:00"],
    *["Sun, 01 Mar 2026 08:00:00 GMT", "Sun Mar  1 08:00:00 2026", "01-MAR-26 08:00:00,000"],
    *["2026-03-01T09:00+01:00[Europe/Rome]", "2026-03-01 08:00:00 +0000 UTC", "03/01/2026 08:00"],
    *["260301080000", 260301080000, "260301090000W", "26-03-01 08:00", "2026-03-01 09:00:00 CET"],
    *["Sun Mar  1 03:00:00 EST 2026", "1 Mar 2026 12:00 AM PST", "2026-03-01 09:00:00 +0100 CET"],
    "Sun Mar 01 2026 09:00:00 GMT+0100 (Central European Standard Time)",
]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("stamp", SPELLINGS)
def test_one_moment_in_many_spellings(stamp):
    assert Feed().send({"t": stamp}).t == NOW


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["13/03/2012", "11.45.30"], utc(2012, 3, 13, 11, 45, 30)),
        ([2010, 1, 2, 5], utc(2010, 1, 2, 5)),
        (["2010.0", "1", "2", "5", "6", "7.5"], utc(2010, 1, 2, 5, 6, 7) + 0.5),
        ([2010, 1, 2, "5:06"], utc(2010, 1, 2, 5, 6)),
        (["2010-01-31", "24:00"], utc(2010, 2, 1)),
        (["1/31/2010", "12:30:00 AM"], utc(2010, 1, 31, 0, 30)),
        (["2010-01-31 18.30"], utc(2010, 1, 31, 18, 30)),
        ([4.1], 4.1),
        (["4,5"], 4.5),
    ],
)
def test_a_time_may_take_several_fields(values, expected):
    document = {f"f{index}": value for index, value in enumerate(values)}
    assert Feed(time=list(document)).send(document).t == expected


@pytest.mark.parametrize(
    "stamp", [None, True, [1], "soon", "2026-02-30", "13/13/2026", "2026-03-01 25:00", 1e300, ""]
)
def test_what_is_no_time_is_rejected(stamp):
    assert Feed().send({"t": stamp}) == "bad_time"


def test_settings_decide_units_formats_and_zones():
    assert Feed(time_unit="ms").send({"t": 1500}).t == 1.5
    assert Feed(time_format="%Y/%j %H").send({"t": "2026/060 08"}).t == NOW
    assert Feed(timezone="Asia/Tokyo").send({"t": "2026-03-01T17:00:00"}).t == NOW
    assert Feed(date_order="month-first").send({"t": "10/03/2004"}).t == utc(2004, 10, 3)
    assert Feed(date_order="month-first").send({"t": "13/03/2004"}) == "bad_time"


def test_letters_that_name_several_zones_need_the_timezone():
    feed, stamp = Feed(), {"t": "2026-03-01 02:00:00 CST"}
    assert (feed.send(stamp), "set timezone" in feed.cause) == ("bad_time", True)
    assert Feed(timezone="America/Chicago").send(stamp).t == NOW
    assert Feed(timezone="Asia/Shanghai").send(stamp).t == NOW - 14 * 3600
    assert Feed(time_format="%Y/%j %H %Z").send({"t": "2026/060 09 CET"}).t == NOW


def test_a_zone_s_letters_tell_apart_the_hours_that_repeat():
    for summer, winter in (
        ("251026023000S", "251026023000W"),
        ("2025-10-26 02:30 CEST", "2025-10-26 02:30 CET"),
    ):
        times = [Feed(timezone="Europe/Brussels").send({"t": t}).t for t in (summer, winter)]
        assert times == [utc(2025, 10, 26, 0, 30), utc(2025, 10, 26, 1, 30)]


def test_day_numbers_count_from_their_origin_on_the_local_clock():
    spreadsheet = {"time_unit": "d", "time_origin": "1899-12-30"}
    assert Feed(**spreadsheet, timezone="Europe/Rome").send({"t": 46082.375}).t == NOW
    assert Feed(**spreadsheet).send({"t": 46082.333333}).t == NOW
    assert Feed(time_unit="d").send({"t": 1.5}).t == 129600


def test_only_lower_case_t_is_the_default_time_and_never_when_it_is_a_feature():
    assert Feed().send({"T": 21}).t == NOW
    assert Feed(["t"]).send({"t": 21}).t == NOW
    assert Feed(time=[]).send({"t": 21}).t == NOW
    assert Feed(missing=[0]).send({"t": 0}).t == 0


def test_a_time_field_that_is_absent_is_reported():
    feed = Feed(time="time")
    assert feed.send({"Time": 1}) == "missing_field"
    assert "did you mean 'Time'" in feed.cause


def test_old_ambiguous_dates_start_day_first_and_warn_once():
    feed = Feed()
    with capture_logs() as logs:
        for day in ("30/04", "01/05", "02/05"):
            feed.send({"t": f"{day}/2004"})
    assert [frame.t for frame in feed.frames] == [utc(2004, 4, 30) + 86400 * n for n in range(3)]
    assert ["date_order" in log["event"] for log in logs] == [True]


@pytest.mark.parametrize("step", [60, 900, 3600])
def test_the_repeated_hour_in_autumn_loses_nothing(step):
    start = utc(2025, 10, 25, 22)
    times = [start + step * k for k in range(6 * 3600 // step)]
    feed = Feed(timezone="Europe/Rome")
    for t in times:
        local = datetime.fromtimestamp(t, ZoneInfo("Europe/Rome"))
        feed.send({"t": f"{local:%Y-%m-%d %H:%M:%S}", "v": 1})
    assert [frame.t for frame in feed.frames] == times
    assert not any(frame.stale for frame in feed.frames)
