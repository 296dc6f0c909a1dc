"""`settled` with a slope, in closed loop."""

import numpy as np
import pytest

from tests.support.plants import Oven, is_sent, oven_problem
from tvopt_stream import Model

LIMITED = {
    "variables": oven_problem()["variables"],
    "define": {"next": "settled(temp, u, slope=0.5)"},
    "maximize": "u",
    "subject_to": {"cool": "next <= wanted"},
}


@pytest.mark.parametrize("slope", [0.5, 0.8, 0.15])
def test_a_slope_of_the_wrong_size_leaves_no_offset(slope):
    oven = Oven(oven_problem(slope), noise=0.01)
    assert oven.run(60, 55)["status"] == "optimal"
    assert oven.temps[-10:] == pytest.approx([55] * 10, abs=0.05)


def test_a_step_is_a_tenth_of_the_range_and_says_so():
    answer = Oven(oven_problem()).run(1, 55)
    assert (answer["status"], answer["prediction"]["u"]) == ("limit", pytest.approx(50))
    assert "10%" in answer["cause"]


@pytest.mark.parametrize("delay", [0, 2])
def test_a_ramp_is_cancelled_before_it_shows(delay):
    oven = Oven(oven_problem(), delay=delay, drift=lambda k: 0.1 * k)
    answer = oven.run(80)
    assert all(map(is_sent, oven.answers))
    assert oven.temp == pytest.approx(45, abs=0.01)  # a loop that only reacts is 0.1 a period off
    assert answer["plant"]["temp"]["dead_time"] == 10 * delay


def test_the_delay_of_set_points_that_are_held_between_steps_is_found():
    problem = oven_problem() | {"minimize": "(u - wanted)**2"}
    oven = Oven(problem | {"subject_to": {"safe": "settled(temp, u, slope=0.5) <= 90"}}, delay=2)
    for wanted in (45, 40, 47, 42):
        answer = oven.run(12, wanted)
    assert answer["plant"]["temp"]["dead_time"] == 20


def test_a_dead_time_is_found_from_the_field_alone():
    oven = Oven(oven_problem(), dead_time=2, noise=0.02)
    assert oven.run(80)["plant"]["temp"]["dead_time"] == 20
    assert oven.temp == pytest.approx(45, abs=0.2)


@pytest.mark.parametrize("limit", ["next <= wanted", "0 <= next <= wanted", "abs(next) <= wanted"])
def test_a_limit_is_kept_with_a_margin_for_a_random_walk(limit):
    walk = np.random.default_rng(1).normal(0, 0.2, 150).cumsum()
    oven = Oven(LIMITED | {"subject_to": {"cool": limit}}, drift=walk.__getitem__)
    answer = oven.run(150)
    margin = answer["plant"]["temp"]["margin"]
    assert margin == pytest.approx(1.3 * 0.2, rel=0.3)
    assert answer["solution"]["next"] == pytest.approx(45 - margin)
    assert np.mean(np.array(oven.temps[20:]) > 45) < 0.2
    assert (list(answer["solution"]), list(answer["duals"])) == (["u", "next"], ["cool"])


def test_a_limit_that_the_plant_has_broken_gives_way():
    answer = Oven(LIMITED).run(1, 30)
    assert (answer["status"], answer["prediction"]["u"]) == ("relaxed", pytest.approx(30))
    assert answer["shortfall"] == {"cool": pytest.approx(5)}


def test_a_ramp_limit_starts_from_where_the_device_is():
    ramp = {"subject_to": {"ramp": "abs(u - previous(u)) <= 2"}}
    assert Oven(oven_problem(start=0) | ramp).run(1)["prediction"]["u"] == pytest.approx(42)


def test_a_hard_constraint_comes_before_the_longest_step():
    answer = Oven(oven_problem() | {"subject_to": {"fuse": "u <= 5"}}).run(1)
    assert answer["prediction"]["u"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("slope", "cause"),
    [(-0.5, "wrong sign"), (-0.02, "wrong sign"), (0.04, "too small"), (500, "far too large")],
)
def test_a_slope_that_drives_the_plant_away_stops_the_set_points(slope, cause):
    oven = Oven(oven_problem(slope), noise=0.05)
    answer = oven.run(60)
    assert not any(map(is_sent, oven.answers[20:]))
    assert answer["status"] == "learning"
    assert cause in answer["cause"]

    state, oven.model = oven.model.state(), Model(**oven_problem(0.5), period=10)
    assert oven.model.restore(state)
    oven.run(20)
    assert oven.temp == pytest.approx(45, abs=0.2)


@pytest.mark.parametrize("dead_time", [4, 6])
def test_a_dead_time_that_makes_the_loop_swing_stops_the_set_points(dead_time):
    oven = Oven(oven_problem(), noise=0.05, dead_time=dead_time)
    assert "many periods to settle" in oven.run(200, 50)["cause"]


def test_a_sign_that_changes_in_service_stops_the_set_points():
    oven = Oven(oven_problem(), noise=0.02)
    oven.run(70)
    oven.gain, oven.drift = -0.5, lambda k: 50.0
    assert "wrong sign" in oven.run(12, 50)["cause"]


def test_noise_in_the_devices_reports_is_not_taken_for_a_wrong_sign():
    model, random = Model(**oven_problem()), np.random.default_rng(0)
    heater = 40.0
    for k in range(500):
        temp = 20 + 0.5 * heater + 2 * np.sin(k / 40) + 0.05 * random.normal()
        answer = model.step({"temp": temp, "heater": heater + random.normal(), "wanted": 45})
        assert is_sent(answer)
        heater = answer["prediction"]["u"]
    assert temp == pytest.approx(45, abs=1)


