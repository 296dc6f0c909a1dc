"""The `factorization` kind: ratings in batches, or one a message."""

from contextlib import suppress
from functools import partial
from typing import Any, Literal

from pydantic import Field

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.messages import FrameMessage, MessageSchema
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import as_id
from tvopt_stream.kinds.base import Answer, ModelFactory, State
from tvopt_stream.kinds.objective import Regularised
from tvopt_stream.kinds.tracker_adapter import TrackerAdapter, check_dimension, rejection
from tvopt_stream.optim.errors import ProblemError
from tvopt_stream.optim.problems.factorization import Factorization
from tvopt_stream.optim.ratings.predictor import RatingPredictor
from tvopt_stream.optim.settings import Traits

LONGEST_ID = 256

Id = str | int
Pair = tuple[str, str]
Rating = tuple[str, str, float]


class FactorizationFrame(FrameMessage):
    """Adds ratings to the window, asks for predicted ones, or both."""

    ratings: list[tuple[Id, Id, float | None]] | None = Field(
        default=None, description="Each is [user, item, value]. New ids make x grow."
    )
    user: Id | None = Field(default=None, description="In place of `ratings`: one rating's user.")
    item: Id | None = Field(default=None, description="That rating's item.")
    value: float | None = Field(default=None, description="Its value. `null`: only estimated.")
    predict: list[tuple[Id, Id]] | None = Field(
        default=None, description="Each is [user, item], and is answered in `predicted_ratings`."
    )


class FactorizationAnswer(MessageSchema):
    predicted_ratings: list[float] | None = Field(
        default=None, description="One for each pair in the frame's `predict`."
    )
    new_ids: list[tuple[Literal["user", "item"], str]] | None = Field(
        default=None,
        description="The ids that x grew by in this tick, in order. Each has "
        "`rank` + 1 entries of x.",
    )


class FactorizationKind(Regularised):
    """A low-rank fit to recent ratings. A message holds `ratings`, or one in named fields."""

    frame_schema = FactorizationFrame
    answer_schema = FactorizationAnswer

    kind: Literal["factorization"]
    rank: int = Field(default=10, gt=0, description="Factors for each user and item.")
    window: int = Field(default=5000, gt=0, description="How many of the last ratings are fitted.")
    shrinkage: float = Field(
        default=0.05,
        ge=0,
        description="Ridge on the user and the item of each rating. Raise it for noisy ratings.",
    )
    user: str = Field(default="user", description="With one rating a message: the user's field.")
    item: str = Field(default="item", description="With one rating a message: the item's field.")
    value: str = Field(default="value", description="With one rating a message: its field.")

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        if 2 * (self.rank + 1) > limits.dimension:
            raise ConfigError("problem.rank: one user and one item would exceed limits.dimension")
        pattern = TrackerAdapter.configured(config, Traits(has_hessian=False, grows=True))
        if config.tracker.x0 == 0:
            raise ConfigError("tracker.x0: factors that start at 0 never move; leave x0 out")
        is_single = bool({"user", "item", "value"} & self.model_fields_set)
        return ModelFactory(
            partial(FactorizationModel, self, limits, pattern),
            required=(self.user, self.item) if is_single else (),
            optional=(self.value, "predict") if is_single else ("ratings", "predict"),
        )


