"""Small plants in closed loop with a model, through the library."""

import numpy as np

from tvopt_stream import Model
from tvopt_stream.codec import pack, unpack


def is_sent(answer):
    return answer.get("probing", answer["status"] not in ("learning", "infeasible"))


def oven_problem(slope=0.5, start=40, **device):
    """Keeps an `Oven` that settles at once at `wanted`."""
    call = "settled(temp, u)" if slope is None else f"settled(temp, u, slope={slope})"
    variable = {"lower": 0, "upper": 100, "start": start, "applied": "heater", **device}
    return {"variables": {"u": variable}, "minimize": f"({call} - wanted)**2"}


def plan_problem(steps=20, **device):
    """The same for an `Oven` that takes its time."""
    variable = {"size": steps, "lower": 0, "upper": 100, "applied": "heater", **device}
    return {
        "variables": {"u": variable},
        "define": {"T": "response(temp, u)"},
        "minimize": "sumsq(T - wanted) + 0.05 * sumsq(diff(concat(heater, u)))",
    }


class Oven:
    """Settles at 20 + gain * heater + drift(k). A set point reaches the heater after `delay`
    periods, and the heater the temperature after `dead_time` more. In place of a
    problem, it also takes anything with a model's `step`."""

    def __init__(self, problem, *, pole=0.0, delay=0, dead_time=0, noise=0.0, drift=None):
        self.model = Model(**problem, period=10) if isinstance(problem, dict) else problem
        self.pole, self.delay, self.dead_time, self.noise = pole, delay, dead_time, noise
        self.drift = drift or (lambda k: 0.0)
        self.random = np.random.default_rng(0)
        self.gain, self.k, self.temp = 0.5, 0, 40.0
        self.sent = [40.0] * (delay + dead_time + 1)
        self.temps, self.answers = [], []

    def run(self, frames, wanted=45, *, sensor=None, manual=None, restart=False):
        """`manual(k)` drives the heater in the model's place. With `restart`, the model's state
        goes through its stored form before each frame. Gives the last answer."""
        answer = None
        for _ in range(frames):
            heater, acting = self.sent[-1 - self.delay], self.sent[-1 - self.delay - self.dead_time]
            goal = 20 + self.gain * acting + self.drift(self.k)
            self.temp = self.pole * self.temp + (1 - self.pole) * goal
            reading = self.temp + self.noise * self.random.normal()
            if restart:
                assert self.model.restore(unpack(pack(self.model.state())))
            fields = {"temp": sensor(reading) if sensor else reading, "heater": heater}
            answer = self.model.step(fields | {"wanted": wanted}, t=10.0 * self.k)
            chosen = np.ravel(answer["prediction"]["u"])[0] if is_sent(answer) else self.sent[-1]
            self.sent.append(manual(self.k) if manual else chosen)
            self.temps.append(self.temp)
            self.answers.append(answer)
            self.k += 1
        return answer
