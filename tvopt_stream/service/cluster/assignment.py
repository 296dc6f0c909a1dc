"""Who should do what. Every worker works this out alike from the same list of workers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b

BRIDGE = -1
"""Stands beside a stream's partition numbers, as one more role."""

Role = tuple[str, int]


def assign(workers: Mapping[str, Sequence[str]], partitions: int) -> dict[Role, str]:
    """`workers` lists, for each stream, those that can serve it, the oldest first."""
    roles: dict[Role, str] = {}
    bridges: Counter[str] = Counter()
    spares: Counter[str] = Counter()
    for stream, able in sorted(workers.items()):
        if not able:
            continue
        # The oldest, so that a newcomer moves no bridge unless another worker has two.
        roles[stream, BRIDGE] = bridge = min(able, key=bridges.__getitem__)
        bridges[bridge] += 1
        share, spare = divmod(partitions, len(able))
        with_one_more = sorted(able, key=spares.__getitem__)[:spare]
        spares.update(with_one_more)
        shares = frozenset((worker, share + (worker in with_one_more)) for worker in able)
        roles |= {(stream, number): worker for number, worker in _deal(stream, shares).items()}
    return roles


@lru_cache(maxsize=256)
def _deal(stream: str, shares: frozenset[tuple[str, int]]) -> dict[int, str]:
    """Rendezvous hashing up to each worker's share, so that a change of workers moves few."""
    room = dict(shares)
    pairs = [(number, worker) for number in range(sum(room.values())) for worker in room]
    pairs.sort(key=lambda pair: blake2b(f"{stream}/{pair[0]}/{pair[1]}".encode()).digest())
    owners: dict[int, str] = {}
    for number, worker in pairs:
        if number not in owners and room[worker]:
            owners[number] = worker
            room[worker] -= 1
    return owners
