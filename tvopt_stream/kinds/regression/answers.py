"""The fields that a soft sensor adds to an answer."""

import math

from tvopt_stream.kinds.answers import add_diagnostics, add_points
from tvopt_stream.kinds.base import Answer
from tvopt_stream.kinds.regression.factory import SensorFactory
from tvopt_stream.kinds.regression.inputs import Inputs
from tvopt_stream.softsensor.history import ESTIMATE, HALF_WIDTH, LEARNT, TIME
from tvopt_stream.softsensor.sensor import Estimate, SoftSensor


def describe(
    answer: Answer,
    factory: SensorFactory,
    inputs: Inputs,
    sensor: SoftSensor,
    estimate: Estimate,
    target: float | None,
    is_learnt: bool,
) -> None:
    """The estimate as it was before the target, and the model as it is after."""
    model, value, order = sensor.model(), estimate.value, factory.to_config_order
    x = model.x[order]
    corrected = x if model.corrected is model.x else model.corrected[order]
    answer["method"], answer["estimator"] = factory.method, factory.estimator
    add_points(answer, x, corrected, factory.x_format)
    answer["loss"] = answer["grad_norm"] = None
    if target is not None:
        answer["loss"], slope = sensor.loss_and_slope(target, value)
        answer["grad_norm"] = slope * estimate.norm
        if factory.has_baseline:
            answer["baseline_loss"] = sensor.loss_and_slope(target, estimate.baseline)[0]
    answer["estimate"], answer["target"] = value, target
    if half_width := estimate.half_width:
        answer["interval"] = sensor.bounds.interval(value, half_width)
    # With a keyword, `zip` takes twice as long.
    answer["coefficients"] = named = dict(zip(factory.features, x.tolist()))  # noqa: B905
    labels = factory.names
    if inputs.words:
        labels, first = inputs.labels(), len(labels)
        named.update(zip(labels[first:], model.x[first:].tolist(), strict=False))
    answer["intercept"] = model.intercept
    for column, lag, coefficient in model.lagged:
        if column < len(labels):
            answer.setdefault("lags", {}).setdefault(labels[column], {})[str(lag)] = coefficient
    answer["drift"] = sensor.drift.signal
    # A row that was doubted, and then confirmed by its target, has been estimated twice.
    taken = sensor.latest if is_learnt else estimate
    if taken.step:
        add_diagnostics(answer, taken.step)
    if taken.lane is not None:
        answer["lane"] = taken.lane
    if resets := estimate.lane_resets or taken.lane_resets:
        answer["lane_resets"] = resets
    if sensor.features.holding:
        answer["suspect"] = list(dict.fromkeys(map(inputs.feature_of, sensor.features.held)))
    elif target is not None and not is_learnt:
        answer["suspect"] = [factory.target]


def describe_late(
    factory: SensorFactory, sensor: SoftSensor, notes: list[float], target: float
) -> Answer:
    """A late target that was just learnt, beside the answer that its row had got."""
    result: Answer = {"t": notes[TIME], "target": target}
    if not math.isnan(value := notes[ESTIMATE]):
        loss, slope = sensor.loss_and_slope(target, value)
        result |= {"estimate": value, "learnt": int(notes[LEARNT])}
        result |= {"loss": loss, "grad_norm": slope * sensor.latest.norm}
        if factory.has_baseline:
            result["baseline_loss"] = sensor.loss_and_slope(target, sensor.latest.baseline)[0]
        if notes[HALF_WIDTH]:
            result["interval"] = sensor.bounds.interval(value, notes[HALF_WIDTH])
    return result
