"""Each example tracks the truth of its simulator. Errors are taken over a run's second half."""

import numpy as np
import pytest

from tests.support.examples import EXAMPLES, predictions_for, samples_of
from tvopt_simulators.devices import SIMULATORS
from tvopt_simulators.devices.batteries import LIMITS
from tvopt_simulators.devices.calibration import FEATURES


def run(name, count, **options):
    samples = samples_of(name, count, **options)
    predictions = predictions_for(name, [s.payload for s in samples])
    half = count // 2
    return samples[half:], predictions[half:]


def column(rows, field):
    return np.array([row[field] for row in rows])


def truths(samples):
    return np.array([sample.truth for sample in samples])


def misses(samples, predictions):
    """How far each prediction is from the next frame's truth."""
    return np.linalg.norm(column(predictions, "x")[:-1] - truths(samples)[1:], axis=1)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("name", SIMULATORS)
def test_every_simulator_has_an_example_in_the_docs(name):
    assert (EXAMPLES / f"{name}.toml").exists()
    assert f"{name}.toml" in (EXAMPLES.parent / "docs/examples.md").read_text()


def test_foa_min_stays_within_two_steps_of_the_optimum_and_far_ahead_of_gd():
    samples, predictions = run("least-squares", 3000)
    assert misses(samples, predictions).max() < 2 * 2.5 * 0.1  # a step is ζh
    assert column(predictions, "loss").mean() < 1e-4 * column(predictions, "baseline_loss").mean()


@pytest.mark.parametrize("name", ["tag", "batteries", "spectrum"])
def test_the_prediction_is_nearer_the_next_optimum_than_the_exact_current_one(name):
    samples, predictions = run(name, 400)
    motion = np.linalg.norm(np.diff(truths(samples), axis=0), axis=1)
    assert rms(misses(samples, predictions)) < rms(motion)


def test_the_tag_is_found_again_after_jumps_on_uneven_time_stamps():
    errors = misses(*run("tag", 400, jump_every=10, jitter=0.3))
    assert errors.max() > 2
    assert np.mean(errors < 0.5) > 0.85


def test_batteries_reach_their_limits_and_never_pass_them():
    _, predictions = run("batteries", 200, period=1)
    assert (np.abs(column(predictions, "x")) / LIMITS).max() == 1


def test_the_calibrated_sensor_is_nearer_the_truth_than_its_reference_is():
    samples, predictions = run("calibration", 1200)
    rows = np.array([[*(s.payload[name] for name in FEATURES), 1] for s in samples])
    exact = (rows * truths(samples)).sum(axis=1)
    assert rms(column(predictions, "estimate") - exact) < SIMULATORS["calibration"].noise


def test_predicted_ratings_are_nearer_the_truth_than_the_given_ones_are():
    samples, predictions = run("recommender", 400)
    errors = column(predictions, "predicted_ratings") - truths(samples)
    assert rms(errors) < SIMULATORS["recommender"].noise
