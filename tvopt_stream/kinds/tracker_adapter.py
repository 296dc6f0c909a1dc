"""A key's tracker in the engine's terms: set up by the config, it answers or rejects frames."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Self

from tvopt_stream.config.constraints import ConstraintConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.answers import add_diagnostics, add_points
from tvopt_stream.kinds.base import Answer, State
from tvopt_stream.kinds.objective import Regularised
from tvopt_stream.optim.errors import NotFinite, ProblemError, SettingError, TooLarge, WrongShape
from tvopt_stream.optim.registry import hessian_refusal
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.box import Box
from tvopt_stream.optim.sets.l1_ball import L1Ball
from tvopt_stream.optim.sets.l2_ball import L2Ball
from tvopt_stream.optim.sets.lp_ball import LpBall
from tvopt_stream.optim.sets.nuclear_ball import NuclearBall
from tvopt_stream.optim.sets.simplex import Simplex
from tvopt_stream.optim.settings import Settings, Traits
from tvopt_stream.optim.tracker import Step, Tracker

SETS: dict[str, type[ConvexSet]] = {
    "box": Box,
    "l2_ball": L2Ball,
    "l1_ball": L1Ball,
    "lp_ball": LpBall,
    "simplex": Simplex,
    "nuclear_ball": NuclearBall,
}
REASONS = {
    WrongShape: Reason.WRONG_SHAPE,
    NotFinite: Reason.NOT_FINITE,
    TooLarge: Reason.TOO_MANY_DIMENSIONS,
}
LONGEST_GROWN_X = 2_000


class TrackerAdapter:
    """The tracker, and plain GD beside it where the stream has `baseline = true`."""

    __slots__ = ("_baseline", "_dimension", "_longest_x", "_method", "_x_format", "tracker")

    tracker: Tracker
    _baseline: Tracker | None
    _dimension: int | None
    _x_format: str
    _longest_x: float
    _method: str

    @classmethod
    def configured(cls, config: TrackingConfig, traits: Traits) -> Self:
        """The pattern that `fresh` copies."""
        self, constraint, x0 = cls(), build_set(config.constraint), config.tracker.x0
        self._dimension = _agreed_dimension(config, constraint, traits)
        try:
            trackers = [make(constraint=constraint, x0=x0) for make in tracker_makers(config)]
            _check_suits(Settings(**_settings(config)), traits)
        except SettingError as error:
            raise ConfigError(f"tracker.{error}") from None
        self.tracker, self._baseline = trackers[0], trackers[1] if config.baseline else None
        self._method = config.method
        self._x_format = config.x_format
        self._longest_x = float("inf")
        if config.x_format == "auto" and traits.grows:
            self._longest_x = LONGEST_GROWN_X
        return self

    def fresh(self) -> Self:
        """A key's own. It shares the set and the method, which hold no state."""
        twin = type(self)()
        twin.tracker, twin._baseline = copy(self.tracker), self._baseline and copy(self._baseline)
        twin._dimension, twin._method = self._dimension, self._method
        twin._x_format, twin._longest_x = self._x_format, self._longest_x
        return twin

    def tick(self, problem: Any, frame: Frame, answer: Answer) -> Step:
        try:
            step = self.tracker.step(problem, frame.t, h=frame.h, stale=frame.stale)
        except ProblemError as error:
            raise rejection(error) from None
        answer["method"] = self._method
        if len(step.x) <= self._longest_x:
            add_points(answer, step.x, step.corrected, self._x_format)
        answer["loss"] = step.loss
        answer["grad_norm"] = step.grad_norm
        add_diagnostics(answer, step)
        if self._baseline:
            try:
                plain = self._baseline.step(problem, frame.t, h=frame.h, stale=frame.stale)
            except ProblemError:
                return step  # The baseline only looks on: its failure costs no frame.
            answer["baseline_loss"] = plain.loss
        return step

    def state(self) -> State:
        return {
            "tracker": self.tracker.state(),
            "baseline": self._baseline.state() if self._baseline else None,
        }

    def restore(self, state: State) -> bool:
        x = state["tracker"]["x"]
        if x is not None and self._dimension not in (None, len(x)):
            return False
        fitted = self.tracker.restore(state["tracker"])
        if self._baseline is None:
            return fitted and state["baseline"] is None
        if state["baseline"] is None:
            # A baseline that joins late starts level with the tracker.
            self._baseline.restore(state["tracker"])
            return fitted
        return self._baseline.restore(state["baseline"]) and fitted


def tracker_makers(config: TrackingConfig) -> list[Callable[..., Tracker]]:
    """What makes the tracker, and then the baseline if any. Each takes `constraint` and `x0`."""
    problem, settings = config.problem, _settings(config)
    terms = {"l1": problem.l1, "l2": problem.l2} if isinstance(problem, Regularised) else {}
    is_plain = config.tracker.corrector == "gradient"
    same_steps = {key: settings[key] for key in ("beta", "steps") if is_plain}
    methods: list[dict[str, Any]] = [settings | terms, {"method": "gd", **same_steps, **terms}]
    return [partial(Tracker, **method) for method in methods[: 1 + config.baseline]]


def _settings(config: TrackingConfig) -> dict[str, Any]:
    return config.tracker.model_dump(exclude={"x0"}) | {"method": config.method}


def build_set(config: ConstraintConfig | None) -> ConvexSet | None:
    if config is None:
        return None
    try:
        return SETS[config.kind](**config.model_dump(exclude={"kind"}, exclude_none=True))
    except SettingError as error:
        raise ConfigError(f"constraint.{error}") from None


def rejection(error: ProblemError) -> Rejected:
    return Rejected(REASONS.get(type(error), Reason.PROBLEM_ERROR), str(error))


def check_dimension(dimension: int, limits: Limits) -> None:
    if dimension > limits.dimension:
        raise Rejected(
            Reason.TOO_MANY_DIMENSIONS,
            f"x would have {dimension} entries, but limits.dimension is {limits.dimension}",
        )


def _agreed_dimension(
    config: TrackingConfig, constraint: ConvexSet | None, traits: Traits
) -> int | None:
    x0 = config.tracker.x0
    dimension, source = traits.dimension, "the problem"
    for key, length in (
        ("constraint", constraint.dimension if constraint else None),
        ("tracker.x0", len(x0) if isinstance(x0, list) else None),
    ):
        if length is None:
            continue
        if traits.grows:
            raise ConfigError(
                f"{key}: cannot fix the length of an x that grows; leave it out, or give one "
                "number for all entries"
            )
        if dimension not in (None, length):
            raise ConfigError(f"{key}: is for {length} unknowns, but {source} has {dimension}")
        dimension, source = length, f"the {key}"
    return dimension


def _check_suits(settings: Settings, traits: Traits) -> None:
    if not traits.has_hessian and (refusal := hessian_refusal(settings)):
        raise refusal
    needs_bound = traits.may_be_negative and "polyak" in (settings.step_rule or "")
    if needs_bound and settings.lower_bound is None:
        raise SettingError(
            "lower_bound",
            f"{settings.step_rule} needs it, since this objective can fall below 0; set it, or "
            'use step_rule = "geometric"',
        )
