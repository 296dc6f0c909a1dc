from tvopt_stream.store.jetstream.session_store import RECORDS_KEPT, ROW, SessionStore
from tvopt_stream.store.receipts import RECEIPTS_KEPT, Receipts, receipt_of, rows_of_a_node

SEVEN = receipt_of(7, "a", b"21.4")


def admit(receipts, receipt, redelivered, partitions=(0,)):
    """The rows to store: one for each partition that lacks the delivery."""
    number, lacking = receipts.admit(receipt, redelivered, partitions)
    return [(number, receipt, partition) for partition in lacking]


def test_only_a_redelivery_of_the_last_message_with_that_id_is_a_repeat():
    stored = admit(Receipts(), SEVEN, False)
    assert not admit(Receipts(stored), SEVEN, True)
    assert admit(Receipts(stored), SEVEN, False)
    assert admit(Receipts(stored), receipt_of(8, "a", b"21.4"), True)
    receipts = Receipts(stored)
    assert admit(receipts, receipt_of(7, "a", b"21.5"), True)
    assert admit(receipts, SEVEN, True)


def test_a_batch_that_reached_some_partitions_goes_only_to_the_others():
    rows = admit(Receipts(), SEVEN, False, [0, 1, 2])
    assert admit(Receipts([rows[1]]), SEVEN, True, [0, 1, 2]) == [rows[0], rows[2]]


def test_a_receipt_expires_before_its_packet_id_comes_round_again():
    receipts = Receipts()
    rows = admit(receipts, SEVEN, False)
    later = [receipt_of(packet_id, "b", b"1") for packet_id in range(8, 8 + 3 * RECEIPTS_KEPT)]
    for receipt in later:
        rows += admit(receipts, receipt, False, [1])
    assert admit(Receipts(rows[: RECEIPTS_KEPT + 1]), SEVEN, True)
    assert receipts.current() == later[-RECEIPTS_KEPT:]


def test_a_lost_session_voids_the_receipts_for_later_bridges_too():
    receipts = Receipts()
    rows = admit(receipts, SEVEN, False)
    receipts.forget()
    rows += admit(receipts, receipt_of(1, "a", b"1"), False)
    assert admit(Receipts(rows), SEVEN, True)


def test_a_single_nodes_receipts_hold_for_every_partition():
    assert not admit(Receipts(rows_of_a_node([SEVEN])), SEVEN, True, [3, 9])


def test_the_store_stays_short_and_hands_on_the_session_and_the_latest_receipts(with_layout):
    async def scene(layout):
        first, receipts = SessionStore(layout), Receipts([])
        await first.claim(["old/+"])
        for record in range(4 * RECORDS_KEPT):
            ids = range(1 + 128 * record, 129 + 128 * record)
            rows = [admit(receipts, receipt_of(n, "a", b""), False)[0] for n in ids]
            await first.append(ROW.pack(*row) for row in rows)
        assert len([each async for each in layout.log("bridge").records()]) <= 2 * RECORDS_KEPT

        second = SessionStore(layout)
        inherited = Receipts(await second.claim(["new/+"]))
        assert second.session == (first.session.client_id, ["new/+", "old/+"])
        for packet_id in range(ids[-1] - RECEIPTS_KEPT + 1, ids[-1] + 1):
            assert not admit(inherited, receipt_of(packet_id, "a", b""), True)

    with_layout(scene)
