"""State that has learnt for long opens whole, and goes on as the code that stored it did."""

import json

import numpy as np
import pytest

from tests.fixtures.released import (
    FIXTURES,
    MODES,
    PREDICTIONS,
    assert_same,
    by_stream,
    following,
    resumed,
    send,
)
from tests.support.probe import Probe
from tests.support.system import wait_until

WARM = sorted(path.parent.name for path in FIXTURES.glob("state-format-*/tvopt.toml"))[1:]
WORSE_BY = 1.25
"""On 48 frames, a method that is better on average can be this much worse by chance. Each stream
errs at least 1.5 times as much if it starts with no state."""


def error_of(topic, value, ahead=0):
    """The mean distance of each answer's value from the truth, that many messages later."""

    def error(answers, messages):
        rows = [json.loads(payload) for name, payload in messages if name == topic]
        rows = [row for row in rows if "truth" in row]
        values = {answer["t"]: value(answer) for answer in answers}
        pairs = zip(rows, rows[ahead:], strict=False)
        return np.mean(
            [np.linalg.norm(np.subtract(values[row["t"]], later["truth"])) for row, later in pairs]
        )

    return error


def mean_of(field):
    return lambda answers, _: np.mean([abs(it[field]) for it in answers if it[field] is not None])


def first(error):
    """For a method that learns again within a few frames."""
    return lambda answers, messages: error(answers[:4], messages)


def mean_gain_error(answers, _):
    """The oven's true gain is 2 (1 - 0.75¹²) at the plan's end. Errors under 1% count alike."""
    gains = np.array([it["plant"]["warmth"]["gain"]["heat"] for it in answers])
    return np.maximum(np.abs(gains / (2 - 2 * 0.75**12) - 1), 0.01).mean()


SELF_TUNED = {
    "planner": [error_of("home/unit", lambda it: it["solution"]["foreseen"][6], ahead=6)],
    "sharing": [mean_of("violation")],
    "horizon": [
        error_of("dense/unit", lambda it: it["estimate"]),
        error_of("dense/unit", lambda it: it["forecast"], ahead=6),
    ],
    "rare": [error_of("lab/unit", lambda it: it["estimate"])],
    "joined-target": [mean_of("loss")],
    "anchors": [first(mean_of("loss"))],
    "gathered": [first(mean_of("loss"))],
    "response": [mean_gain_error],
    "settled": [first(mean_of("loss"))],
    "historian": [error_of("historian/unit", lambda it: it["estimate"])],
}
"""Streams whose answers may change, each with the errors that must not grow. The others must keep
their numbers."""
COUNTED = {"k", "t", "t_next", "key", "method", "learnt"}
OCCASIONAL = {"suspect", "lags", "lane_resets"}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", WARM)
def test_a_daemon_goes_on_from_warm_state(mosquitto, tmp_path, name, mode):
    recorded = following(FIXTURES / name)
    messages, released = recorded["messages"], recorded["answers"][mode]

    def unanswered():
        heard = by_stream(probe.predictions())
        last = {stream: answers[-1]["k"] for stream, answers in heard.items()}
        return [it for it, answers in released.items() if last.get(it, -1) < answers[-1]["k"]]

    with (
        Probe(mosquitto.port, *PREDICTIONS) as probe,
        resumed(FIXTURES / name, mode, tmp_path, mosquitto) as daemon,
    ):
        send(probe, [(topic, payload.encode("latin-1")) for topic, payload in messages])
        wait_until(
            lambda: "set aside" in daemon.log or not unanswered(),
            120,
            lambda: f"{unanswered()}\n{daemon.log}",
        )
        found = by_stream(probe.predictions())
        assert daemon.stop() == 0
    assert "set aside" not in daemon.log

    for stream, before in released.items():
        by_k = {answer["k"]: answer for answer in found[stream]}
        now = [by_k[answer["k"]] for answer in before]
        for new, old in zip(now, before, strict=True):
            assert new.keys() >= old.keys() - OCCASIONAL, stream
            # A solved model's `stationarity` is its distance to the solution, not a gradient step.
            kept = old.keys() - {"stationarity"} if "solution" in old else old.keys()
            for field in COUNTED & kept if stream in SELF_TUNED else kept:
                assert_same(new[field], old[field], 1e-6, f"{stream}, k = {old['k']}: {field}")
        for error in SELF_TUNED.get(stream, ()):
            assert error(now, messages) <= WORSE_BY * error(before, messages), stream
