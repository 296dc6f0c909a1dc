from collections import Counter

import pytest

from tvopt_stream.service.cluster.assignment import BRIDGE, assign
from tvopt_stream.store.jetstream.pages import partition_of


def workers(count):
    return [f"host-{number}" for number in range(count)]


def owners(count, partitions):
    roles = assign({"arm": workers(count)}, partitions)
    return [roles["arm", number] for number in range(partitions)]


@pytest.mark.parametrize("partitions", [1, 7, 16, 256])
@pytest.mark.parametrize("count", [1, 2, 3, 5, 20])
def test_shares_differ_by_one_at_most(count, partitions):
    shares = Counter(owners(count, partitions))
    sizes = [shares[worker] for worker in workers(count)]
    assert max(sizes) - min(sizes) <= 1


def test_what_does_not_divide_evens_out_over_the_streams():
    roles = assign(dict.fromkeys("abcde", workers(5)), 16)
    shares = Counter(worker for (_, role), worker in roles.items() if role != BRIDGE)
    assert list(shares.values()) == [16] * 5


def test_a_newcomer_moves_little_more_than_its_own_share():
    moved = sum(a != b for a, b in zip(owners(7, 256), owners(8, 256), strict=True))
    assert 256 / 8 <= moved < 1.5 * 256 / 8


def test_bridges_are_spread_and_a_lone_one_stays_with_the_oldest_worker():
    assert assign({"a": workers(3)}, 4)["a", BRIDGE] == "host-0"
    roles = assign(dict.fromkeys("abc", workers(3)), 4)
    assert {roles[name, BRIDGE] for name in "abc"} == set(workers(3))


def test_a_keys_partition_is_fixed_for_good():
    # 0xCBF43926 is CRC-32's published check value, that of "123456789".
    assert partition_of("123456789", 1000) == 0xCBF43926 % 1000
