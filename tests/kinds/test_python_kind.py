import pytest

from tests.support.models import Key
from tvopt_stream.codec import pack
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.kinds.python.model import GRADIENT_TOLERANCE, check_gradient

pytestmark = pytest.mark.filterwarnings("error")

MODULE = """
import math, sys
from dataclasses import dataclass
import numpy as np

class Updated:
    dimension = 2
    def __init__(self, gain=1):
        self.gain = gain
    def update(self, message):
        self.centre = self.gain * np.array(message["centre"])
    def value(self, x):
        return (x - self.centre) @ (x - self.centre) / 2
    def gradient(self, x):
        return list(x - self.centre)

class Stateless:
    x0 = [0, 0]
    def value(self, x, frame):
        return (x - frame["centre"]) @ (x - frame["centre"]) / 2
    def gradient(self, x, t, frame):
        return x - frame["centre"] + t

@dataclass
class PerFrame:
    message: dict
    dimension, value, gradient = 2, Updated.value, Updated.gradient
    def __post_init__(self):
        self.centre = np.array(self.message["centre"])
    def hessian(self, x):
        return np.eye(2)

def make(message):
    return PerFrame(message)

class Summing(Updated):
    centre = np.zeros(2)
    def update(self, message):
        self.centre = self.centre + message["centre"]
        if "quit" in message:
            sys.exit(3)
    def state(self):
        return {"centre": self.centre}
    def restore(self, state):
        self.centre = state["centre"]

class Wrong(Updated):
    def gradient(self, x):
        return 1.01 * x - self.centre

class Misshapen(Updated):
    def gradient(self, x):
        return [1, 2, 3]

class Barrier:
    x0 = [5.0]
    def value(self, x, message):
        return x[0] / message["least"] - math.log(x[0])
    def gradient(self, x, message):
        return 1 / message["least"] - math.exp(-math.log(x[0]))

class Needy(Updated):
    def __init__(self, gain):
        pass

class NoSize(Stateless):
    x0 = None

class NoGradient:
    def value(self, x):
        return 0
"""


@pytest.fixture
def key_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "restores-sys-path")
    # Named like a module of the standard library, which must neither win nor be replaced.
    (tmp_path / "random.py").write_text(MODULE)

    def key_of(name, tracker=None, **problem):
        problem = {
            "kind": "python",
            "factory": name if ":" in name else f"random:{name}",
            **problem,
        }
        return Key(
            problem, folder=tmp_path, tracker={"method": "gd", "beta": 0.5, **(tracker or {})}
        )

    return key_of


@pytest.mark.parametrize("name", ["Updated", "Stateless", "PerFrame", "make", "Summing"])
def test_each_form_of_class_is_understood(key_of, name):
    key = key_of(name)
    key.rejects("problem_error", r"KeyError: 'centre' \(random.py, line \d+\)", center=[2, 4])
    answer = key.tick(centre=[2, 4])
    assert (answer["x"].tolist(), answer["loss"]) == ([1, 2], 10)


def test_options_and_a_hessian_are_used(key_of):
    assert key_of("Updated", options={"gain": 3}).tick(centre=[2, 4])["x"].tolist() == [3, 6]
    assert key_of("make", {"corrector": "newton"}).tick(centre=[2, 4])["x"].tolist() == [2, 4]


def test_the_classs_own_state_is_saved_and_rolled_back(key_of):
    key, restarted = key_of("Summing"), key_of("Summing")
    key.tick(centre=[2, 4])
    key.rejects("problem_error", "SystemExit", centre=[50, 50], quit=True)
    key.rejects("not_finite", centre=[1e300, 0])
    key.skip(centre=[1, 0])
    assert restarted.take_over(key)
    assert not key_of("Updated").take_over(key)
    answer = key.tick(centre=[0, 0])
    assert answer["x"].tolist() == [2, 3]
    assert pack(restarted.tick(centre=[0, 0])) == pack(answer)


@pytest.mark.parametrize("method", ["foa-min", "auto"])
def test_a_trial_point_outside_the_domain_costs_no_frame(key_of, method):
    key = key_of("Barrier", {"method": method, "beta": None})
    for _ in range(100):
        answer = key.tick(least=0.01)
    assert answer["x"].item() == pytest.approx(0.01, rel=1e-3)
    key.rejects("problem_error", r"ZeroDivisionError: .*random.py", least=0)


def test_a_gradient_of_the_wrong_shape_is_named(key_of):
    key_of("Misshapen").rejects("wrong_shape", r"gradient\(x\) must have shape", centre=[2, 4])


@pytest.mark.parametrize(("name", "is_right"), [("Updated", True), ("Wrong", False)])
def test_the_gradient_can_be_checked_numerically(key_of, name, is_right):
    error = check_gradient(key_of(name).config, Fields({"centre": [2, 4]}), 0.0)
    assert (error < GRADIENT_TOLERANCE) is is_right


@pytest.mark.parametrize(
    ("name", "tracker", "text"),
    [
        ("absent_module:Name", {}, "problem.factory: cannot import absent_module"),
        ("random:", {}, "problem.factory: .*module:name"),
        ("Updatd", {}, "problem.factory: .*its classes are Updated"),
        ("NoGradient", {}, r"problem.factory: .*gradient\(x\)"),
        ("Needy", {}, "problem.options: .* needs gain"),
        ("NoSize", {}, "problem.dimension: is required"),
        ("Updated", {"corrector": "newton"}, "tracker.corrector: newton needs a Hessian"),
    ],
)
def test_a_class_that_cannot_work_is_refused_at_start(key_of, name, tracker, text):
    with pytest.raises(ConfigError, match=text):
        key_of(name, tracker)
