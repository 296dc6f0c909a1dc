"""What a row costs `regression` with `auto`: `python -m benchmarks.regression_speed`."""

import os
import statistics
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

from benchmarks.support.regression_peers import river_model
from tvopt_stream.codec import pack
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.kinds.base import stream_models
from tvopt_stream.softsensor.kalman_ensemble import KalmanEnsemble
from tvopt_stream.softsensor.row_loss import RowLoss

NAMES = list("abcdefgh")
ROWS, STRETCH, REPEATS = 10_000, 250, 5
TARGET = 5


def plant() -> tuple[np.ndarray, list[float]]:
    """Slow features, a dead time and a cycle, so that every part of the sensor is at work."""
    random = np.random.default_rng(0)
    features = 100 + lfilter([1], [1, -0.9], random.normal(size=(ROWS, len(NAMES))), axis=0)
    targets = features.sum(axis=1) + np.roll(features[:, 0], 5) + random.normal(size=ROWS)
    return features, (targets + np.sin(np.arange(ROWS) * 2 * np.pi / 24)).tolist()


def contenders() -> tuple[dict[str, Callable[[int], object]], Callable[[], int]]:
    """Each takes a row's number. The second result gives the size of a key's state."""
    features, targets = plant()
    arrays = list(features)
    rows = [dict(zip(NAMES, values, strict=True)) for values in features.tolist()]
    frames = [
        Frame(float(t), 1.0, Fields({**row, "y": targets[t]}), stale=False)
        for t, row in enumerate(rows)
    ]
    peer, sensor = river_model(), KalmanEnsemble(len(NAMES), RowLoss("squared"))
    config = TrackingConfig(problem={"kind": "regression", "target": "y", "features": NAMES})
    model = stream_models("s", config, Limits()).new()
    return {
        "river": lambda t: (peer.predict_one(rows[t]), peer.learn_one(rows[t], targets[t])),
        "estimate and learn": lambda t: sensor.step(arrays[t], targets[t], 1, 1.0, False),
        "also reading the fields and filling the message": lambda t: model.tick(frames[t], {}),
    }, lambda: len(pack(model.state()))


def main() -> None:
    repeats = []
    for _ in range(REPEATS):
        runs, state_size = contenders()
        seconds = dict.fromkeys(runs, 0.0)
        for first in range(0, ROWS, STRETCH):
            for name, run in runs.items():
                start = time.process_time()
                for t in range(first, first + STRETCH):
                    run(t)
                seconds[name] += time.process_time() - start
        repeats.append(seconds)
    ratios = {}
    for name in runs:
        each = statistics.median(seconds[name] for seconds in repeats) / ROWS
        ratios[name] = statistics.median(seconds[name] / seconds["river"] for seconds in repeats)
        print(f"{name}: {each * 1e6:.1f} µs a row, {ratios[name]:.2f}× river")
    verdict = "met" if ratios["estimate and learn"] <= TARGET else "MISSED"
    print(f"target, to estimate and learn: at most {TARGET}×: {verdict}")
    print(f"a key's state: {state_size() / 1000:.0f} kB")


if __name__ == "__main__":
    main()
