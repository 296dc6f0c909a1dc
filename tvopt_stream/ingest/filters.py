"""`filter`: taking only the records whose fields have given values."""

from collections.abc import Mapping
from typing import Any

from tvopt_stream.config.input import InputConfig, Label
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.paths import ABSENT, find
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import as_id, shown

ANY_VALUE = "*"
NO_VALUE = "!*"


def frame_filter_fields(config: InputConfig, sends_changes: bool) -> list[str]:
    """The filter's fields that only a frame has: derived ones, or all where values are held."""
    return [name for name in config.filter if sends_changes or name in config.derive]


class Filter(dict[str, set[str | None]]):
    """The labels that each field may have. With `numeric`, 1 and 0 pass as `true` and `false`."""

    def __init__(self, table: Mapping[str, Label | list[Label]], *, numeric: bool = False) -> None:
        for name, given in table.items():
            labels = given if isinstance(given, list) else [given]
            numbers = [int(label) for label in labels if numeric and isinstance(label, bool)]
            self[name] = set(map(as_id, [*labels, *numbers]))

    def check(self, document: Any) -> None:
        """Raises `Rejected` for a document that does not pass."""
        for name, labels in self.items():
            label = find(document, name)
            if NO_VALUE in labels and (label is ABSENT or label is None or label == ""):
                continue
            if label is ABSENT:
                raise Rejected(Reason.FILTERED, Fields(document).missing(name).cause)
            if as_id(label) not in labels and ANY_VALUE not in labels:
                raise Rejected(Reason.FILTERED, f"{name} is {shown(label)}")
