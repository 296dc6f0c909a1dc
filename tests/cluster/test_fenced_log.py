import asyncio
import random

import pytest

from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.ingest.message import Message
from tvopt_stream.store.jetstream.checkpoints import Manifest
from tvopt_stream.store.jetstream.connection import Unavailable
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.log_reader import LogReader
from tvopt_stream.store.jetstream.pages import PageNote, to_page
from tvopt_stream.tasks import run_with_helpers

LARGE = random.Random(0).randbytes(200_000)


async def records(log):
    return [each.record async for each in log.records()]


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


def test_a_record_may_be_many_times_the_servers_largest_message(with_layout):
    async def scene(layout):
        log = layout.log(0)
        for record in (b"", LARGE, b"end"):
            await log.append(record)
        assert await records(layout.log(0)) == [b"", LARGE, b"end"]

    with_layout(scene)


def test_a_claim_shuts_the_last_writer_out_and_learns_its_note(with_layout):
    async def scene(layout):
        old, new = layout.log(0), layout.log(0)
        await old.append(b"1", "a note")
        await new.claim(b"2")
        assert new.note == "a note"
        for refused in (old.append(b"late"), old.verify()):
            with pytest.raises(Fenced):
                await refused
        assert await records(new) == [b"1", b"2"]

    with_layout(scene)


def test_retries_neither_repeat_nor_reorder_whether_the_request_or_its_answer_is_lost(with_layout):
    async def scene(layout):
        chance, call = random.Random(1), layout.connection.call

        async def lossy(subject, payload, headers=None):
            if headers and chance.random() < 0.2:
                raise Unavailable("the request is lost")
            answer = await call(subject, payload, headers)
            if headers and chance.random() < 0.3:
                raise Unavailable("the answer is lost")
            return answer

        layout.connection.call = lossy
        log, sent = layout.log(0), [b"same"] * 20 + [LARGE]
        for record in sent:
            await log.append(record)
        assert await records(log) == sent

    with_layout(scene)


def test_a_record_that_its_writer_never_finished_counts_for_nothing(with_layout):
    async def scene(layout):
        old, new = layout.log(0), layout.log(0)
        await old.append(b"1", "before")
        writing = asyncio.create_task(old.append(LARGE, "after"))
        while old.seq < 3:
            await asyncio.sleep(0)
        writing.cancel()
        await new.claim(b"2")
        assert (new.note, await records(new)) == ("before", [b"1", b"2"])

    with_layout(scene)


def test_a_reader_resumes_inside_a_page_and_fetches_what_it_had_no_room_for(with_layout):
    async def scene(layout):
        log, sent = layout.log(0), [Message("a", b"%d" % n, n) for n in range(12)]
        taken, room = [], [True]

        def reader(position):
            return LogReader(
                layout, 0, Manifest(position), taken.extend, lambda: room[0], pytest.fail
            )

        await log.append(to_page(sent[:4]), PageNote(4))
        await run_with_helpers(until(lambda: len(taken) == 4), reader(0).run())
        del taken[2:]
        resumed = reader(taken[-1][0])

        async def write_on():
            await until(lambda: len(taken) == 4)
            room[0] = False
            await log.append(to_page(sent[4:8]), PageNote(8))
            await until(lambda: resumed.unread == 4)
            room[0] = True
            await log.append(to_page(sent[8:]), PageNote(12))
            await until(lambda: len(taken) == 12)

        await run_with_helpers(write_on(), resumed.run())
        assert [message for _, message in taken] == sent
        assert [at for at, _ in taken] == sorted({at for at, _ in taken})

    with_layout(scene)


def test_pages_that_were_deleted_unread_do_not_pass_in_silence(with_layout):
    async def scene(layout):
        log, events = layout.log(0), []
        for now in range(3):
            await log.append(to_page([ClockEvent.at(now)]), PageNote())
        await log.trim(log.seq)

        async def on_gap():
            events.append("gap")

        reader = LogReader(layout, 0, Manifest(), events.extend, lambda: True, on_gap)
        await run_with_helpers(until(lambda: len(events) == 2), reader.run())
        assert events[0] == "gap"

    with_layout(scene)
