from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from tests.support.algebra import RESOLVE
from tests.support.models import Key
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame

ZONE = ZoneInfo("Europe/Rome")


def readings(t):
    """A tariff that follows the local clock, and solar power that does not."""
    return [1 + 2 * (7 <= datetime.fromtimestamp(t, ZONE).hour < 21), 3 * (9 <= t / 3600 % 24 < 15)]


@pytest.mark.parametrize("change", [(3, 29), (10, 25)], ids=["spring", "autumn"])
def test_each_series_keeps_to_its_own_clock(change):
    problem = {"kind": "model", "variables": {"p": 1}, "minimize": "p**2"}
    problem["define"] = {"plan": "ahead([price, pv], 24)"}
    key = Key(problem, tracker=RESOLVE, timezone="Europe/Rome")
    midnight = datetime(2026, *change, tzinfo=ZONE).timestamp()
    for hour in range(-6 * 24, 8 * 24 + 1):
        t, answer = midnight + 3600 * hour, {}
        price, pv = readings(t)
        key.model.tick(Frame(t, 3600.0, Fields({"price": price, "pv": pv})), answer)
        if hour in (24, 8 * 24):
            for step, forecast in enumerate(answer["solution"]["plan"]):
                assert forecast == approx(readings(t + 3600 * step), abs=0.2)
            assert key.take_over(key)
