"""Tries the forecasts of a `response`, one after another, against holding the last reading."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array

WORSE = 1.3
"""A trial is lost if its RMS error is this many times that of holding."""
SMALL = 0.08
"""And if it is over this share of what the inputs can do. A loop that works keeps its field still,
so that holding wins most trials, but then both errors are small."""
STRIKES = 2
"""A lost trial adds a strike, and any other takes one off. Plans stop at this many, until 0."""


class ForecastTrial(NamedTuple):
    """Memory."""

    course: Array
    """The readings still to come, given the inputs up to now. Empty between trials."""
    pulse: Array
    held: float
    squares: Array
    """The mean squared errors so far: of the forecast, and of holding."""
    strikes: int
    is_failing: bool

    @classmethod
    def start(cls) -> "ForecastTrial":
        return cls(np.zeros(0), np.zeros((0, 0)), 0.0, np.zeros(2), 0, False)

    def begun(self, course: Array, pulse: Array, reading: float) -> "ForecastTrial":
        """`course` is for inputs of 0, and `pulse` what an input of 1 for one period adds."""
        return self._replace(course=course, pulse=pulse, held=reading, squares=np.zeros(2))

    def dropped(self) -> "ForecastTrial":
        return self._replace(course=np.zeros(0), squares=np.zeros(2))

    def after(self, inputs: Array, reading: float) -> "ForecastTrial":
        if not len(self.course):
            return self
        course = self.course + self.pulse[: len(self.course)] @ inputs
        errors = reading - np.array([course[0], self.held])
        return self._replace(course=course[1:], squares=self.squares + errors**2 / len(self.pulse))

    def judged(self, reach: float) -> "ForecastTrial":
        """`reach` is how far the inputs' whole ranges move the field."""
        forecast, holding = np.sqrt(self.squares)
        is_lost = forecast > max(WORSE * holding, SMALL * reach)
        strikes = min(self.strikes + 1, STRIKES) if is_lost else max(self.strikes - 1, 0)
        is_failing = strikes > 0 if self.is_failing else strikes == STRIKES
        return self._replace(strikes=strikes, is_failing=is_failing)
