import math
import random

import pytest

from tvopt_stream.engine.snapshots import QuarantinedState, Snapshot, SnapshotBatch
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.store.jetstream import layout as storage_module
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PAGE_BITS


def batch(states):
    return SnapshotBatch([Snapshot(key, 0, None, None, state) for key, state in states.items()])


async def claimed(storage):
    store = CheckpointStore(storage, 0)
    await store.claim()
    return store


def held(store):
    return {each.key: each.state for each in store.cache.since(0)}


def test_an_owner_that_wakes_after_a_takeover_overwrites_and_removes_nothing(with_storage):
    async def scene(storage):
        old = await claimed(storage)
        await old.save(5, batch({"a": b"five"}))
        new = await claimed(storage)
        await new.save(6, batch({"b": b"six"}))
        with pytest.raises(Fenced):
            await old.save(9, batch({"a": b"nine"}))

        last = await claimed(storage)
        assert (last.manifest.position, held(last)) == (6, {"a": b"five", "b": b"six"})
        assert await storage.segment_ids(0) == {each.id for each in last.manifest.segments}

    with_storage(scene)


def test_a_keys_state_may_be_many_times_the_servers_largest_message(with_storage):
    async def scene(storage):
        states = {"large": random.Random(0).randbytes(2**21), "small": b"1"}
        await (await claimed(storage)).save(1, batch(states))
        assert held(await claimed(storage)) == states

    with_storage(scene)


def test_a_save_writes_little_more_than_its_changes_and_leaves_no_garbage(with_storage):
    async def scene(storage):
        chance, size, written = random.Random(0), 200, 0
        states = {str(key): chance.randbytes(size) for key in range(1000)}
        store = await claimed(storage)
        await store.save(1, batch(states))
        for position in range(2, 102):
            changes = {str(chance.randrange(1000)): chance.randbytes(size) for _ in range(2)}
            states |= changes
            await store.save(position, batch(changes))
            written += store.manifest.segments[-1].size
            if position % 40 == 0:
                store = await claimed(storage)
        assert written < 200 * size * math.log2(200)
        assert len(store.manifest.segments) <= math.log2(1000)
        assert await storage.segment_ids(0) == {each.id for each in store.manifest.segments}
        assert held(await claimed(storage)) == states

    with_storage(scene)


def test_state_that_is_set_aside_outlasts_later_checkpoints(with_storage):
    async def scene(storage):
        aside = QuarantinedState("a", "it does not fit", b"old")
        store = await claimed(storage)
        await store.save(1, SnapshotBatch(batch({"a": b"new"}), [aside]))
        await store.save(2, batch({"a": b"newer"}))
        await store.trim()
        assert [each async for each in (await claimed(storage)).set_aside()] == [aside]

    with_storage(scene)


def test_lost_state_is_named_and_not_taken_for_a_fresh_start(with_storage):
    async def scene(storage):
        store = await claimed(storage)
        await store.save(1, batch({"a": b"1"}))
        await storage.state(0, "keys", store.manifest.segments[0].id).trim(10**9)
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

        last, store = await write_log(), await claimed(storage)
        await store.save(last.seq << PAGE_BITS, batch({"a": b"1"}), last.writer)
        store = await claimed(storage)
        assert store.manifest.position == last.seq << PAGE_BITS

        await storage.connection.api(f"STREAM.DELETE.{storage.log(0).stream}", {})
        await storage.provide()
        assert (await write_log()).seq == last.seq
        with pytest.raises(Fenced):
            await store.trim()
        store = await claimed(storage)
        assert (store.manifest.position, held(store)) == (0, {"a": b"1"})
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
