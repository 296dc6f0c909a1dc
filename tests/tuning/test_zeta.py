"""Left out, ζ is as good as the best fixed one."""

import numpy as np
import pytest

from benchmarks.support.drift import PERIOD, Drift, spread, two_levels
from tests.support.paths import A, Opaque, frames_along, gaps, gaps_along, run, wave
from tvopt_stream import Box, L2Ball
from tvopt_stream.codec import pack
from tvopt_stream.optim.tracker import Tracker

TICKS = np.arange(600)
PATH = wave(TICKS)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("gains", [two_levels(4), two_levels(1e4), spread(100), spread(1e4, 3)])
def test_the_gap_is_near_that_of_the_best_fixed_zeta(gains, noise):
    drift = Drift.sines(gains, noise, PERIOD * np.arange(1200), seed=5)
    assert drift.gap_of("foa-min") < 1.5 * drift.best_fixed_gap()


@pytest.mark.parametrize(("unit", "period"), [(1e-6, 3600.0), (1e6, 1e-4)])
def test_units_of_x_and_time_make_no_difference(unit, period):
    scaled = gaps_along(unit * PATH, "foa-min", times=period * TICKS, period=period) / unit**2
    assert scaled[300:].mean() == pytest.approx(gaps_along(PATH, "foa-min")[300:].mean(), rel=0.2)


def test_a_constant_in_f_makes_no_difference():
    steps = run([Opaque(frame, 1e18) for frame in frames_along(PATH)], "foa-min")
    assert gaps(steps, PATH)[300:].mean() < 1.2 * gaps_along(PATH, "foa-min")[300:].mean()


@pytest.mark.parametrize(("before", "after"), [(1e-3, 1), (1, 1e-3), (0, 1)])
def test_a_change_of_speed_is_followed(before, after):
    path = wave(np.cumsum(np.where(TICKS < 300, before, after)))
    settled = gaps_along(wave(300 * before + after * (TICKS - 299)), "foa-min")
    assert gaps_along(path, "foa-min")[450:].mean() < 1.5 * settled[450:].mean()


def test_a_thousandfold_speed_up_is_caught_within_fifty_ticks():
    matrix, path = np.diag([1.0, 1, 30, 30]), wave(np.cumsum(np.where(TICKS < 300, 1e-3, 1)))
    path[:, 2:] /= 30
    found = gaps(run(frames_along(path, matrix=matrix), "foa-min"), path, matrix)
    assert found[350:400].mean() < 2 * found[400:].mean()


def test_it_comes_to_rest_when_the_drift_stops():
    assert gaps_along(wave(np.minimum(TICKS, 200)), "foa-min")[-1] < 1e-20


def test_it_recovers_from_a_far_start_and_a_wild_frame():
    frames = frames_along(PATH)
    frames[250] = frames_along(1e9 * PATH)[250]
    disturbed = gaps(run(frames, "foa-min", x0=1e7), PATH)
    assert disturbed[500:].mean() < 1.5 * gaps_along(PATH, "foa-min")[500:].mean()


def test_under_noise_alone_it_does_no_harm():
    still = wave(0 * TICKS)
    tuned, plain = (gaps_along(still, method, 0.1)[300:].mean() for method in ("foa-min", "gd"))
    assert tuned < 1.05 * plain


@pytest.mark.parametrize("constraint", [Box(-6, 6), L2Ball(13)])
def test_it_beats_gd_as_constraints_come_and_go(constraint):
    frames = frames_along(PATH)
    least = [
        step.corrected for step in run(frames, "gd", corrector="newton", constraint=constraint)
    ]

    def excess(method):
        steps = run(frames, method, constraint=constraint)
        return sum(steps[k].loss - frames[k].value(least[k]) for k in TICKS[100:])

    assert excess("foa-min") < 0.8 * excess("gd")


def test_a_given_zeta_is_used_exactly_while_beta_is_tuned():
    for step in run(frames_along(PATH[:50]), "foa-min", zeta=0.25, period=2.0):
        assert np.linalg.norm(step.x - step.corrected) == pytest.approx(0.5)


def test_the_move_is_down_the_gradient_and_none_without_a_period():
    tracker = Tracker()
    for k, frame in enumerate(frames_along(PATH[:80])):
        step = tracker.step(frame, k)
        move, gradient = step.x - step.corrected, frame.gradient(step.corrected)
        assert move.any() == (k > 0)
        assert move @ gradient == pytest.approx(-np.linalg.norm(move) * np.linalg.norm(gradient))


def test_the_state_is_small():
    tracker = Tracker()
    for frame in frames_along(np.tile(PATH[:50], 3), matrix=np.kron(np.eye(3), A)):
        tracker.step(frame)
    assert len(pack(tracker.state())) < 1000
