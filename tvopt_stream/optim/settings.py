"""The choices that make a tracker's method. The names are those of the config's `tracker`."""

from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

from tvopt_stream.optim.errors import SettingError, check_positive

MAX_ORDER = 6


@dataclass(frozen=True, slots=True)
class Settings:
    """A method and its parameters. None leaves the choice to the method."""

    method: str = "foa-min"
    corrector: str = "gradient"
    steps: int | None = None
    beta: float | None = None
    zeta: float | None = None
    order: int | None = None
    max_speed: float | None = None
    prediction_steps: int | None = None
    alpha: float | None = None
    gamma: float | None = None
    step_rule: str | None = None
    ratio: float | None = None
    lower_bound: float | None = None
    holder_constant: float | None = None
    holder_exponent: float | None = None

    def __post_init__(self) -> None:
        for key in ("steps", "order", "prediction_steps"):
            if not isinstance(getattr(self, key), Integral | None):
                raise SettingError(key, "must be a whole number")
        for key in (
            *("steps", "beta", "order", "max_speed", "prediction_steps", "alpha", "ratio"),
            *("holder_constant", "holder_exponent", "zeta", "gamma"),
        ):
            if (value := getattr(self, key)) is not None:
                check_positive(key, value, or_zero=key in ("zeta", "gamma"))
        for key, most in (("order", MAX_ORDER), ("gamma", 1), ("ratio", 1), ("holder_exponent", 1)):
            if (getattr(self, key) or 0) > most:
                raise SettingError(key, f"must be at most {most}")

    @property
    def layout(self) -> str:
        """Settings with the same layout can take over each other's memory."""
        tuned = [key for key in ("beta", "zeta") if getattr(self, key) is None]
        return " ".join([self.method, self.corrector, self.step_rule or "-", *tuned])


class Traits(NamedTuple):
    """What is known of a stream's problems before the first one comes."""

    has_hessian: bool = True
    may_be_negative: bool = False
    dimension: int | None = None
    grows: bool = False
