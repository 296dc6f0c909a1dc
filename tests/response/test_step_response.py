"""`response`, learnt from history and from probes."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.plants import Oven, is_sent, oven_problem, plan_problem
from tvopt_stream import Model
from tvopt_stream.modelling.response.choice import CAUTIOUS
from tvopt_stream.modelling.response.learner import PlantReading
from tvopt_stream.modelling.response.probes import ProbeSequence
from tvopt_stream.modelling.response.step_response import StepResponse

SMALL_PROBE = np.array([100.0]), np.array([3.0])
"""An input's range, and its probe."""


def by_hand(k):
    return 40.0 + 15 * (k // 13 % 2) - 10 * (k // 7 % 2)


def taught(problem=None, **plant):
    oven = Oven(problem or plan_problem(), pole=0.8, noise=0.02, **plant)
    oven.run(70, manual=by_hand)
    return oven


@pytest.mark.parametrize("late", [{}, {"dead_time": 5}])
def test_history_gives_the_step_response_and_a_plan_with_no_offset(late):
    oven = taught(**late)
    plant, dead_time = oven.answers[-1]["plant"]["temp"], late.get("dead_time", 0)
    true = 0.5 * (1 - 0.8 ** np.maximum(np.arange(1, 21) - dead_time, 0))
    assert plant["step_response"]["u"] == pytest.approx(true, abs=0.02)
    assert plant["gain"]["u"] == pytest.approx(true[-1], abs=0.02)
    assert plant["dead_time"] == 10 * dead_time
    oven.drift = lambda k: -6.0
    assert oven.run(60, 55)["status"] == "optimal"
    assert oven.temp == pytest.approx(55, abs=0.1)


def test_a_device_that_takes_its_set_points_late_is_planned_for():
    oven = taught(delay=3)
    oven.run(30, 50)
    assert oven.run(30, 42)["plant"]["temp"]["dead_time"] == 30
    assert min(oven.temps[-30:]) > 41
    assert oven.temp == pytest.approx(42, abs=0.1)


@pytest.mark.parametrize("late", [1, 2])
def test_a_report_that_comes_late_is_not_taken_for_a_device_that_does(late):
    model = Model(**plan_problem(probe=8))
    reports = [40.0] * late

    def step(fields, t):
        reports.append(fields["heater"])
        return model.step(fields | {"heater": reports[-1 - late]}, t=t)

    oven = Oven(SimpleNamespace(step=step), pole=0.8, noise=0.02)
    oven.run(120)
    plant = oven.run(40, 52)["plant"]["temp"]
    assert plant["step_response"]["u"][:2] == pytest.approx([0.1, 0.18], rel=0.5)
    assert plant["dead_time"] == 0
    assert oven.temp == pytest.approx(52, abs=0.1)


@pytest.mark.parametrize("dead_time", [4, 6, 10, 14])
def test_a_quick_plant_with_a_dead_time_does_not_ring(dead_time):
    oven = Oven(plan_problem(30, probe=8), pole=0.5, dead_time=dead_time, noise=0.05)
    oven.run(150)
    assert oven.run(60, 52)["plant"]["temp"]["dead_time"] == 10 * dead_time
    assert oven.temps[-30:] == pytest.approx([52] * 30, abs=0.5)


@pytest.mark.parametrize("probe", [None, 8])
def test_an_input_does_not_rest_at_its_bound_as_optimal_on_a_faint_answer(probe):
    oven = Oven(plan_problem(probe=probe), pole=0.8, noise=2.0)
    oven.sent, oven.temp = [4.0], 22.0
    oven.run(100, manual=lambda k: 8.0 * (k // 10 % 2))
    answer = oven.run(60, -100)
    assert "rests at its bound" in answer["cause"]
    assert (answer["status"], is_sent(answer)) == ("learning" if probe else "limit", True)
    assert max(oven.sent[-20:]) == pytest.approx(probe or 0, abs=2)


def test_history_teaches_although_it_went_beyond_the_bounds():
    oven = Oven(plan_problem(upper=60), pole=0.8, noise=0.02)
    gain = oven.run(120, manual=lambda k: 100.0 * (k // 9 % 2))["plant"]["temp"]["gain"]["u"]
    assert gain == pytest.approx(0.5 * (1 - 0.8**20), rel=0.15)


def test_nothing_moves_the_plant_to_learn_without_a_probe():
    oven = Oven(plan_problem(), pole=0.8, noise=0.05, drift=lambda k: np.sin(k / 8))
    answer = oven.run(60, 55)
    assert not any(map(is_sent, oven.answers))
    assert "no `probe`" in answer["cause"]
    assert answer["solution"]["u"] == pytest.approx([40] * 20)


def test_probes_keep_their_size_and_the_hard_constraints():
    ramp = {"ramp": "abs(diff(concat(heater, u))) <= 4", "fuse": "u <= floor"}
    problem = plan_problem(probe=6) | {"subject_to": ramp, "constants": {"floor": 80}}
    oven = Oven(problem, pole=0.8)
    oven.run(100, 55)
    probes = [each["solution"]["u"][0] for each in oven.answers if each["status"] == "learning"]
    assert (min(probes), max(probes)) == pytest.approx((34, 46))
    assert np.abs(np.diff(oven.sent)).max() <= 4 + 1e-6
    assert oven.temp == pytest.approx(55, abs=0.1)


@pytest.mark.parametrize(("gain", "dead_time"), [(0, 0), (0.5, 25)])
def test_a_field_that_does_not_answer_within_a_plan_gets_none(gain, dead_time):
    oven = Oven(plan_problem(probe=5), pole=0.8, dead_time=dead_time, noise=0.05)
    oven.gain, oven.temp = gain, 20 + 40 * gain
    oven.run(120)
    assert {each["status"] for each in oven.answers} == {"learning"}
    assert set(np.round(oven.sent, 6)) == {35, 40, 45}


@pytest.mark.parametrize("device", [{}, {"probe": 3}])
def test_a_controller_that_follows_a_disturbance_is_no_proof_of_an_answer(device):
    oven = Oven(plan_problem(8, **device), pole=0.8, noise=0.2, drift=lambda k: 2.0 * (k > 25))
    oven.gain, oven.temp = 0.0, 20.0
    oven.run(
        70, manual=lambda k: 40 + 1.4 * (20 - oven.temp) + 0.13 * sum(20 - np.array(oven.temps))
    )
    assert {each["status"] for each in oven.answers} == {"learning"}


def test_probes_do_not_walk_off_after_a_device_with_an_offset():
    model, sent = Model(**plan_problem(probe=5)), [43.0]
    for _ in range(40):
        answer = model.step({"temp": 20, "heater": sent[-1] - 3, "wanted": 45})
        sent.append(answer["solution"]["u"][0])
    assert set(np.round(sent[1:], 6)) == {35, 45}


def test_plans_stop_when_the_forecasts_fail():
    oven = taught()
    oven.drift = lambda k: 15 * np.sin(k / 2)  # a swing that no lane can foresee
    oven.run(120, manual=lambda k: 40)
    assert any("worse than holding" in each.get("cause", "") for each in oven.answers[70:])


def test_plans_stop_when_the_field_no_longer_answers():
    oven = taught()
    oven.gain, oven.drift = 0.0, lambda k: 20.0
    assert "not known to answer" in oven.run(50, manual=by_hand)["cause"]
    assert not any(map(is_sent, oven.answers[90:]))


@pytest.mark.parametrize("noise", [0.0, 0.02, 0.2])
@pytest.mark.parametrize("gain", [-0.5, 0.2, 2.0])
def test_a_gain_that_changes_in_closed_loop_is_followed_even_in_its_sign(gain, noise):
    oven = Oven(plan_problem(), pole=0.8, noise=noise)
    oven.run(70, manual=by_hand)
    oven.run(40, 45)  # the heater is now at 50
    oven.gain, oven.drift = gain, lambda k: 50 * (0.5 - gain)
    for wanted in (49, 41, 47):
        answer = oven.run(40, wanted)
    assert answer["status"] == "optimal"
    step = oven.answers[-30]["plant"]["temp"]["step_response"]["u"]  # just after the last move
    assert step[4] == pytest.approx(gain * (1 - 0.8**5), rel=0.25)
    assert oven.temps[-10:] == pytest.approx([47] * 10, abs=0.1 + 2 * noise)


def test_spikes_move_nothing_and_a_reading_that_stays_is_believed():
    oven = taught()
    oven.run(30, 50)
    oven.run(200, 50, sensor=lambda reading: reading + 3 * (oven.k % 17 == 0))
    assert oven.sent[100:] == pytest.approx([60] * 201, abs=0.5)
    oven.run(40, 50, sensor=lambda reading: reading + 3)
    assert oven.temp == pytest.approx(47, abs=0.1)


def test_what_was_learnt_outlasts_a_long_rest_at_a_bound():
    oven = taught(dead_time=5, drift=lambda k: 3 * np.sin(k / 30))
    plant = oven.run(1500, 0)["plant"]["temp"]
    assert (plant["dead_time"], plant["gain"]["u"]) == (50, pytest.approx(0.5, rel=0.2))
    oven.run(30, 50)
    assert all(map(is_sent, oven.answers[70:]))
    assert oven.temp == pytest.approx(50, abs=0.5)


def test_a_frozen_sensor_stops_the_plans_and_spoils_nothing():
    oven = taught()
    oven.run(20, 50)
    assert "frozen" in oven.run(8, 50, sensor=lambda _: 48.0)["cause"]
    oven.run(20, 50, sensor=lambda _: 48.0)
    assert oven.run(25, 50)["plant"]["temp"]["gain"]["u"] == pytest.approx(0.5, abs=0.05)
    assert oven.temp == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize("problem", [plan_problem(), oven_problem(), oven_problem(None, probe=5)])
def test_a_coarse_sensor_that_the_loop_holds_still_is_not_frozen(problem):
    is_plan = "define" in problem
    oven = Oven(problem, pole=0.8 * is_plan, noise=0.03, drift=lambda k: 6 * np.sin(k / 40))
    tenths = partial(np.round, decimals=1)
    oven.run(120, manual=by_hand if is_plan else None, sensor=tenths)
    oven.run(400, sensor=tenths)
    assert all(map(is_sent, oven.answers[120:]))
    assert "frozen" in oven.run(8, 46, sensor=lambda _: 45.0)["cause"]


def test_what_was_learnt_outlasts_a_long_gap():
    oven = taught()
    oven.k, oven.temp = oven.k + 10_000, 25.0
    oven.run(30, 50)
    assert all(map(is_sent, oven.answers[70:]))
    assert oven.temp == pytest.approx(50, abs=0.2)


def test_a_disturbance_in_any_unit_and_an_input_that_is_on_or_off():
    unit = 1e4
    model = Model(
        variables={"on": {"size": 4, "lower": 0, "upper": 1, "integer": True, "probe": 1}},
        define={"room": "response(temp, on, outdoor)"},
        minimize="sum(on)",
        subject_to={"warm": "room >= 19"},
    )
    temp, temps = 18.0, []
    for k in range(70):
        outdoor = 5 + 3 * np.sin(k / 5) + 2 * np.sin(k / 1.7)
        answer = model.step({"temp": temp, "outdoor": unit * outdoor})
        on = answer["solution"]["on"][0]
        assert on in (0, 1)
        temps.append(temp := 0.9 * temp + 0.1 * (outdoor + 24 * on))
    gain = answer["plant"]["temp"]["gain"]
    assert [gain["on"] / 24, gain["outdoor"] * unit] == pytest.approx([1 - 0.9**4] * 2, rel=0.05)
    assert 18.8 < min(temps[-20:]) < 19.5


def test_small_probes_show_a_faint_answer_within_a_hundred_periods():
    """The probe moves the reading by about its noise, under a drift twenty times as large."""
    for seed in range(4):
        random, learner = np.random.default_rng(seed), StepResponse("y", ["u"], *SMALL_PROBE, 30)
        probes, memory, y = ProbeSequence.start(np.zeros(1), np.array([seed])), {}, 0.0
        for k in range(100):
            y = 0.8 * y + 0.2 * (1.5 * probes.offsets[0] + 30 * np.sin(k / 25))
            reading = PlantReading(y + random.normal(size=1), 3 * probes.offsets, 1, None, True)
            memory, probes = learner.learn(memory, reading), probes.next_steps(np.array([15]))
        estimate = learner.estimate(memory, np.zeros((0, 1)), np.zeros(1))
        assert estimate.unknown is None
        assert estimate.report["step_response"]["u"][7] == pytest.approx(
            0.5 * (1 - 0.8**8), rel=0.6
        )


def test_the_first_moves_on_a_faint_answer_are_small():
    oven = Oven(plan_problem(10, probe=3), pole=0.8, noise=1.0)
    while (answer := oven.run(1, 65))["status"] == "learning":
        assert oven.k < 100
    assert (answer["status"], answer["cause"]) == ("limit", CAUTIOUS)
    assert 43 < oven.sent[-1] < 70  # the plan itself wants 100
    assert oven.run(40, 65)["status"] == "optimal"
    assert np.mean(oven.temps[-10:]) == pytest.approx(65, abs=1)


@pytest.mark.parametrize("frames", [1, 3])
def test_an_error_code_in_a_disturbance_does_not_erase_its_effect(frames):
    model = Model(**plan_problem() | {"define": {"T": "response(temp, u, outdoor)"}})
    random, temp, heater, outdoor = np.random.default_rng(0), 40.0, 40.0, 0.0
    for k in range(200):
        temp = 0.8 * temp + 0.2 * (20 + 0.5 * heater + outdoor)
        outdoor = 3 * np.sin(k / 11) + np.sin(k / 4)
        fields = {"temp": temp + 0.02 * random.normal(), "heater": heater, "wanted": 45}
        answer = model.step(fields | {"outdoor": 65535 if 0 <= k - 120 < frames else outdoor})
        heater = by_hand(k)
    assert answer["plant"]["temp"]["gain"] == pytest.approx({"u": 0.5, "outdoor": 1}, rel=0.15)
