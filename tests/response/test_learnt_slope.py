"""`settled` without a slope, learnt by probes."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.plants import Oven, is_sent, oven_problem, plan_problem
from tvopt_stream import Model


def climb(power, frames, **more):
    variable = {"size": 2, "lower": 0, "upper": 10, "start": 3, "probe": 0.5}
    model = Model(variables={"u": variable}, maximize="settled(power, u)", **more)
    random, u, answers = np.random.default_rng(0), np.full(2, 3.0), []
    for k in range(frames):
        fields = {"power": power(u, k) + random.normal(0, 0.01), "total": u.sum()}
        answers.append(model.step(fields))
        u = answers[-1]["prediction"]["u"] if is_sent(answers[-1]) else u
    return answers


def hill(u, k):
    return 50 + 0.05 * k - (u[0] - 6 - 0.01 * k) ** 2 - 2 * (u[1] - 5) ** 2


def test_a_moving_peak_is_followed_within_the_probe():
    answers = climb(hill, 150)
    assert answers[-1]["solution"]["u"] == pytest.approx([7.5, 5], abs=0.15)
    for answer in answers:
        best = 3 if answer["status"] == "learning" else answer["solution"]["u"]
        assert np.abs(answer["prediction"]["u"] - best).max() <= 0.5 + 1e-9
    assert answers[0]["status"] == "learning"


@pytest.mark.parametrize("limit", ["sum(u) <= 8", "settled(total, u, slope=[1, 1]) <= 8"])
def test_probes_keep_the_limits(limit):
    answers = climb(lambda u, k: hill(u, 0), 80, subject_to={"limit": limit})
    assert max(answer["prediction"]["u"].sum() for answer in answers) <= 8 + 1e-6
    assert answers[-1]["solution"]["u"] == pytest.approx([4, 4], abs=0.2)


def test_a_field_that_does_not_answer_gets_only_probes():
    answers = climb(lambda u, k: 0.01 * k, 80)
    assert {answer["status"] for answer in answers} == {"learning"}


def test_a_frozen_sensor_stops_the_probes_too():
    oven = Oven(oven_problem(None, probe=3), noise=0.02)
    assert oven.run(40)["plant"]["temp"]["slope"] == pytest.approx(0.5, rel=0.2)
    answer = oven.run(10, sensor=lambda _: 43.0)
    assert not is_sent(answer)
    assert "frozen" in answer["cause"]


@pytest.mark.parametrize(
    "problem", [oven_problem(), oven_problem(None, probe=3), plan_problem(6, probe=8)]
)
def test_saving_and_restoring_changes_no_bit(problem):
    unbroken, broken = Oven(problem, noise=0.05), Oven(problem, noise=0.05)
    unbroken.run(40)
    assert broken.run(40, restart=True)["status"] != "learning"
    assert broken.sent == unbroken.sent


@pytest.mark.parametrize(
    "problem", [oven_problem(), oven_problem(None, probe=3), plan_problem(6, probe=8)]
)
def test_one_wild_reading_moves_nothing_and_a_second_is_believed(problem):
    oven = Oven(problem, noise=0.02)
    oven.run(40)
    oven.run(1, sensor=lambda _: 65535.0)
    oven.run(10)
    assert oven.temps[-10:] == pytest.approx([45] * 10, abs=0.5)
    oven.run(2, sensor=lambda reading: reading + 455)
    assert oven.sent[-1] < oven.sent[-2] - 5


LEARNERS = [oven_problem(), oven_problem(None, probe=5), plan_problem(probe=8)]


@pytest.mark.parametrize("problem", LEARNERS)
@pytest.mark.parametrize("start", [0, 1, 6, 80])
def test_an_error_code_that_lasts_spoils_nothing(problem, start):
    oven = Oven(problem, pole=0.8 * ("define" in problem), noise=0.05)
    oven.run(start)
    answer = oven.run(12, sensor=lambda _: 65535.0)
    assert start < 2 or not is_sent(answer)
    assert oven.run(90, 50)["status"] == "optimal"
    assert oven.temp == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("start", [0, 150])
@pytest.mark.parametrize("problem", LEARNERS)
def test_a_report_of_255_for_a_percentage_spoils_nothing(problem, start):
    model = Model(**problem)

    def step(fields, t):
        return model.step(fields | {"heater": 255} if 0 <= t / 10 - start < 20 else fields, t=t)

    oven = Oven(SimpleNamespace(step=step), pole=0.8 * ("define" in problem), noise=0.05)
    answer = oven.run(start + 20)
    assert answer["status"] != "optimal"
    assert "u is reported far outside its bounds" in answer["cause"]
    oven.run(150)
    assert oven.run(40, 50)["status"] == "optimal"
    assert oven.temp == pytest.approx(50, abs=1)


def test_an_error_code_after_an_outage_is_no_reading():
    oven = Oven(oven_problem(), noise=0.05)
    oven.run(40)
    oven.k += 1000
    oven.run(1, sensor=lambda _: 65535.0)
    assert oven.sent[-1] == pytest.approx(50, abs=1)


def test_an_input_that_overshot_to_its_bound_comes_back():
    variable = {"lower": 24, "upper": 40, "start": 30, "probe": 1}
    model, v = Model(variables={"v": variable}, maximize="settled(watts, v)"), 30.0
    for k in range(90):
        answer = model.step({"watts": 8 * v * (1 - np.exp((v - 43 + 0.01 * k) / 2))})
        v = answer["prediction"]["v"]
    volts = np.linspace(24, 40, 999)
    best = volts[np.argmax(volts * (1 - np.exp((volts - 42.1) / 2)))]
    assert answer["solution"]["v"] == pytest.approx(best, abs=0.5)


def test_a_moving_load_is_shared_by_what_the_probes_show():
    model = Model(
        variables={"p": {"size": 2, "lower": 0, "upper": 10, "probe": 0.5}},
        minimize="settled(fuel, p)",
        subject_to={"balance": "sum(p) == load"},
    )
    p = np.zeros(2)
    for k in range(70):
        load = 8 + 0.01 * k
        answer = model.step({"fuel": p[0] ** 2 + 3 * p[1] ** 2, "load": load})
        p = answer["prediction"]["p"]
        assert p.sum() == pytest.approx(load)
        assert k > 5 or p == pytest.approx([4, 4], abs=0.6)
    assert answer["solution"]["p"] == pytest.approx([0.75 * load, 0.25 * load], abs=0.2)


def test_a_peak_is_followed_at_noon_although_learning_began_at_dawn():
    variable = {"lower": 24, "upper": 40, "start": 30, "probe": 1}
    misses = []
    for seed in range(3):
        model, v = Model(variables={"v": variable}, maximize="settled(watts, v)"), 30.0
        for k, noise in enumerate(np.random.default_rng(seed).normal(0, 1e-3, 700)):
            sun, peak = min(1e-3 * 1.05**k, 1.0), 32 + 3 * np.sin(k / 150)
            misses += [v - peak] * (k >= 300)
            watts = sun * (300 * (1 + noise) - 3 * (v - peak) ** 2)
            v = model.step({"watts": watts})["prediction"]["v"]
    assert np.sqrt(np.mean(np.square(misses))) < 0.6  # of the probe's size


def test_probes_go_on_while_a_quiet_field_outgrows_its_first_readings():
    variable = {"lower": 24, "upper": 40, "start": 29, "probe": 1}
    model, v, misses = Model(variables={"v": variable}, maximize="settled(watts, v)"), 29.0, []
    for k in range(500):
        sun = 0.01 + np.clip((k - 20) / 300, 0, 1) ** 2
        misses.append(v - (31 + 4 * sun**0.5))
        v = model.step({"watts": round(sun * (300 - 3 * misses[-1] ** 2), 1)})["prediction"]["v"]
    assert np.sqrt(np.mean(np.square(misses[200:]))) < 0.55  # of the probe's size


@pytest.mark.parametrize("frame", [0, 1, 5])
def test_a_dropout_among_the_first_readings_spoils_nothing(frame):
    oven = Oven(oven_problem(None, probe=3), noise=0.05, drift=lambda k: 2000.0)
    for k in range(40):
        answer = oven.run(1, 2045, sensor=lambda reading, k=k: reading * (k != frame))
    assert answer["plant"]["temp"]["slope"] == pytest.approx(0.5, abs=0.1)
    assert oven.temp == pytest.approx(2045, abs=0.5)


def test_a_slope_whose_forecasts_fail_does_not_pin_the_probes_at_a_limit():
    limited = {"minimize": "-u", "subject_to": {"hot": "settled(temp, u) <= wanted"}}
    oven = Oven(oven_problem(None, probe=3) | limited, noise=0.01)
    oven.run(100)
    oven.gain, oven.drift = 0.05, lambda k: 22.5
    oven.run(3, 55)
    oven.run(20, 30)
    probes = [each["prediction"]["u"] for each in oven.answers[103:] if each.get("probing")]
    assert np.ptp(probes[-8:]) > 3