def test_a_drift_that_gathers_speed_clears_a_slope_that_seemed_too_large():
    oven = Oven(oven_problem(), drift=lambda k: 1e-6 * np.exp(k / 40))
    oven.run(600, 40)
    assert sum(map(is_sent, oven.answers)) > 590
    assert oven.temp == pytest.approx(40, abs=0.05)


def test_a_sensors_error_code_within_the_inputs_reach_moves_nothing():
    oven = Oven(oven_problem(), noise=0.05)
    oven.run(300)
    oven.run(1, sensor=lambda _: 85.0)
    oven.run(5)
    assert oven.temps[-5:] == pytest.approx([45] * 5, abs=0.2)


def test_a_smooth_drift_is_not_taken_for_a_wrong_sign():
    oven = Oven(LIMITED, drift=lambda k: 10 * np.sin(k / 9))
    oven.run(280)
    assert all(map(is_sent, oven.answers))


def test_a_load_that_jumps_to_and_fro_for_a_while_is_not_taken_for_ringing():
    def drift(k):
        return 5 * np.sin(k / 15) - 15 * (k % 2) * (k % 300 > 285)

    oven = Oven(oven_problem(), noise=0.02, drift=drift)
    oven.run(1500)
    assert all(map(is_sent, oven.answers))


@pytest.mark.parametrize("was_right", [True, False])
def test_a_field_that_moves_as_much_alone_clears_only_a_sign_that_was_confirmed(was_right):
    oven = Oven(oven_problem(), noise=0.02)
    oven.run(70 * was_right)
    oven.gain, oven.drift = -0.5, lambda k: 50.0 if was_right else 40.0
    assert "wrong sign" in oven.run(40, 50)["cause"]
    oven.drift = lambda k: 50.0 + 20 * (k % 2)
    assert is_sent(oven.run(4, 50)) == was_right


@pytest.mark.parametrize("dead_time", [0, 1])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("in_service", [0, 100])
def test_a_wrong_sign_shows_although_the_bound_is_one_step_away(in_service, noise, dead_time):
    oven = Oven(oven_problem(), noise=noise, dead_time=dead_time)
    oven.sent = [8.0] * len(oven.sent)
    oven.run(in_service, 24)
    oven.gain, oven.drift = -0.5, lambda k: 8.0
    assert "wrong sign" in oven.run(25, 15)["cause"]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("rise", [1, 2, 4, 8])
def test_a_load_that_drives_the_input_to_its_bound_leaves_a_confirmed_sign(rise, power):
    def drift(k):
        return 30 * np.clip((k - 100) / rise, 0, 1) ** power

    oven = Oven(oven_problem(), noise=0.05, drift=drift)
    oven.run(200, 30)
    assert all(map(is_sent, oven.answers[120:]))
    assert oven.sent[-1] == pytest.approx(0, abs=1e-6)


def test_a_wrong_sign_that_holds_the_input_at_its_bound_from_the_start_is_not_optimal():
    oven = Oven(oven_problem(-0.5), noise=0.05)
    oven.sent = [0.0]
    assert "rests at its bound" in oven.run(40)["cause"]
    assert {each["status"] for each in oven.answers} == {"limit"}


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_bound_is_optimal_once_the_sign_is_confirmed(noise):
    answer = Oven(oven_problem(), noise=noise).run(60, 10)
    assert (answer["status"], answer["prediction"]["u"]) == ("optimal", pytest.approx(0, abs=1e-6))


def test_manual_moves_that_the_field_follows_clear_a_blamed_slope():
    oven = Oven(oven_problem(), noise=0.05)
    oven.gain, oven.drift = -0.5, lambda k: 40.0
    assert "wrong sign" in oven.run(60, 50)["cause"]
    oven.gain, oven.drift = 0.5, lambda k: 0.0
    assert not is_sent(oven.run(150, 50))
    oven.run(20, 50, manual=lambda k: 40.0 + 10 * (k // 4 % 2))
    assert oven.run(20, 50)["status"] == "optimal"
    assert oven.temp == pytest.approx(50, abs=0.3)


def test_a_frozen_sensor_stops_the_set_points_and_a_coarse_one_does_not():
    oven = Oven(oven_problem(), noise=0.05, drift=lambda k: 8 * np.sin(k / 9))
    oven.run(100, sensor=np.round)
    assert all(map(is_sent, oven.answers))
    assert "frozen" in oven.run(12, sensor=lambda _: 43.0)["cause"]
    assert is_sent(oven.run(1))


def test_other_inputs_make_up_for_one_that_does_not_obey():
    model = Model(
        variables={"q": {"size": 2, "lower": -1, "upper": 1, "applied": "now"}},
        minimize="sumsq(q)",
        subject_to={"volts": "settled(v, q, slope=[1, 1]) <= 1"},
    )
    q = np.zeros(2)
    for _ in range(15):
        answer = model.step({"v": 1.4 + q[0], "now": [q[0], 0]})
        q = answer["prediction"]["q"]
    assert answer["plant"]["v"]["disobeying"] == ["q[1]"]
    assert q[0] == pytest.approx(-0.4, abs=1e-3)
    for _ in range(10):
        answer = model.step({"v": 1.4 + q.sum(), "now": q})
        q = answer["prediction"]["q"]
    assert answer["plant"]["v"]["disobeying"] == []
    assert q == pytest.approx([-0.2, -0.2], abs=1e-3)


@pytest.mark.parametrize("wild", [-150.0, -999.0])  # the first is too near to be left out
def test_one_wild_reading_does_not_widen_the_margin_for_long(wild):
    oven = Oven(LIMITED, noise=0.05)
    oven.run(30)
    oven.run(1, sensor=lambda _: wild)
    assert oven.run(15)["plant"]["temp"]["margin"] < 1  # its own share would be 40 or more
    assert oven.temp == pytest.approx(45, abs=1)
