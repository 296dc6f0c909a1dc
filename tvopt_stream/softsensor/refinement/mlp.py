"""A small neural network: two hidden layers of SiLU units beside a linear term, trained by Adam.

`benchmarks.soft_sensor` chose the constants. Halving or doubling any of them changes its errors by
a few percent at most.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.stateful import Stateful

Singles = NDArray[np.float32]

WIDTHS = 48, 24
RATE = 5e-3
MOMENTUM, SQUARES_RATE = 0.1, 0.002
"""Adam's rates for the gradient and for its square (Kingma and Ba, 2015)."""
AVERAGING = 0.03
"""Estimates come from a running mean of the weights, which is free of the last steps' noise."""
SPARSITY = 0.2
"""A group lasso on each input's weights, so that an input that does not help fades out."""
HUBER = 3.0
"""In mean errors of the batch. A larger error pulls no harder."""
_SMALLEST = 1e-15
"""Keeps decaying numbers from becoming subnormal, which makes a processor very slow."""
_HALF = np.array(0.5, np.float32)
"""With a plain number, an operation on a short vector takes twice as long."""


class Layers(NamedTuple):
    """Views of one flat vector."""

    first: Singles
    first_bias: Singles
    second: Singles
    second_bias: Singles
    output: Singles
    linear: Singles
    bias: Singles


class Mlp(Stateful):
    """Takes standardised inputs, and estimates a standardised response."""

    stored: ClassVar = {"vectors": "_vectors", "steps": "steps"}

    def __init__(self, inputs: int) -> None:
        one, two = WIDTHS
        shapes = [(inputs, one), (one,), (one, two), (two,), (two,), (inputs,), (1,)]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        self._vectors = np.zeros((4, ends[-1]), np.float32)
        self._weights, self._mean_weights, self._momentum, self._squares = self._vectors
        self._gradient = np.zeros_like(self._weights)
        self._layers, self._mean_layers, self._slopes = (
            Layers._make(map(np.reshape, np.split(vector, ends[:-1]), shapes))
            for vector in (self._weights, self._mean_weights, self._gradient)
        )
        self.steps = 0
        layers = self._layers
        self._weights[:] = (uniform(0, len(self._weights)) - 0.5) * math.sqrt(12)
        for part, scale in zip(layers, (inputs**-0.5, 0.5, one**-0.5, 0, 0, 0, 0), strict=True):
            part *= scale
        self._mean_weights[:] = self._weights

    def predict(self, inputs: Singles) -> float:
        layers = self._mean_layers
        hidden = _silu(inputs.dot(layers.first) + layers.first_bias)[0]
        hidden = _silu(hidden.dot(layers.second) + layers.second_bias)[0]
        return float(hidden.dot(layers.output) + inputs.dot(layers.linear)) + layers.bias.item()

    def train(self, inputs: Singles, responses: Singles) -> None:
        """Take one step on a batch of rows."""
        self._differentiate(inputs, responses)
        self.steps += 1
        gradient, first = self._gradient, self._layers.first
        self._momentum += MOMENTUM * (gradient + _SMALLEST - self._momentum)
        squares = gradient * gradient + _SMALLEST
        self._squares += max(SQUARES_RATE, 1 / self.steps) * (squares - self._squares)
        self._weights -= RATE * self._momentum / np.sqrt(self._squares)
        lengths = np.sqrt(np.einsum("ij,ij->i", first, first))[:, None]
        first *= np.maximum(1 - RATE * SPARSITY / (lengths + _SMALLEST), 0)
        self._mean_weights += max(AVERAGING, 1 / self.steps) * (self._weights - self._mean_weights)

    def shift(self, inputs: Singles, response: float, stretch: float) -> None:
        """Keep the function as the centres move by these, and the response's scale by `stretch`."""
        for layers in (self._layers, self._mean_layers):
            layers.first_bias[:] += inputs.dot(layers.first)
            layers.bias[:] += inputs.dot(layers.linear) - response
            for part in (layers.output, layers.linear, layers.bias):
                part /= stretch

    def disconnect(self, column: int) -> None:
        for layers in (self._layers, self._mean_layers):
            layers.first[column] = layers.linear[column] = 0

    def _differentiate(self, inputs: Singles, responses: Singles) -> None:
        layers, slopes = self._layers, self._slopes
        one, one_gate = _silu(inputs.dot(layers.first) + layers.first_bias)
        two, two_gate = _silu(one.dot(layers.second) + layers.second_bias)
        errors = two.dot(layers.output) + inputs.dot(layers.linear) + layers.bias - responses
        most = HUBER * np.abs(errors).sum() / len(errors)
        errors = errors.clip(-most, most) / len(errors)
        errors.dot(two, slopes.output)
        errors.dot(inputs, slopes.linear)
        slopes.bias[0] = errors.sum()
        back = errors[:, None] * layers.output * (two_gate + two * (1 - two_gate))
        one.T.dot(back, slopes.second)
        np.add.reduce(back, out=slopes.second_bias)
        back = back.dot(layers.second.T) * (one_gate + one * (1 - one_gate))
        inputs.T.dot(back, slopes.first)
        np.add.reduce(back, out=slopes.first_bias)


def uniform(start: int, count: int) -> NDArray[np.float64]:
    """Numbers in [0, 1) that pass for random, and depend on their places alone (SplitMix64)."""
    bits = np.arange(start + 1, start + count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-53


def _silu(values: Any) -> tuple[Any, Any]:
    """x·σ(x), and σ(x)."""
    gate = _HALF + _HALF * np.tanh(_HALF * values)
    return values * gate, gate
