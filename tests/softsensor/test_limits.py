"""Estimates, forecasts and intervals stay within a target's limits, given or found."""

from pathlib import Path

import numpy as np
import pytest

from tests.support.regression import NOISE, column, feed, new_model, plant, rms
from tvopt_stream.codec import pack, unpack

TURBINE = Path(__file__).parents[1] / "cases" / "estimate-far-outside-range" / "in.csv"
NAN = float("nan")


def published(answers):
    fields = ("estimate", "interval", "forecast", "forecast_interval")
    return np.hstack([answer[name] for answer in answers for name in fields if name in answer])


def test_a_turbine_stays_between_no_power_and_its_rating():
    _, wind, power = np.loadtxt(TURBINE, delimiter=",", skiprows=1).T
    model = new_model(["wind"], {"horizon": 3})
    feed(model, wind[:300, None], power[:300], ["wind"])
    restored = new_model(["wind"], {"horizon": 3})
    assert restored.restore(unpack(pack(model.state())))
    values = published(feed(restored, wind[300:, None], power[300:], ["wind"], start=300))
    assert 0 == values.min() < values.max() <= power.max()


@pytest.mark.parametrize("stream", [{}, {"tracker": {"method": "gd", "beta": 0.5}}], ids=str)
def test_given_limits_hold_from_the_first_answer(stream):
    features, targets = plant(120)
    low, high = np.quantile(targets, [0.2, 0.8]).tolist()
    model = new_model(problem={"horizon": 2}, fields={"y": {"limits": [low, high]}}, **stream)
    values = published(
        feed(model, features, np.where((low < targets) & (targets < high), targets, NAN))
    )
    assert (values.min(), values.max()) == (low, high)


def saturated(rows=300):
    features, targets = plant(rows, memory=0.9)
    return features, targets, float(np.quantile(targets, 0.7))


def test_a_target_that_passes_its_rest_frees_the_estimate():
    features, targets, top = saturated(500)
    shown = np.where(np.arange(500) < 300, np.minimum(targets, top), targets)
    errors = column(feed(new_model(), features, shown)) - shown
    assert (errors + shown)[200:300].max() == top
    assert rms(errors[400:][targets[400:] > top]) < 2 * NOISE


def test_wide_limits_turn_the_found_ones_off():
    features, targets, top = saturated()
    model = new_model(fields={"y": {"limits": [-np.inf, np.inf]}})
    assert column(feed(model, features, np.minimum(targets, top)))[200:].max() > top


def test_a_target_that_creeps_upward_is_not_held_back():
    ramp = np.minimum(np.arange(400.0), 100) + np.maximum(np.arange(400.0) - 150, 0) / 10
    errors = column(feed(new_model(["u"]), ramp[:, None], 2 * ramp, ["u"])) - 2 * ramp
    assert np.abs(errors[160:]).max() < 0.02


def test_rare_results_at_one_operating_point_set_no_limit():
    flow = np.where(np.arange(1300) < 900, np.arange(1300) % 97 / 10, 10.0)
    flow[1290:] = 12
    noise = 0.01 * np.random.default_rng(0).normal(size=1300)
    shown = np.where(np.arange(1300) % 20, NAN, 2 * flow + noise)
    answers = feed(new_model(["u"]), flow[:, None], shown, ["u"])
    assert answers[-1]["estimate"] == pytest.approx(24, abs=1)


def test_overshoots_that_never_come_true_are_dropped():
    random = np.random.default_rng(0)
    wind = random.normal(size=200)
    wind[100::10] = np.linspace(4, 8, 10)
    power = np.minimum(wind, 2) + 0.01 * random.normal(size=200)
    answers = feed(new_model(["wind"]), wind[:, None], power, ["wind"])
    assert answers[100]["estimate"] > 3
    assert answers[150]["estimate"] == pytest.approx(2, abs=0.4)
    assert answers[150]["interval"][1] > 3  # it may yet come true


def test_one_wrong_overshoot_does_not_hold_back_a_true_one():
    random = np.random.default_rng(0)
    flow = random.normal(size=400)
    flow[399] = 6
    power = 2 * flow + 0.01 * random.normal(size=400)
    flow[100] = 8
    estimates = column(feed(new_model(["flow"]), flow[:, None], power, ["flow"]))
    assert estimates[399] == pytest.approx(12, abs=0.2)
