"""Topics that serve several keys. Each model answers `p = load * price`."""

import json

import pytest

from tests.support.ingest import NOW
from tests.support.streams import config_of, engine_of
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.message import Message

pytest.importorskip("casadi", reason="the extra [model] is not installed")

HOMES = 'topic = { price = "tariff", load = "home/+/power" }\n'


class Site:
    """All keys are saved and loaded again before each message."""

    def __init__(self, settings, product="load * price"):
        self.text = f"""
            [streams.s]
            {settings}
            tracker = {{ method = "gd", corrector = "solve" }}
            problem = {{ kind = "model", variables = {{ p = 1 }}, minimize = "(p - {product})**2" }}
        """
        self.stored = {}
        self.engine = engine_of(self.text, load_snapshot=self.stored.get)

    def send(self, topic, payload, at=0.0, retained=False):
        keys = self.engine.keys
        self.stored.update({each.key: each.state for each in keys.snapshot()})
        keys.snapshot_saved()
        for key in keys.resident.values():
            key.alarm = None
        list(keys.evictions(float("inf")))
        message = Message(topic, json.dumps(payload).encode(), NOW + at, retained)
        answers = self.engine.handle(message)
        return {each["key"]: round(float(each["solution"]["p"]), 6) for each in answers}


def test_a_topic_with_no_wildcard_serves_all_keys_also_later_ones():
    site = Site(HOMES)
    assert site.send("home/a/power", 1) == {}
    assert site.send("tariff", 3) == {"a": 3}
    assert site.send("home/b/power", 2) == {"b": 6}
    assert site.send("tariff", 5) == {"a": 5, "b": 10}
    assert site.engine.stats.roster.records.keys() == {"a", "b"}


def test_a_key_whose_state_was_reset_gets_the_shared_values_again():
    site = Site(HOMES)
    site.send("tariff", 3)
    site.send("home/a/power", 1)
    site.send("home/b/power", 1)
    list(site.engine.keys.evictions(float("inf")))
    del site.stored["a"]
    assert site.send("home/a/power", 2) == {"a": 6}


def test_a_topic_with_fewer_wildcards_serves_the_keys_that_start_with_its_own():
    topics = 'topic = { tax = "tax", price = "+/price", load = "+/home/+" }'
    site = Site(topics, "load * price * tax")
    for topic, value in (("tax", 10), ("north/price", 2), ("south/price", 3)):
        site.send(topic, value)
    assert site.send("north/home/a", 1) | site.send("south/home/a", 1) == {
        "north/a": 20,
        "south/a": 30,
    }
    assert site.send("north/price", 4) == {"north/a": 40}
    assert site.send("tax", 1) == {"north/a": 4, "south/a": 3}


def test_a_key_field_under_a_topics_name_leaves_the_other_topics_to_all():
    site = Site('topic = { price = "tariff", m = "meters" }\nkey = "m.id"', "m.load * price")
    site.send("tariff", 3)
    assert site.send("meters", {"id": 7, "load": 2}) == {"7": 6}
    assert site.send("meters", {"id": "+", "load": 2}) == {}
    assert site.engine.stats.rejected == {"bad_key": 1}


def test_a_key_path_that_only_looks_like_a_topics_name_is_read_from_the_payload():
    site = Site('topic = { m = "meters", price = "prices" }\nkey = "m.id"', "m.load * price.v")
    site.send("prices", {"m": {"id": 1}, "v": 3})
    assert site.send("meters", {"m": {"id": 2}, "load": 2}) == {}
    assert site.send("meters", {"m": {"id": 1}, "load": 2}) == {"1": 6}


def test_a_newcomer_gets_a_shared_value_with_its_true_age():
    site = Site(HOMES + "fields = { price = { max_age = 100 } }")
    site.send("tariff", 3, retained=True)
    assert site.send("home/a/power", 1, at=100) == {"a": 3}
    assert site.send("tariff", 3, at=100, retained=True) == {}
    assert site.send("home/b/power", 1, at=101) == {}


def test_a_newcomer_gets_all_of_a_schedule_that_came_in_parts():
    schedule = 'schedules.price = { from = "tariff", step = 10 }'
    site = Site(f'topic = {{ tariff = "tariff", load = "home/+" }}\n{schedule}')
    site.send("tariff", {NOW: 3})
    site.send("tariff", {NOW + 10: 4})
    assert [site.send("home/a", 1, at) for at in (5, 15, 25)] == [{"a": 3}, {"a": 4}, {}]


def test_a_silent_key_is_left_alone_and_catches_up_when_it_is_back():
    site = Site(HOMES + "fields = { load = { max_age = 10 } }")
    site.send("tariff", 3)
    site.send("home/a/power", 1)
    assert site.send("tariff", 4, at=11) == {}
    assert not site.engine.stats.records_rejected
    assert site.send("home/a/power", 2, at=12) == {"a": 8}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('topic = ["price/#", "site/+/+"]', r"needs \+ in place of #"),
        ('topic = ["spBv1.0/a/+/n", "spBv1.0/b/+/+"]\nformat = "sparkplug"', "same number"),
    ],
)
def test_what_cannot_be_shared_is_refused(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        config_of(Site(settings).text)
