"""`format-1.jsonl` holds the subjects and messages of format 1. It must never be made anew."""

import json
from base64 import b64decode
from pathlib import Path

from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PageNote, finished_seq, from_page
from tvopt_stream.store.jetstream.session_store import Receipts, SessionStore
from tvopt_stream.store.sqlite.journal import receipt_of

STORED = Path(__file__).with_name("format-1.jsonl")


def test_what_format_1_stored_is_read(with_storage):
    async def scene(other):
        storage = JetStreamLayout(other.connection, "arm")
        await storage.provide()
        for subject, message in map(json.loads, STORED.read_text().splitlines()):
            subject = subject.replace("tvopt", storage.config.name, 1)
            await storage.connection.call(subject, b64decode(message))

        saves, ledger, log = CheckpointStore(storage, 0), SessionStore(storage), storage.log(0)
        await saves.claim()
        assert list(saves.shelf.since(0)) == [("a", 1, 1.5, 3.0, b"state")]
        assert [each async for each in saves.set_aside()] == [("b", "why", b"old")]

        (page,) = [each async for each in log.records(finished_seq(saves.head.position))]
        positions, messages = zip(*from_page(page), strict=True)
        assert messages == (("plant/a", b"2", 2.5, True), (None, b"", 3.0, False))
        assert saves.head.groups == [positions[-1]]

        receipts = Receipts([*await ledger.claim([]), PageNote(*(await log.last()).note).receipts])
        assert ledger.session == ("tvopt-0badcafe", ["plant/+"])
        for number in (1, 2):
            assert not receipts.admit(receipt_of(number, "plant/a", b"%d" % number), True, [0])

    with_storage(scene)
