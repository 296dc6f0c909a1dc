import json
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, curve_fit, least_squares, lsq_linear, minimize

from tvopt_simulators.clock import Clock
from tvopt_simulators.devices import SIMULATORS, load_sharing
from tvopt_simulators.devices.batteries import LIMITS
from tvopt_simulators.devices.calibration import FEATURES
from tvopt_simulators.scenario import Scenario, Unit

every_simulator = pytest.mark.parametrize("name", SIMULATORS)


def take(count, name, key=0, start=0.0, **options):
    return list(islice(Scenario(name, **options).samples(key, start), count))


def truths(samples):
    return np.array([sample.truth for sample in samples])


def intervals(samples):
    return np.diff([sample.t for sample in samples])


@every_simulator
def test_seed_and_key_decide_the_frames(name):
    def text(**options):
        samples = take(5, name, noise=0.1, **options)
        return json.dumps([sample.payload for sample in samples], allow_nan=False)

    assert text(seed=1) == text(seed=1)
    assert len({text(seed=1), text(seed=2), text(seed=1, key=1)}) == 3


@pytest.mark.parametrize("name", [name for name in SIMULATORS if name != "recommender"])
def test_a_later_run_finds_the_truth_where_an_unbroken_one_would(name):
    unbroken = take(60, name, key=1, jump_every=2)
    later = take(10, name, key=1, start=50 * SIMULATORS[name].period, jump_every=2)
    np.testing.assert_array_equal(truths(later), truths(unbroken[50:]))


def solve_least_squares(frame):
    return np.linalg.lstsq(frame["A"], frame["b"], rcond=None)[0]


def solve_batteries(frame):
    root = np.linalg.cholesky(frame["Q"])
    right = -np.linalg.solve(root, frame["c"])
    return lsq_linear(root.T, right, bounds=(-LIMITS, LIMITS), method="bvls").x


def solve_tag(frame):
    anchors = np.array(frame["anchors"])
    return least_squares(lambda x: np.linalg.norm(anchors - x, axis=1) - frame["ranges"], [9, 9]).x


def solve_spectrum(frame):
    def peak(offsets, height, centre, width):
        return height * np.exp(-((offsets - centre) ** 2) / (2 * width**2))

    return curve_fit(peak, frame["offsets"], frame["power"], [1, 0, 0.5])[0]


@pytest.mark.filterwarnings("ignore:Covariance")
@pytest.mark.parametrize(
    ("name", "solve"),
    [
        ("least-squares", solve_least_squares),
        ("batteries", solve_batteries),
        ("tag", solve_tag),
        ("spectrum", solve_spectrum),
    ],
)
def test_without_noise_the_truth_is_what_a_solver_finds(name, solve):
    for sample in take(20, name, noise=0, period=7):
        np.testing.assert_allclose(sample.truth, solve(sample.payload), atol=1e-6)


def test_a_calibration_that_stands_still_is_the_fit_of_its_rows():
    samples = take(20, "calibration", noise=0, drift=0)
    rows = [[*(sample.payload[name] for name in FEATURES), 1] for sample in samples]
    fit = np.linalg.lstsq(rows, [sample.payload["reference"] for sample in samples], rcond=None)[0]
    np.testing.assert_allclose(fit, samples[0].truth)


def test_ratings_that_stand_still_have_rank_three_and_agree_with_the_truth():
    samples = take(800, "recommender", noise=0, drift=0)
    stars = np.zeros((40, 30))
    for user, item, value in (rating for s in samples for rating in s.payload["ratings"]):
        stars[user, item] = value
    assert np.linalg.matrix_rank(stars) == 3
    assert [stars[*pair] for pair in samples[0].payload["predict"]] == samples[0].truth.tolist()


def test_the_batteries_reach_their_limits_some_of_the_time():
    at_a_limit = (np.abs(truths(take(300, "batteries", period=1))) == LIMITS).any(axis=1)
    assert 0.1 < at_a_limit.mean() < 0.9


def test_ranges_have_the_noise_asked_for_and_one_in_twenty_is_a_long_echo():
    errors = np.concatenate(
        [
            s.payload["ranges"] - np.linalg.norm(s.payload["anchors"] - s.truth, axis=1)
            for s in take(500, "tag", noise=0.02)
        ]
    )
    assert np.mean(errors > 0.2) == pytest.approx(0.05, abs=0.01)
    assert errors[errors <= 0.2].std() == pytest.approx(0.02, rel=0.05)


def test_the_truth_jumps_when_asked_and_only_then():
    steps = np.linalg.norm(np.diff(truths(take(100, "tag", jump_every=3)), axis=0), axis=1)
    assert (np.flatnonzero(steps > 0.6) + 1).tolist() == [30, 60, 90]


def test_jitter_spreads_the_intervals_around_the_period():
    np.testing.assert_allclose(intervals(take(50, "tag", period=2)), 2)
    uneven = intervals(take(1000, "tag", period=2, jitter=0.5))
    assert [uneven.min(), uneven.mean(), uneven.max()] == pytest.approx([1, 2, 3], abs=0.05)


def test_the_shared_load_has_the_least_heat_that_a_solver_finds():
    for sample in take(20, "load-sharing", noise=0, period=7):
        load, upper = sample.payload["load"], load_sharing.LIMITS * sample.payload["soc"]
        best = minimize(
            lambda p: load_sharing.HEAT @ p**2,
            np.zeros(3),
            bounds=Bounds(-load_sharing.LIMITS, upper),
            constraints=LinearConstraint(np.ones(3), load, load),
            tol=1e-12,
        )
        np.testing.assert_allclose(sample.truth, best.x, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "set_point", "field", "expected"),
    [
        ("home-battery", 2, "soc", 0.5 + 0.95 * 2 * 0.5 / 10),
        ("home-battery", -1e9, "soc", 0.5 - 3 * 0.5 / 0.95 / 10),  # at most 3 kW
        ("pump", 1, "level", 100 + 30 - 5),  # the demand at midnight is about 5
        ("pump", 0, "level", 100 - 5),
    ],
)
def test_a_device_obeys_a_set_point_for_one_period(name, set_point, field, expected):
    unit, period = Unit(Scenario(name)), SIMULATORS[name].period
    unit.sample(0)
    unit.set_point = set_point
    after = unit.sample(period).payload[field]
    assert after == pytest.approx(expected, rel=0.02)
    assert unit.set_point is None


def test_fast_time_stays_in_the_past_and_a_second_run_follows_the_first(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1.8e9)
    first = Clock.from_now(7200, 1800)
    assert first.start < 1.8e9
    assert first.seconds_until(first.start + 1800) == 0.25
    monkeypatch.setattr("time.time", lambda: 1.8e9 + 10)
    assert Clock.from_now(7200, 1800).start == first.start + 10 * 7200
