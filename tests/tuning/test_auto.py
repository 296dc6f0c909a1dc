"""`auto` is far ahead where the drift allows, and never much behind plain GD."""

from dataclasses import astuple

import numpy as np
import pytest

from benchmarks.support.drift import PERIOD, Drift, two_levels
from benchmarks.tracking import AUTO_TARGETS, loss_against_gd
from tests.support.paths import Opaque, frames_along, gaps, gaps_along, run, wave
from tvopt_stream import Box, LeastSquares, Quadratic, Tracker
from tvopt_stream.codec import pack, unpack

TICKS = np.arange(300)
PATH = wave(TICKS)
ISOTROPIC = np.eye(4)
"""On which plain GD solves every frame in one step, and so is hardest to beat."""


@pytest.mark.parametrize(("noise", "target"), AUTO_TARGETS.items())
def test_it_is_far_ahead_of_the_best_fixed_zeta(noise, target):
    drift = Drift.sines(two_levels(4), noise, PERIOD * np.arange(1000), seed=5)
    assert drift.gap_of("auto") < target * drift.best_fixed_gap()


@pytest.mark.parametrize("name", ["least-squares", "tag", "batteries", "recommender", "spectrum"])
def test_it_is_not_behind_gd_on_simulators_that_jump_at_irregular_times(name):
    assert loss_against_gd(name, 160, jump_every=5, jitter=0.9) < 1.05


