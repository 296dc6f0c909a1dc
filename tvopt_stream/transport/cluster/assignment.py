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
    for stream, able in sorted(workers.items()):
        if able:
            # The oldest, so that a newcomer moves no bridge unless another worker has two.
            roles[stream, BRIDGE] = bridge = min(able, key=bridges.__getitem__)
            bridges[bridge] += 1
            for number, worker in _deal(stream, frozenset(able), partitions).items():
                roles[stream, number] = worker
    return roles


@lru_cache(maxsize=256)
def _deal(stream: str, workers: frozenset[str], partitions: int) -> dict[int, str]:
    """Rendezvous hashing, with shares that differ by one at most. A change of workers moves few."""
    share, spare = divmod(partitions, len(workers))
    pairs = [(number, worker) for number in range(partitions) for worker in workers]
    pairs.sort(key=lambda pair: blake2b(f"{stream}/{pair[0]}/{pair[1]}".encode()).digest())
    owners: dict[int, str] = {}
    owned: Counter[str] = Counter()
    for number, worker in pairs:
        if number not in owners and owned[worker] < share + (spare > 0):
            owners[number] = worker
            owned[worker] += 1
            spare -= owned[worker] > share
    return owners
