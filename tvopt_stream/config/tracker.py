"""The `tracker` table of a stream. Its keys are the keywords of the library's `Tracker`."""

from typing import Literal

from pydantic import Field

from tvopt_stream.config.table import Table

StepRule = Literal[
    "adaptive",
    "exact",
    "holder",
    "open-loop",
    "geometric",
    "diminishing",
    "polyak",
    "damped-polyak",
]


class TrackerConfig(Table):
    """How the optimum is followed. A key that the chosen method does not use has no effect."""

    # Not a Literal: the one list of methods is in optim/registry.py, which checks the name.
    method: str | None = Field(
        default=None,
        description="`foa-min`, `gd` (no prediction), `u-fopc`, `agt`, `extrapolation` or `auto`. "
        "Left out: `foa-min`, or `auto` for `regression`, `model`, and `localization` with "
        "named anchors.",
    )
    corrector: Literal["gradient", "newton", "frank-wolfe", "subgradient", "solve"] = Field(
        default="gradient",
        description="How a prediction is corrected on the new frame. `solve`, for a `model`, "
        "solves the frame exactly.",
    )
    steps: int | None = Field(
        default=None,
        gt=0,
        description="Correction steps a tick. Left out: 1 for `gradient` and `newton`, 10 for "
        "`frank-wolfe`, 30 for `subgradient`.",
    )
    beta: float | None = Field(
        default=None,
        gt=0,
        description="β, the gradient step, or the first subgradient step. Left out: tuned online.",
    )
    zeta: float | None = Field(
        default=None,
        ge=0,
        description="ζ of `foa-min`: about the optimum's speed, in units of x a second. Left out: "
        "tuned online.",
    )
    x0: float | list[float] | None = Field(
        default=None,
        description="The first prediction: a list, or one number for every entry. Left out: zeros, "
        "unless the problem needs otherwise.",
    )
    order: int | None = Field(
        default=None, ge=1, le=6, description="`extrapolation`: points used. Left out: 2."
    )
    max_speed: float | None = Field(
        default=None,
        gt=0,
        description="`extrapolation`: a jump over `max_speed` × h is refused. Left out: three "
        "times the recent speed.",
    )
    prediction_steps: int | None = Field(
        default=None, gt=0, description="`u-fopc`: P, its inner steps. Left out: 10."
    )
    alpha: float | None = Field(
        default=None, gt=0, description="`u-fopc`: α, their size. Left out: `beta`, or else 1/‖H‖."
    )
    gamma: float | None = Field(
        default=None, ge=0, le=1, description="`u-fopc`: γ, the gradient's weight. Left out: 1."
    )
    step_rule: StepRule | None = Field(
        default=None,
        description="`frank-wolfe`: `adaptive` (default), `exact`, `holder` or `open-loop`. "
        "`subgradient`: `geometric` (default), `diminishing`, `polyak` or `damped-polyak`.",
    )
    ratio: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="`geometric`: each step over the one before. Left out: so that a tick's steps "
        "shrink fifty-fold.",
    )
    lower_bound: float | None = Field(
        default=None,
        description="`polyak` and `damped-polyak`: a value that the objective never falls below. "
        "Left out: 0.",
    )
    holder_constant: float | None = Field(
        default=None, gt=0, description="`holder`: L_ν. Left out: measured from recent steps."
    )
    holder_exponent: float | None = Field(
        default=None, gt=0, le=1, description="`holder`: ν. Left out: 1."
    )
