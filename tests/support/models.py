"""One key's model, driven with frames and no engine around it."""

from pathlib import Path

import pytest

from tvopt_stream.codec import pack, unpack
from tvopt_stream.config.load import parse_config
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.kinds.base import stream_models


class Key:
    def __init__(self, problem, *, limits=None, folder=Path(), **stream):
        streams = {"s": {"topic": "in", "problem": problem, **stream}}
        config = parse_config({"streams": streams, "limits": limits or {}}, folder)
        self.config = config.streams["s"]
        self.kind = stream_models("s", self.config, config.limits)
        self.model = self.kind.new()
        self.t = 0.0

    def tick(self, **payload):
        answer = {}
        self.model.tick(Frame(self.t, 0.1, Fields(payload)), answer)
        self.t += 0.1
        return answer

    def skip(self, **payload):
        self.model.skip(Frame(self.t, 0.1, Fields(payload)))

    def rejects(self, reason, text="", **payload):
        before = self.saved()
        with pytest.raises(Rejected, match=text or None) as caught:
            self.tick(**payload)
        assert caught.value.reason == reason
        assert self.saved() == before

    def saved(self):
        return pack(self.model.state())

    def take_over(self, other):
        self.t = other.t
        return self.model.restore(unpack(other.saved()))
