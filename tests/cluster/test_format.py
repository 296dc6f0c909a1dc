"""`format-1.jsonl` holds the subjects and messages of format 1. It must never be made anew."""

import json
from base64 import b64decode
from pathlib import Path

from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.ingest.message import Message
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PageNote, finished_seq, from_page
from tvopt_stream.store.jetstream.session_store import SessionStore, unpack_rows
from tvopt_stream.store.receipts import Receipts, receipt_of

STORED = Path(__file__).with_name("format-1.jsonl")


def test_what_format_1_stored_is_read(with_layout):
    async def scene(other):
        layout = JetStreamLayout(other.connection, "arm")
        await layout.provide()
        for subject, message in map(json.loads, STORED.read_text().splitlines()):
            subject = subject.replace("tvopt", layout.config.name, 1)
            await layout.connection.call(subject, b64decode(message))

        store, sessions, log = CheckpointStore(layout, 0), SessionStore(layout), layout.log(0)
        await store.claim()
        assert list(store.cache.since(0)) == [("a", 1, 1.5, 3.0, b"state")]
        assert [each async for each in store.set_aside()] == [("b", "why", b"old")]

        (page,) = [each async for each in log.records(finished_seq(store.manifest.position))]
        positions, messages = zip(*from_page(page), strict=True)
        assert messages == (("plant/a", b"2", 2.5, True, 0), ClockEvent.at(3.0))
        assert [type(each) for each in messages] == [Message, ClockEvent]
        assert store.manifest.groups == [positions[-1]]

        noted = unpack_rows([PageNote(*(await log.last()).note).receipts])
        receipts = Receipts([*await sessions.claim([]), *noted])
        assert sessions.session == ("tvopt-0badcafe", ["plant/+"])
        for number in (1, 2):
            assert not receipts.admit(receipt_of(number, "plant/a", b"%d" % number), True, [0])[1]

    with_layout(scene)
