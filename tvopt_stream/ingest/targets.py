"""The target of a kind that learns: the one field that may come apart from its row."""

from collections.abc import Sequence
from typing import NamedTuple

from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.paths import ABSENT, find


class TargetField(NamedTuple):
    name: str
    features: Sequence[str]
    is_delayed: bool = False
    """Whether the config says that it comes late."""

    def is_alone(self, fields: Fields) -> bool:
        """Whether the record has a reading of the target, and of no feature."""
        for name in self.features:
            if fields.get(name) is not None:
                return False
        return fields.get(self.name) is not None

    def names_features(self, fields: Fields) -> bool:
        """Whether a feature appears in the record, even as "no reading"."""
        return any(find(fields.raw, name) is not ABSENT for name in self.features)
