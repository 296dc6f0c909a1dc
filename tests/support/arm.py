"""One small stream that the daemon's tests share, and its predictions by the paper's formulas."""

import json

import numpy as np

from tests.support.forks import forked_cli

A = np.array([[2.0, 0.5, 0.0], [0.0, 1.0, -0.5], [0.3, 0.0, 1.5], [1.0, 1.0, 1.0]])
H, BETA, ZETA = 0.1, 0.1, 0.8
TOPIC = "plant/a1/frame"
FIXED = f'{{ method = "foa-min", beta = {BETA}, zeta = {ZETA} }}'


def config(tracker=FIXED, *lines, topic="plant/+/frame"):
    """`lines` go on in the stream's table, or start further tables."""
    return "\n".join(
        [
            "[streams.arm]",
            f'topic = "{topic}"',
            f"period = {H}",
            f'problem = {{ kind = "least_squares", A = {A.tolist()} }}',
            f"tracker = {tracker}",
            *lines,
            "",
        ]
    )


def frames(count, first=0):
    return [
        {"t": k * H, "b": (3 * np.sin(k * H / 2 + np.arange(4)) + 0.01 * np.sin(k**2)).tolist()}
        for k in range(first, first + count)
    ]


def by_formula(sent):
    x, expected = np.zeros(3), []
    for frame in sent:
        residual = A @ x - frame["b"]
        corrected = x - BETA * A.T @ residual
        gradient = A.T @ (A @ corrected - frame["b"])
        x = corrected - ZETA * H * gradient / np.linalg.norm(gradient)
        expected.append(
            {
                "x": x,
                "corrected": corrected,
                "loss": residual @ residual / 2,
                "grad_norm": np.linalg.norm(A.T @ residual),
            }
        )
    return expected


def assert_by_formula(predictions, sent):
    """Every tick was answered rightly; a repeat is allowed, and is held to the same numbers."""
    assert {each["k"] for each in predictions} == set(range(len(sent)))
    expected = by_formula(sent)
    for prediction in predictions:
        for name, value in expected[prediction["k"]].items():
            np.testing.assert_allclose(prediction[name], value, rtol=0, atol=1e-9)


def replayed(config_path, sent):
    """The predictions of an unbroken replay, under the key that `TOPIC` gives."""
    result = forked_cli(
        "replay", config_path, "-", input="".join(json.dumps(each) + "\n" for each in sent)
    )
    assert result.returncode == 0, result.stderr
    return [json.loads(line) | {"key": "a1"} for line in result.stdout.splitlines()]
