"""What a soft sensor with no settings makes of plants whose laws are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.regression import (
    INTERCEPT,
    NAMES,
    NOISE,
    SLOPES,
    column,
    estimates,
    feed,
    new_model,
    plant,
    rms,
    tick,
)

NAN = float("nan")


def test_coefficients_and_intercept_are_the_plants_in_its_own_units():
    features, targets = plant(1500)
    answers = feed(new_model(), features, targets)
    last = answers[-1]
    assert last["coefficients"] == pytest.approx(dict(zip(NAMES, SLOPES, strict=True)), rel=0.02)
    assert list(last["x"]) == list(last["coefficients"].values())
    assert last["intercept"] == pytest.approx(INTERCEPT, rel=0.02)
    assert rms((column(answers) - targets)[200:]) < 1.05 * NOISE
    assert "lags" not in last


def test_a_plant_without_noise_is_met_almost_exactly():
    features, targets = plant(600, noise=0)
    answers = feed(new_model(), features, targets)
    assert rms((column(answers) - targets)[-100:]) < 1e-5
    assert answers[-1]["x"] == pytest.approx(SLOPES, rel=1e-4)


def test_units_do_not_matter():
    features, targets = plant(400, memory=0.9)
    rescaled = estimates(features * [1e-9, 1e12, 1] + [0, 0, 1e7], targets * 1e6) / 1e6
    assert rescaled == pytest.approx(estimates(features, targets), abs=0.01 * NOISE)


def test_losses_are_those_of_the_estimate_and_of_plain_gd():
    features, targets = plant(300, memory=0.9)
    answers = feed(new_model(baseline=True), features, targets)
    assert column(answers, "loss") == pytest.approx((column(answers) - targets) ** 2 / 2)
    assert column(answers, "loss")[20:].mean() < column(answers, "baseline_loss")[20:].mean()


@pytest.mark.parametrize(
    "stream", [{}, {"tracker": {"method": "foa-min"}}, {"problem": {"l2": 0.1}}], ids=str
)
@settings(max_examples=8)
@given(
    row=st.integers(0, 139),
    target=st.sampled_from([NAN, 0.0, 65535.0]) | st.floats(-1e9, 1e9),
    seed=st.integers(0, 5),
)
def test_an_estimate_depends_on_neither_its_own_target_nor_later_rows(stream, row, target, seed):
    features, targets = plant(row + 3, seed, memory=0.9)
    other_features, other_targets = plant(row + 3, seed + 100)
    other_features[: row + 1], other_targets[:row] = features[: row + 1], targets[:row]
    other_targets[row] = target
    one = feed(new_model(**stream), features, targets)[: row + 1]
    other = feed(new_model(**stream), other_features, other_targets)[: row + 1]
    for field in ("estimate", "interval"):
        assert [answer.get(field) for answer in one] == [answer.get(field) for answer in other]


def test_a_drifting_coefficient_is_followed():
    features, targets = plant(1500)
    slope = 0.3 * np.sin(np.arange(1500) / 200)
    targets += slope * (features[:, 0] - 230)
    answers = feed(new_model(), features, targets)
    assert rms((column(answers) - targets)[300:]) < 1.3 * NOISE
    assert rms((column(answers, "x")[:, 0] - SLOPES[0] - slope)[300:]) < 0.03


@pytest.mark.parametrize("memory", [0.0, 0.95])
@pytest.mark.parametrize("lags", [None, [17]])
def test_a_dead_time_is_found_or_taken_as_given(memory, lags):
    features, targets = plant(1000, memory=memory)
    targets += 0.7 * np.roll(features[:, 0], 17)
    answers = feed(new_model(problem={"lags": lags}), features, targets)
    assert answers[-1]["lags"]["volts"]["17"] == pytest.approx(0.7, rel=0.03)
    assert answers[-1]["coefficients"]["volts"] == pytest.approx(SLOPES[0], rel=0.05)
    assert rms((column(answers) - targets)[-300:]) < 1.15 * NOISE


def test_lags_of_0_leave_a_dead_time_unexplained():
    features, targets = plant(500)
    targets += np.roll(features[:, 0], 1)
    assert rms((estimates(features, targets, problem={"lags": 0}) - targets)[-200:]) > 2.5
    assert rms((estimates(features, targets, problem={"lags": 1}) - targets)[-200:]) < 1.2 * NOISE


def test_a_cycle_is_found_and_keeps_its_phase_across_missing_rows():
    features, targets = plant(2500)
    random = np.random.default_rng(1)
    targets += np.resize(0.3 * random.normal(size=31), 2500)
    model, errors = new_model(), []
    for t in np.flatnonzero(random.random(2500) > 0.05):
        row = {**dict(zip(NAMES, features[t], strict=True)), "y": targets[t]}
        errors.append(tick(model, row, t)["estimate"] - targets[t])
    assert rms(errors[-500:]) < 1.4 * NOISE


def test_a_curved_response_is_partly_learnt():
    features, targets = plant(2500)
    bend = np.abs(features[:, 0] - 230) / 3
    errors = estimates(features, targets + bend) - targets - bend
    assert rms(errors[-500:]) < 0.6 * bend.std()


def test_one_target_in_24_rows_is_enough():
    features, targets = plant(3000, memory=0.9)
    answers = feed(new_model(), features, np.where(np.arange(3000) % 24, NAN, targets))
    assert rms((column(answers) - targets)[1500:]) < 1.25 * NOISE
    assert (answers[-1]["target"], answers[-1]["loss"], answers[-1]["grad_norm"]) == (None,) * 3


def test_estimates_stop_leaning_on_the_last_target():
    features, clean = plant(3000, noise=0)
    disturbance = (plant(3000, seed=5, memory=0.9)[0][:, 0] - 230) / 3
    last = 2000 + int(np.abs(disturbance[2000:2500]).argmax())
    targets = np.where(np.arange(3000) > last, NAN, clean + disturbance)
    answers = feed(new_model(), features, targets)
    leaning = (column(answers) - clean) / disturbance[last]
    assert leaning[last + 1] > 0.6
    assert abs(leaning[last + 200 :].mean()) < 0.15
    low, high = answers[-1]["interval"]
    assert high - low == pytest.approx(2 * 1.645, rel=0.25)


def test_estimates_go_on_if_a_target_never_comes():
    features, _ = plant(200)
    answers = feed(new_model(tracker={"x0": list(SLOPES)}), features, np.full(200, NAN))
    assert column(answers) == pytest.approx(features @ SLOPES)


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_the_interval_covers_its_share_under_heavy_and_changing_noise(coverage):
    features, targets = plant(2200, noise=0)
    size = 1 + 4 * (np.arange(2200) // 400 % 2)
    targets += 0.1 * size * np.random.default_rng(2).standard_t(3, 2200)
    answers = feed(new_model(problem={"coverage": coverage}), features, targets)
    low, high = column(answers[200:], "interval").T
    inside = (low <= targets[200:]) & (targets[200:] <= high)
    assert inside.mean() == pytest.approx(coverage, abs=0.02)
    assert np.median((high - low)[size[200:] > 1]) > 3 * np.median((high - low)[size[200:] == 1])


@pytest.mark.parametrize(("count", "rows"), [(1, 200), (200, 700), (300, 30)])
def test_one_feature_or_hundreds(count, rows):
    random = np.random.default_rng(3)
    features = 50 + random.normal(size=(rows, count))
    targets = 3 * features[:, 0] + NOISE * random.normal(size=rows)
    names = [f"f{number}" for number in range(count)]
    answers = feed(new_model(names), features, targets, names)
    assert np.isfinite(column(answers)).all()
    assert list(answers[-1]["coefficients"]) == names
    if rows > count:
        assert rms((column(answers) - targets)[-100:]) < 1.5 * NOISE


def test_tied_stamps_and_stale_frames_keep_the_model():
    features, targets = plant(400)
    model, errors = new_model(), []
    for number, (values, target) in enumerate(zip(features, targets, strict=True)):
        row = {**dict(zip(NAMES, values, strict=True)), "y": target}
        answer = tick(model, row, number % 100 // 4, h=number // 8 and 1, stale=number % 100 == 0)
        errors.append(answer["estimate"] - target)
    assert np.abs(errors[100:]).max() < 5 * NOISE
