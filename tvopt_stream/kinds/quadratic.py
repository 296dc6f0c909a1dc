"""`kind = "quadratic"`: a quadratic cost, sent as its matrix and its linear term."""

from typing import Literal

from pydantic import Field

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.messages import FrameMessage, Matrix, Vector
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.kinds.base import ModelFactory
from tvopt_stream.kinds.matrix import KEPT, FieldNames, MatrixReader, Rows, matrix_models
from tvopt_stream.kinds.objective import Regularised
from tvopt_stream.kinds.sparse import SparseMatrix
from tvopt_stream.optim.problems.quadratic import Quadratic
from tvopt_stream.optim.settings import Traits


class QuadraticFrame(FrameMessage):
    """Delivers ½xᵀQx + cᵀx."""

    Q: Matrix | SparseMatrix | None = Field(default=None, description=f"A square matrix. {KEPT}")
    c: Vector = Field(description="The linear term.")


class QuadraticKind(Regularised):
    """½xᵀQx + cᵀx. A message holds `c`, and may hold `Q`."""

    frame_schema = QuadraticFrame

    kind: Literal["quadratic"]
    Q: Rows | SparseMatrix | None = Field(
        default=None, description="The matrix, until a message brings a key its own."
    )
    c: FieldNames = Field(default="c", description="The field that holds c, or one field an entry.")

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        reader = MatrixReader(
            self.kind, "Q", "c", self.c, Quadratic, limits, is_square=True, drops_rows=False
        )
        return matrix_models(config, reader, self.Q, Traits(may_be_negative=True))