HARD_PATHS = {
    "random walk": np.random.default_rng(1).standard_normal((300, 4)).cumsum(axis=0),
    "heavy tails": np.random.default_rng(1).standard_cauchy((300, 4)).cumsum(axis=0),
    "stairs": wave(TICKS // 7 * 7),
    "jumps": wave(TICKS + 1000 * (TICKS // 40)),
    "zigzag": wave(abs(TICKS % 20 - 10)),
    "slower zigzag": wave(abs(TICKS % 24 - 12)),
    "aliased": wave(300 * TICKS),
}


@pytest.mark.parametrize("name", HARD_PATHS)
def test_it_is_not_behind_gd_on_paths_that_defy_extrapolation(name):
    path = HARD_PATHS[name]
    frames = frames_along(path, matrix=ISOTROPIC)
    auto, plain = (gaps(run(frames, method), path, ISOTROPIC) for method in ("auto", "gd"))
    assert auto.sum() < 1.05 * plain.sum()


def test_one_wild_frame_costs_one_prediction():
    frames = frames_along(PATH, 0.01)
    frames[200] = frames_along(PATH + 65535)[200]
    auto, plain = (gaps(run(frames, method), PATH) for method in ("auto", "gd"))
    assert auto[200] < 1.001 * plain[200]
    assert auto[201:].mean() < 2 * auto[100:200].mean()


def test_a_burst_of_wild_frames_is_soon_forgotten():
    frames = frames_along(PATH, 0.01)
    frames[150:154] = frames_along(PATH + 1e12 * np.cos(TICKS)[:, None])[150:154]
    found = gaps(run(frames, "auto"), PATH)
    assert found[200:].mean() < 3 * found[100:149].mean()


def test_first_frames_in_other_units_leave_no_trace_under_a_constraint():
    frames = frames_along(PATH[:5], matrix=1e-6 * ISOTROPIC)
    frames += frames_along(PATH[5:150], matrix=ISOTROPIC)
    steps = run(frames, "auto", constraint=Box(-8, 8))
    assert gaps(steps, np.clip(PATH[:150], -8, 8), ISOTROPIC)[50:].max() < 1e-6


def test_a_jump_is_taken_without_overshoot_or_losing_the_motion():
    found = gaps_along(PATH + 50 * (TICKS >= 200)[:, None], "auto")
    assert found[200] < found[199]
    assert found[201:].max() < 1e-8


def test_a_stale_gap_forgets_the_motion():
    tracker = Tracker("auto", period=1)
    for frame in frames_along(PATH[:50]):
        tracker.step(frame)
    step = tracker.step(frames_along(-PATH)[0], -1000.0, stale=True)
    assert step.x == pytest.approx(-PATH[0])


def test_it_extrapolates_on_true_time_stamps():
    times = np.random.default_rng(0).exponential(1.0, 301).cumsum()
    tracker, path = Tracker("auto"), wave(times)
    frames = frames_along(path)
    steps = [tracker.step(frames[k], times[k], h=times[k + 1] - times[k]) for k in TICKS]
    assert gaps(steps, path[:-1])[100:].mean() < 1e-10


@pytest.mark.parametrize("frames_a_stamp", [5, 100])
def test_tied_time_stamps_are_taken_as_evenly_spaced(frames_a_stamp):
    times = TICKS // frames_a_stamp * float(frames_a_stamp)
    assert gaps_along(PATH, "auto", times=times)[100:].mean() < 1e-10


@pytest.mark.parametrize("first_period", [1e-3, 1e4])
def test_it_follows_a_change_of_period(first_period):
    times = np.cumsum(np.where(TICKS < 5, first_period, 1.0))
    steps = run(frames_along(wave(times)), "auto", times, period=None)
    assert gaps(steps, wave(times))[200:].mean() < 1e-8


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_make_no_difference(unit):
    scaled = gaps_along(unit * PATH, "auto", unit * 0.01, unit * TICKS, period=unit) / unit**2
    assert scaled[100:].mean() == pytest.approx(gaps_along(PATH, "auto", 0.01)[100:].mean(), 0.1)


def test_value_and_gradient_suffice_even_under_a_large_constant():
    frames = [Opaque(frame, 1e12) for frame in frames_along(PATH[:150])]
    assert gaps(run(frames, "auto"), PATH[:150])[100:].mean() < 1e-8


def test_a_long_x_asks_for_no_hessian_and_keeps_few_copies():
    class Bowl:
        dimension = 6000

        def __init__(self, centre):
            self.centre, self.weights = centre, np.linspace(1, 2, self.dimension)

        def value(self, x):
            return 0.5 * (x - self.centre) @ self.gradient(x)

        def gradient(self, x):
            return self.weights * (x - self.centre)

        def hessian(self, x):
            raise AssertionError

    auto, plain = Tracker("auto"), Tracker("gd")
    losses = [(auto.step(Bowl(k)).loss, plain.step(Bowl(k)).loss) for k in range(30)]
    assert losses[-1][0] < 0.01 * losses[-1][1]
    assert len(pack(auto.state())) < 20 * 8 * Bowl.dimension


def test_new_rows_in_every_frame_are_pooled():
    random = np.random.default_rng(0)
    matrices = random.standard_normal((300, 4, 4))
    frames = [
        LeastSquares(rows, rows @ x + 0.3 * random.standard_normal(4))
        for rows, x in zip(matrices, PATH, strict=True)
    ]
    auto, plain = (gaps(run(frames, method), PATH, ISOTROPIC) for method in ("auto", "foa-min"))
    assert auto[150:].mean() < 0.5 * plain[150:].mean()


@pytest.mark.parametrize(
    ("settings", "solve"),
    [
        ({"constraint": Box(-8, 8)}, lambda path: np.clip(path, -8, 8)),
        ({"l1": 3.0}, lambda path: path - np.clip(path, -3, 3)),
    ],
)
def test_it_foresees_where_a_bound_or_a_zero_begins_and_ends(settings, solve):
    steps = run(frames_along(PATH, matrix=ISOTROPIC), "auto", **settings)
    assert gaps(steps, solve(PATH), ISOTROPIC)[50:].max() < 1e-6


def test_a_diverging_lane_is_reset_counted_and_never_published():
    steps = run(frames_along(PATH[:100]), "auto", beta=5.0)
    assert sum(step.lane_resets for step in steps) > 10
    assert not {step.lane for step in steps} & {"gd", "foa-min"}
    assert gaps(steps, PATH[:100]).max() < 0.1


def test_the_gd_and_foa_min_lanes_are_those_methods_with_the_given_settings():
    frames, given = frames_along(PATH[:60], 0.1), {"beta": 0.05, "zeta": 0.02}
    tracker = Tracker("auto", period=1, **given)
    for frame in frames:
        tracker.step(frame)
    lanes = tracker.state()["memory"]["points"][-2:]
    alone = [run(frames, method, **given)[-1].x for method in ("gd", "foa-min")]
    assert np.array_equal(lanes, alone)


@pytest.mark.parametrize("method", ["foa-min", "auto"])
def test_a_restore_at_every_tick_changes_no_bit(method):
    path = wave(TICKS[:150] + 1000 * (TICKS[:150] // 60))
    frames, times = frames_along(path, 0.01), TICKS[:150] // 2 * 2.1
    frames[40] = frames_along(1e6 * path)[40]
    settings = {"period": 1.0, "constraint": Box(-9, 9)}
    state = Tracker(method, **settings).state()
    for frame, t, unbroken in zip(
        frames, times, run(frames, method, times, **settings), strict=True
    ):
        tracker = Tracker(method, **settings)
        assert tracker.restore(unpack(pack(state)))
        assert pack(astuple(tracker.step(frame, t))) == pack(astuple(unbroken))
        state = tracker.state()


@pytest.mark.parametrize("method", ["foa-min", "auto"])
def test_a_lane_that_leaves_the_domain_of_f_costs_no_frame(method):
    class Barrier:
        """Least at x = weight."""

        dimension = 1

        def __init__(self, weight):
            self.weight = weight

        def value(self, x):
            return x[0] - self.weight * np.log(x[0])

        def gradient(self, x):
            return 1 - self.weight / x

    weights = 1.05 + np.sin(TICKS[:200] / 10)
    steps = run([Barrier(weight) for weight in weights], method, x0=1.0)
    assert np.median(np.abs([step.x[0] for step in steps[:-1]] - weights[1:])) < 0.1


def test_long_stillness_winds_nothing_up():
    path = wave(np.maximum(np.arange(-1000, 100), 0))
    found = gaps_along(path, "auto")
    assert found[:999].max() < 1e-20
    assert found[999:].max() < 0.1
    assert found[-50:].max() < 1e-5


def test_lanes_that_sleep_leave_a_small_state_and_a_restore_changes_no_bit():
    drift = Drift.sines(two_levels(4), 0.01, PERIOD * np.arange(420))
    tracker, twin = Tracker("auto", period=PERIOD), Tracker("auto", period=PERIOD)
    for k, b in enumerate(drift.measured):
        frame = LeastSquares(drift.A, b + 9 * (k == 400))
        if k % 7 == 0:
            assert twin.restore(unpack(pack(tracker.state())))
        assert pack(astuple(twin.step(frame))) == pack(astuple(tracker.step(frame)))
    assert len(pack(tracker.state())) < 12_500


@pytest.mark.parametrize("first_step", [1.0, 1.021, 0.37, 2.9])
def test_held_gains_follow_a_smooth_path_to_rounding_whatever_the_unit_of_time(first_step):
    tracker, times = Tracker("auto"), np.append(-first_step, np.arange(400.0))
    losses = [tracker.step(LeastSquares([[1.0]], [np.sin(t / 100)]), t).loss for t in times]
    assert max(losses[-100:]) < 1e-22


def test_a_path_that_meets_and_leaves_its_bounds_is_followed_exactly_across_restores():
    box, path = Box([-0.5, -2], [2, 0.8]), np.sin(np.arange(701)[:, None] / [40, 65])
    tracker, twin = (Tracker("auto", constraint=box, period=1) for _ in range(2))
    errors = []
    for k, optimum in enumerate(box.project(path[1:])):
        if k % 7 == 0:
            assert twin.restore(unpack(pack(tracker.state())))
        frame = Quadratic(np.eye(2), -path[k])
        step = tracker.step(frame)
        assert pack(astuple(twin.step(frame))) == pack(astuple(step))
        errors.append(abs(step.x - optimum).max())
    assert max(errors[200:]) < 1e-8


def test_gd_and_foa_min_are_tried_again_for_as_long_as_a_key_runs():
    class Counted(LeastSquares):
        def value_and_gradient(self, x):
            calls[-1] += 1
            return super().value_and_gradient(x)

    tracker, calls = Tracker("auto", period=1), []
    noise = np.random.default_rng(0).normal(0, 1e-3, 8400)
    for k, error in enumerate(noise):
        calls.append(0)
        tracker.step(Counted([[1.0]], [np.sin(k / 50) + error]))
    usual = np.median(calls)
    tried = [k for k in range(1024, 8400, 1024) if min(calls[k + 20 : k + 60]) > usual]
    assert tried == [1024, 2048, 3072, 4096, 8192]


def test_a_symmetric_matrix_is_tracked_as_its_lopsided_twin_is():
    Q = np.array([[2.0, 1.0], [1.0, 3.0]])
    paths = []
    for matrix in (Q, np.array([[2.0, 2.0], [0.0, 3.0]])):
        tracker = Tracker("auto", constraint=Box(-1, 0.5))
        paths.append([tracker.step(Quadratic(matrix, -Q @ [t / 50, 0])).x for t in range(60)])
    np.testing.assert_allclose(paths[0][10:], paths[1][10:], atol=1e-6)
    # With the first entry at its bound, the second makes up for a third of what it lacks.
    assert paths[0][-1] == pytest.approx([0.5, (60 / 50 - 0.5) / 3])


def test_lanes_wake_when_the_noise_stops():
    path = wave(np.arange(500))
    frames = frames_along(path[:300], 0.1) + frames_along(path[300:])
    assert gaps(run(frames, "auto"), path)[-50:].max() < 1e-12


def test_a_box_is_solved_exactly_where_its_entries_are_coupled():
    # With x₁ held at 1, the slope along x₂ is x₁ + 1.1·x₂ − 5.
    frame = Quadratic([[1.05, 1], [1, 1.1]], [-5, -5])
    step = Tracker("auto", constraint=Box(0, [1, 9])).step(frame)
    assert step.corrected == pytest.approx([1, 4 / 1.1], abs=1e-12)