class FactorizationModel:
    """One key's window of ratings, the tracker of their factors, and the predictor of new ones."""

    def __init__(self, config: FactorizationKind, limits: Limits, pattern: TrackerAdapter) -> None:
        self._config = config
        self._limits = limits
        self._problem = Factorization(config.rank, config.window, config.shrinkage)
        self._predictor = RatingPredictor(self._problem)
        self._adapter = pattern.fresh()

    def tick(self, frame: Frame, answer: Answer) -> None:
        ratings, single = self._read_ratings(frame.fields)
        asked = _read_pairs(frame.fields, "predict", 2)
        before, x = self._problem, self._adapter.tracker.x
        problem = self._with(ratings)
        step = self._adapter.tick(problem, frame, answer)
        self._problem, predictor = problem, self._predictor
        if single:
            answer["estimate"] = (
                None if x is None else predictor.predict(before, x, [single]).item()
            )
            answer["target"] = ratings[0][2] if ratings else None
        predictor.learn(before, x, problem, ratings)
        if asked is not None:
            answer["predicted_ratings"] = predictor.predict(problem, step.x, asked).tolist()
        known = 0 if x is None else len(x)
        if "x" in answer and known < problem.dimension:
            answer["new_ids"] = list(map(list, problem.ids(known // (self._config.rank + 1))))

    def skip(self, frame: Frame) -> None:
        with suppress(Rejected):
            before, ratings = self._problem, self._read_ratings(frame.fields)[0]
            self._problem = self._with(ratings)
            self._predictor.learn(before, None, self._problem, ratings)

    def state(self) -> State:
        ratings, history = self._problem.state(), self._predictor.state()
        return {
            "kind": "factorization",
            "ratings": ratings,
            "history": history,
            **self._adapter.state(),
        }

    def restore(self, state: State) -> bool:
        if state.get("kind") != "factorization":
            return False
        ratings = state["ratings"]
        self._problem = self._problem.restored(ratings)
        if "history" in state:
            self._predictor.restore(state["history"])
        else:  # State of format 1 has the window alone.
            self._predictor = RatingPredictor(self._problem)
        same_rank = ratings["rank"] == self._config.rank
        fitted = same_rank and self._adapter.restore(state)
        return fitted and len(ratings["values"]) <= self._config.window

    def _with(self, ratings: list[Rating]) -> Factorization:
        try:
            problem = self._problem.with_ratings(ratings)
        except ProblemError as error:
            raise rejection(error) from None
        if problem.dimension > self._problem.dimension:
            check_dimension(problem.dimension, self._limits)
        if not problem.dimension:
            raise Rejected(Reason.NO_READING, "no rating has come yet")
        return problem

    def _read_ratings(self, fields: Fields) -> tuple[list[Rating], Pair | None]:
        """The frame's ratings; and its user and item, if it is one rating in named fields."""
        pairs = _read_pairs(fields, "ratings", 3)
        if pairs is not None:
            values = (fields.number(f"ratings.{index}.2") for index in range(len(pairs)))
            rated = zip(pairs, values, strict=True)
            return [(*pair, value) for pair, value in rated if value is not None], None
        config = self._config
        user, item = fields.text(config.user), fields.text(config.item)
        if user is None and item is None:
            if fields.get("predict") is not None:
                return [], None
            raise fields.missing(config.user if "user" in config.model_fields_set else "ratings")
        if user is None or item is None:
            raise fields.missing(config.user if user is None else config.item)
        pair = _as_pair([user, item], config.user)
        value = fields.number(config.value)
        if value is None and (absence := fields.missing(config.value)).reason != Reason.NO_READING:
            raise absence
        return [] if value is None else [(*pair, value)], pair


def _read_pairs(fields: Fields, name: str, length: int) -> list[Pair] | None:
    """The user and the item that each entry of the list `name` starts with."""
    entries = fields.get(name)
    if entries is None:
        return None
    if type(entries) is not list or any(
        type(entry) is not list or len(entry) != length for entry in entries
    ):
        shape = ", ".join(("user", "item", "value")[:length])
        raise Rejected(Reason.WRONG_SHAPE, f"{name} must be a list of [{shape}]")
    return [_as_pair(entry, name) for entry in entries]


def _as_pair(entry: list[Any], name: str) -> Pair:
    user, item = as_id(entry[0]), as_id(entry[1])
    if user is None or item is None or max(len(user), len(item)) > LONGEST_ID:
        raise Rejected(
            Reason.WRONG_SHAPE,
            f"in {name}, an id must be a number, or text of at most {LONGEST_ID} characters",
        )
    return user, item
