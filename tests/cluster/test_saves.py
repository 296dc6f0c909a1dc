import math
import random

import pytest

from tvopt_stream.engine.keys import QuarantinedState, Snapshot, SnapshotBatch
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.store.jetstream import layout as storage_module
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PAGE_BITS


def cut(states):
    return SnapshotBatch([Snapshot(key, 0, None, None, state) for key, state in states.items()])


async def claimed(storage):
    saves = CheckpointStore(storage, 0)
    await saves.claim()
    return saves


def held(saves):
    return {each.key: each.state for each in saves.shelf.since(0)}


def test_an_owner_that_wakes_after_a_takeover_overwrites_and_removes_nothing(with_storage):
    async def scene(storage):
        old = await claimed(storage)
        await old.save(5, cut({"a": b"five"}))
        new = await claimed(storage)
        await new.save(6, cut({"b": b"six"}))
        with pytest.raises(Fenced):
            await old.save(9, cut({"a": b"nine"}))

        last = await claimed(storage)
        assert (last.head.position, held(last)) == (6, {"a": b"five", "b": b"six"})
        assert await storage.segment_ids(0) == {each.id for each in last.head.segments}

    with_storage(scene)


def test_a_keys_state_may_be_many_times_the_servers_largest_message(with_storage):
    async def scene(storage):
        states = {"large": random.Random(0).randbytes(2**21), "small": b"1"}
        await (await claimed(storage)).save(1, cut(states))
        assert held(await claimed(storage)) == states

    with_storage(scene)


def test_a_save_writes_little_more_than_its_changes_and_leaves_no_garbage(with_storage):
    async def scene(storage):
        chance, size, written = random.Random(0), 200, 0
        states = {str(key): chance.randbytes(size) for key in range(1000)}
        saves = await claimed(storage)
        await saves.save(1, cut(states))
        for position in range(2, 102):
            changes = {str(chance.randrange(1000)): chance.randbytes(size) for _ in range(2)}
            states |= changes
            await saves.save(position, cut(changes))
            written += saves.head.segments[-1].size
            if position % 40 == 0:
                saves = await claimed(storage)
        assert written < 200 * size * math.log2(200)
        assert len(saves.head.segments) <= math.log2(1000)
        assert await storage.segment_ids(0) == {each.id for each in saves.head.segments}
        assert held(await claimed(storage)) == states

    with_storage(scene)


def test_state_that_is_set_aside_outlasts_later_saves(with_storage):
    async def scene(storage):
        aside = QuarantinedState("a", "it does not fit", b"old")
        saves = await claimed(storage)
        await saves.save(1, SnapshotBatch(cut({"a": b"new"}).snapshots, [aside]))
        await saves.save(2, cut({"a": b"newer"}))
        await saves.trim()
        assert [each async for each in (await claimed(storage)).set_aside()] == [aside]

    with_storage(scene)


def test_lost_state_is_named_and_not_taken_for_a_fresh_start(with_storage):
    async def scene(storage):
        saves = await claimed(storage)
        await saves.save(1, cut({"a": b"1"}))
        await storage.state(0, "keys", saves.head.segments[0].id).trim(10**9)
        with pytest.raises(Failure, match="saved state is missing"):
            await claimed(storage)

    with_storage(scene)


def test_a_log_that_was_made_anew_is_read_from_its_start_and_never_trimmed_unread(with_storage):
    async def scene(storage):
        async def write_log():
            log = storage.log(0)
            for _ in range(5):
                await log.append(b"page")
            return await log.last()

        last, saves = await write_log(), await claimed(storage)
        await saves.save(last.seq << PAGE_BITS, cut({"a": b"1"}), last.writer)
        saves = await claimed(storage)
        assert saves.head.position == last.seq << PAGE_BITS

        await storage.connection.api(f"STREAM.DELETE.{storage.log(0).stream}", {})
        await storage.provide()
        assert (await write_log()).seq == last.seq
        with pytest.raises(Fenced):
            await saves.trim()
        saves = await claimed(storage)
        assert (saves.head.position, held(saves)) == (0, {"a": b"1"})
        assert len([each async for each in storage.log(0).records()]) == 5

    with_storage(scene)


def test_a_newer_format_is_refused(with_storage, monkeypatch):
    async def scene(storage):
        newer = JetStreamLayout(storage.connection, "newer")
        with monkeypatch.context() as patch:
            patch.setattr(storage_module, "FORMAT", 99)
            await newer.provide()
        with pytest.raises(Failure, match="in format 99"):
            await newer.provide()

    with_storage(scene)


@pytest.mark.parametrize("change", [{"partitions": 3}, {"replicas": 3}])
def test_a_layout_that_cannot_be_had_is_refused_by_its_key(with_storage, change):
    async def scene(storage):
        storage.connection.config = storage.config.model_copy(update=change)
        with pytest.raises(ConfigError, match=f"cluster.{next(iter(change))}"):
            await JetStreamLayout(storage.connection, storage.stream).provide()

    with_storage(scene)
