"""How much a target has been fuzzed, kept in its folder so that a run can be resumed."""

import json
from dataclasses import asdict, dataclass


@dataclass
class Tally:
    seconds: float = 0.0
    """Of CPU time, without the start."""
    inputs: int = 0

    @classmethod
    def read(cls, folder):
        path = folder / "tally.json"
        return cls(**json.loads(path.read_text())) if path.exists() else cls()

    def write(self, folder):
        (new := folder / "tally.new").write_text(json.dumps(asdict(self)))
        new.replace(folder / "tally.json")
