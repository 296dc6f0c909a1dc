"""What the targets for payloads share: messages through a decoder, and every field read."""

from contextlib import suppress

import numpy as np

from tests.support.ingest import NOW, Feed
from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.rejection import Reason, Rejected

BETWEEN = b"\x1e\x1e\x1e"
"""Stands between the payloads of one input. Before them, one byte picks the stream."""
MOST_MESSAGES = 6
LIMITS = Limits(values=150)
"""So that the longer inputs have their values counted, as only huge ones do by default."""


def joined(stream, *payloads):
    return bytes([stream]) + BETWEEN.join(payloads)


def payloads_of(data):
    return data[1:].split(BETWEEN)[:MOST_MESSAGES]


def with_one_changed(data, change, rng):
    """`change` gives a payload's replacement. Now and then it is added, as a further message."""
    payloads = payloads_of(data)
    at = rng.randrange(len(payloads))
    payloads[at : at + (rng.random() < 0.85)] = [change(payloads[at])]
    return data[:1] + BETWEEN.join(payloads)


def picked(choices, data):
    return choices[data[0] % len(choices) if data else 0]


def check_messages(feed: Feed, messages):
    """Each (topic, payload) gives finite frames or rejections, and state that can be stored."""
    for kept in (feed.framers, feed.frames, feed.keys, feed.rejections, feed.decoder.requests):
        kept.clear()
    for number, (topic, payload) in enumerate(messages):
        feed.send(payload, topic, NOW + number)
    for key in feed.keys:
        key.encode()
    for rejected in feed.rejections:
        assert rejected.reason is not Reason.INTERNAL_ERROR and rejected.cause.encode()
    for frame in feed.frames[:MOST_MESSAGES]:
        assert np.isfinite(frame.t) and 0 <= frame.h < np.inf
        for name in feed.decoder.inputs or frame.fields.names()[:4]:
            _read(frame.fields, name)


def _read(fields, name):
    with suppress(Rejected):
        value = fields.numeric(name)
        assert value is None or np.isfinite(value).all()
    with suppress(Rejected):
        (fields.text(name) or "").encode()
    for ndim in (1, 2):
        with suppress(Rejected):
            array = fields.array(name, ndim, holes=True)
            assert array is None or (array.ndim == ndim and not np.isinf(array).any())
