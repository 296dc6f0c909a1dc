from tvopt_stream.store.jetstream.session_store import (
    RECORDS_KEPT,
    Receipts,
    SessionStore,
    rows_of_a_node,
)
from tvopt_stream.store.sqlite.journal import RECEIPTS_KEPT, receipt_of

SEVEN = receipt_of(7, "a", b"21.4")


def test_only_a_redelivery_of_what_is_stored_is_a_repeat():
    stored = Receipts([]).admit(SEVEN, False, [0]).values()
    assert not Receipts(stored).admit(SEVEN, True, [0])
    assert Receipts(stored).admit(SEVEN, False, [0])
    assert Receipts(stored).admit(receipt_of(8, "a", b"21.4"), True, [0])
    assert Receipts(stored).admit(receipt_of(7, "a", b"21.5"), True, [0])


def test_a_batch_that_reached_some_partitions_goes_only_to_the_others():
    rows = Receipts([]).admit(SEVEN, False, [0, 1, 2])
    assert Receipts([rows[1]]).admit(SEVEN, True, [0, 1, 2]).keys() == {0, 2}


def test_a_receipt_expires_before_its_packet_id_comes_round_again():
    receipts = Receipts([])
    rows = [*receipts.admit(SEVEN, False, [0]).values()]
    for packet_id in range(8, 8 + RECEIPTS_KEPT):
        rows += receipts.admit(receipt_of(packet_id, "b", b"1"), False, [1]).values()
    assert Receipts(rows).admit(SEVEN, True, [0])


def test_a_lost_session_voids_the_receipts_for_later_bridges_too():
    receipts = Receipts([])
    rows = [*receipts.admit(SEVEN, False, [0]).values()]
    receipts.forget()
    rows += receipts.admit(receipt_of(1, "a", b"1"), False, [0]).values()
    assert Receipts(rows).admit(SEVEN, True, [0])


def test_a_single_nodes_receipts_hold_for_every_partition():
    assert not Receipts([rows_of_a_node([SEVEN])]).admit(SEVEN, True, [3, 9])


def test_the_ledger_stays_short_and_hands_on_the_session_and_the_latest_receipts(with_storage):
    async def scene(storage):
        first, receipts = SessionStore(storage), Receipts([])
        await first.claim(["old/+"])
        for record in range(4 * RECORDS_KEPT):
            ids = range(1 + 128 * record, 129 + 128 * record)
            await first.append(receipts.admit(receipt_of(n, "a", b""), False, [0])[0] for n in ids)
        assert len([each async for each in storage.log("bridge").records()]) <= 2 * RECORDS_KEPT

        second = SessionStore(storage)
        inherited = Receipts(await second.claim(["new/+"]))
        assert second.session == (first.session.client_id, ["new/+", "old/+"])
        for packet_id in range(ids[-1] - RECEIPTS_KEPT + 1, ids[-1] + 1):
            assert not inherited.admit(receipt_of(packet_id, "a", b""), True, [0])

    with_storage(scene)
