"""The group commit: what runs beside it, and what must wait for it."""

import asyncio
import gc
import threading
import weakref
from functools import partial

import pytest

from tvopt_stream.config.state import StateConfig
from tvopt_stream.engine.stats import DaemonStats
from tvopt_stream.ingest.message import Message
from tvopt_stream.store.sqlite import writer
from tvopt_stream.store.sqlite.database import StateError
from tvopt_stream.store.sqlite.records import Commit, Page
from tvopt_stream.store.sqlite.store import open_store

BURST = [(k, Message("arm/a", b"%d" % k, 1.0)) for k in range(1, 21)]


@pytest.mark.parametrize("failures", [0, 2])
def test_a_burst_is_saved_beside_the_loop_and_reported_only_once_it_is_stored(
    tmp_path, monkeypatch, failures
):
    monkeypatch.setattr(writer, "RETRY_SECONDS", 0.0)
    errors = [StateError("the disk is full")] * failures
    at_disk, disk_done = threading.Event(), threading.Event()

    async def save(store):
        commit, stats = store.commit, DaemonStats()

        def on_a_slow_disk(commits, before_disk):
            def wait():
                before_disk()
                if errors:
                    raise errors.pop()
                at_disk.set()
                assert disk_done.wait(30)

            commit(commits, wait)

        store.commit = on_a_slow_disk
        saved, page = asyncio.Event(), Page(BURST, [], [], 20, 0, 0)
        writer.Writer(store, stats).request(lambda: (Commit("arm", page), saved.set))
        assert await asyncio.to_thread(at_disk.wait, 30)
        assert not saved.is_set() and store.pages("arm") == []
        assert bool(stats.state_error) == bool(failures)
        disk_done.set()
        await saved.wait()
        assert [page.entries for page in store.pages("arm")] == [BURST]
        assert stats.state_error is None

    with open_store(StateConfig(path=tmp_path / "state.db")) as store:
        asyncio.run(save(store))


def test_a_commit_lets_go_of_its_frames_without_the_collector_of_cycles(tmp_path):
    class Entries(list):
        """A plain list takes no weak reference."""

    async def save(store):
        saving, pages = writer.Writer(store, DaemonStats()), []
        for _ in range(3):
            commit = Commit("arm", Page(Entries(BURST), [], [], 20, 0, 0))
            pages.append(weakref.ref(commit.page.entries))
            saving.request(partial(tuple, [commit, lambda: None]))
            await saving.flushed()
        return pages[0]()

    gc.disable()
    try:
        with open_store(StateConfig(path=tmp_path / "state.db")) as store:
            assert asyncio.run(save(store)) is None
    finally:
        gc.enable()
