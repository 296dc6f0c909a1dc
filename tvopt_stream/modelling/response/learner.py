"""What the loop asks of the learner of one call. Memory goes in and out."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite
from tvopt_stream.optim.protocols import Memory

Mask = NDArray[np.bool_]
Places = NDArray[np.intp]

MARGIN = 1.3
"""Limits are tightened by this many standard deviations of the forecast's error, so the true
value is past a limit in about one frame of ten, and then by little."""
LONGEST_GAP = 30
"""After more periods than this without a frame, how the plant was moving is no longer known."""
LARGEST_VALUE = 1e15
"""Of a reading. The square of a larger one would take every digit of what was learnt."""
WORSE_THAN_HOLDING = "forecasts of {} are worse than holding its last reading"


def usable(values: Array, name: str) -> Array:
    """Raises NotFinite for values that no learner should see."""
    if not np.abs(values).max(initial=0.0) <= LARGEST_VALUE:
        raise NotFinite(f"{name} is not a number within ±{LARGEST_VALUE:g}")
    return values


class PlantReading(NamedTuple):
    """What a frame tells one learner."""

    value: Array
    """The field, as a list."""
    inputs: Array
    """What has acted since the last reading: the call's variables, then its disturbances."""
    periods: int
    """Since the last reading; at least 1."""
    slope: Array | None = None
    """The given one, as [entry of the field, input]."""
    is_obeyed: bool = False
    """Whether the devices have been seen to follow their set points."""
    is_replaced: bool = False
    """Whether an earlier reading stands in for a wild one."""
    in_transit: Array | float = 0.0
    """By variable, the change that was sent and is not yet reported."""


class Surface(NamedTuple):
    """What is known of a learnt slope besides its value. The first axis is the field's entry, and
    inputs are in shares of their range."""

    curvature: Array
    """[entry, input, input]"""
    curvature_variance: Array
    slope_covariance: Array
    """[entry, input, input]"""
    noise: Array
    """The variance of an innovation."""
    size: Array
    """About how far an input's range moves the entry."""


class PlantEstimate(NamedTuple):
    """What a learner makes of the plant."""

    coefficients: dict[str, Any]
    """For the call's expression, by their names in `expansion`."""
    report: dict[str, Any]
    """The field's entry of `plant` in the answer. `dead_time` is still in periods."""
    unknown: str | None = None
    """Why no plan can be made yet. Probes may help."""
    fault: str | None = None
    """Why nothing may be sent, not even a probe."""
    surface: Surface | None = None
    reach: Array = np.zeros(1)
    """About how far the inputs' whole ranges move each entry; 0 while that is not known."""
    trust: Array | float = 1.0
    """By variable, the share of its range that it may move from where it has lately been. 0 while
    its effect on the field is not known."""
    is_unproven: Mask | bool = False
    """By variable, whether even the sign of its effect may still be wrong."""


class PlantLearner(Protocol):
    def learn(self, memory: Memory, reading: PlantReading) -> Memory:
        """`memory` is empty at first."""

    def estimate(self, memory: Memory, on_the_way: Array, inputs: Array) -> PlantEstimate:
        """`on_the_way` holds the set points that were sent and have not yet acted, oldest first.
        `inputs` is where the variables will be when those have."""
