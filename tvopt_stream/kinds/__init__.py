"""One model for each kind of problem: it reads a key's frames, and feeds that key's tracker."""

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.kinds.base import ModelFactory


def stream_models(name: str, config: TrackingConfig, limits: Limits) -> ModelFactory:
    """`model_kind`, with the stream's name in its errors."""
    try:
        return model_kind(config, limits)
    except ConfigError as error:
        raise ConfigError(f"streams.{name}.{error}") from None


def model_kind(config: TrackingConfig, limits: Limits) -> ModelFactory:
    """Raises ConfigError, starting with the key, for a combination that cannot work."""
    # Imported late, so that a stream loads only its own kind.
    match config.problem.kind:
        case "regression":
            from tvopt_stream.kinds.regression.model import regression_kind

            return regression_kind(config, limits)
        case "factorization":
            from tvopt_stream.kinds.factorization import factorization_kind

            return factorization_kind(config, limits)
        case "python":
            from tvopt_stream.kinds.python.model import python_kind

            return python_kind(config, limits)
    from tvopt_stream.kinds.matrix import matrix_kind

    return matrix_kind(config, limits)
