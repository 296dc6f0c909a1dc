"""The messages as pydantic models: the source of their JSON Schemas and of their reference page.

The daemon does not pass messages through these, since that would cost more than a tick.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from tvopt_stream.config.problems import SparseMatrix


class Message(BaseModel):
    # A device may send more than is read, and a later release may add to a prediction.
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, defer_build=True)


class BinaryArray(Message):
    """An array as bytes, for where a list would be too long."""

    dtype: Literal["float64", "float32"] = Field(
        default="float64", description="Little-endian IEEE 754. Predictions use `float64`."
    )
    shape: list[Annotated[int, Field(gt=0)]] | None = Field(
        default=None,
        min_length=1,
        max_length=2,
        description="[length] or [rows, columns]. Left out: a vector.",
    )
    base64: str = Field(description="The entries, row after row, in standard base64.")


Vector = list[float] | BinaryArray
Readings = list[float | None] | BinaryArray
Matrix = list[list[float]] | BinaryArray
Id = str | int
KEPT = "Left out: the key's last one, or else the config's."


class Frame(Message):
    t: float | str | None = Field(
        default=None, description="Seconds, a Unix time or a date. Left out: the arrival time."
    )


class LeastSquaresFrame(Frame):
    """Delivers ½‖Ax − b‖²."""

    A: Matrix | SparseMatrix | None = Field(default=None, description=f"The matrix. {KEPT}")
    b: Readings = Field(description="One entry for each row of A; a `null` drops that row.")


class QuadraticFrame(Frame):
    """Delivers ½xᵀQx + cᵀx."""

    Q: Matrix | SparseMatrix | None = Field(default=None, description=f"A square matrix. {KEPT}")
    c: Vector = Field(description="The linear term.")


class LocalizationFrame(Frame):
    """Delivers ½Σ(‖x − aᵢ‖ − rᵢ)²."""

    anchors: Matrix | None = Field(default=None, description=f"One position a row. {KEPT}")
    ranges: Readings = Field(description="The distance to each anchor; a `null` drops that one.")


class FactorizationFrame(Frame):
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


class Prediction(Message):
    """The answer to one frame. A field that does not apply is left out."""

    stream: str = Field(description="The stream's name.")
    key: str = Field(description="Which of the stream's trackers this is.")
    k: int = Field(ge=0, description="The key's tick. It counts from 0 and survives restarts.")
    t: float = Field(description="The frame's time in seconds; Unix time for dates.")
    t_next: float = Field(description="The time that `x` is for: t + h, or t while h is unknown.")
    method: str = Field(description="The tracker's method.")
    x: Vector | None = Field(
        default=None,
        description="The prediction x_{k+1|k}; always feasible. `x_format` decides its form.",
    )
    corrected: Vector | None = Field(default=None, description="x_k, the point for this frame.")
    loss: float | None = Field(
        description="The previous prediction's loss on this frame; `null` without a target."
    )
    grad_norm: float | None = Field(description="Its gradient norm, likewise.")
    stationarity: float | None = Field(
        default=None,
        description="Under a constraint or an l1 term: a measure that, unlike `grad_norm`, "
        "vanishes at the optimum.",
    )
    gap: float | None = Field(
        default=None,
        description="`frank-wolfe`: its gap, which bounds the optimality gap of a convex problem.",
    )
    baseline_loss: float | None = Field(
        default=None, description="With `baseline = true`: plain GD's `loss` on this frame."
    )
    lane: str | None = Field(default=None, description="`auto`: the lane that leads.")
    lane_resets: int | None = Field(
        default=None, description="Lanes or trackers that diverged and were reset in this tick."
    )
    estimate: float | None = Field(
        default=None,
        description="`regression`, and `factorization` of one rating: the model's value for this "
        "row before its target was seen, in the target's units.",
    )
    target: float | None = Field(
        default=None, description="Beside `estimate`: the row's target, or `null` if it had none."
    )
    interval: tuple[float, float] | None = Field(
        default=None, description="`regression`: [low, high], the target's prediction interval."
    )
    drift: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="`regression`: near 0 while errors are as usual; over 0.5, the plant changed.",
    )
    coefficients: dict[str, float] | None = Field(
        default=None, description="`regression`: the model by feature, in the sensors' own units."
    )
    intercept: float | None = Field(default=None, description="`regression`: its constant term.")
    lags: dict[str, dict[str, float]] | None = Field(
        default=None,
        description="`regression`: the coefficients of delayed features, by feature and then by "
        "the delay in rows.",
    )
    suspect: list[str] | None = Field(
        default=None,
        description="`regression`: the features, or the target, whose reading in this row looks "
        "like a spike and is not trusted.",
    )
    predicted_ratings: list[float] | None = Field(
        default=None, description="`factorization`: one for each pair in the frame's `predict`."
    )
    new_ids: list[tuple[Literal["user", "item"], str]] | None = Field(
        default=None,
        description="`factorization`: the ids that x grew by in this tick, in order. Each has "
        "`rank` + 1 entries of x.",
    )


FRAMES: dict[str, type[Frame]] = {
    "least_squares": LeastSquaresFrame,
    "quadratic": QuadraticFrame,
    "localization": LocalizationFrame,
    "factorization": FactorizationFrame,
}
"""By kind of problem. `regression` and `python` take any message."""
