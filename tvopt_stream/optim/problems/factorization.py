"""A low-rank model of the last `window` ratings, whose x grows as new users and items come.

    f(x) = (1/n) Σ ½[(μ + (b_u + b_i)/3 + p_uᵀq_i − r)² + shrinkage·(‖x_u‖² + ‖x_i‖²)]

μ is the mean rating in the window. x has one block (b, p₁ … p_rank) for each id, in the order in
which the ids first came. An id that has left the window keeps its block for when it returns.

>>> problem = Factorization(rank=2, window=100).with_ratings([("ann", "tea", 5), ("bob", "tea", 1)])
>>> problem.dimension, problem.predict(problem.start(), [("eve", "gin")])
(9, array([3.]))
"""

from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite, ProblemError, check_positive
from tvopt_stream.optim.problems.base import Problem

RANK = 10
WINDOW = 5000
SHRINKAGE = 0.05
"""The defaults of the MovieLens experiment in `benchmarks/methods.py`."""
BIAS = 1 / 3
"""Gives a bias about the curvature that the factors have, so that one β suits both."""
SPREAD = 0.1
"""Of new factors. At zero, which is a saddle, they would never move."""
CHUNK = 1024
"""Ratings gathered at a time, so that a long window still works within the cache."""
LARGEST_RATING = 1e15
"""A rating stays for a whole window, so one that overflows later would block all that follow."""


class Factorization(Problem):
    """The problem of fitting a low-rank model to the last `window` ratings.

    It starts empty. `with_ratings` gives the next frame's problem, and leaves this one as it is.
    """

    overflows_only_far_out = False
    dimension: int

    def __init__(
        self, rank: int = RANK, window: int = WINDOW, shrinkage: float = SHRINKAGE
    ) -> None:
        self._width = int(check_positive("rank", rank)) + 1
        self._window = int(check_positive("window", window))
        self._shrinkage = check_positive("shrinkage", shrinkage, or_zero=True)
        self._users: dict[Hashable, int] = {}
        self._items: dict[Hashable, int] = {}
        self._keep(np.empty((0, 2), np.intp), np.empty(0))

    def with_ratings(self, ratings: Iterable[Sequence[Any]]) -> "Factorization":
        """The problem after these (user, item, value) triples have joined the window."""
        grown = copy(self)
        pairs, values = [], []
        for user, item, value in ratings:
            if not abs(value) <= LARGEST_RATING:
                raise NotFinite(f"a rating must be within ±{LARGEST_RATING:g}, but one is {value}")
            if user not in grown._users:
                grown._users = grown._added(grown._users, self._users, user)
            if item not in grown._items:
                grown._items = grown._added(grown._items, self._items, item)
            pairs.append((grown._users[user], grown._items[item]))
            values.append(value)
        if pairs:
            grown._keep(
                np.concatenate([self._pairs, pairs]), np.concatenate([self._values, values])
            )
        return grown

    def predict(self, x: Array, pairs: Iterable[Sequence[Hashable]]) -> Array:
        """The ratings that x gives (user, item) pairs. An unknown id counts as an average one."""
        blocks, nobody = x.reshape(-1, self._width), np.zeros(self._width)

        def block(index: int | None) -> Any:
            return nobody if index is None or index >= len(blocks) else blocks[index]

        found = [(block(user), block(item)) for user, item in blocks_of(self, pairs)]
        return self._mean + _scores(np.array(found).reshape(-1, 2, self._width))

    def ids(self, first: int = 0) -> list[tuple[str, Hashable]]:
        """("user", id) or ("item", id) for each block of x, from block `first` on."""
        found = {}
        for role, indices in (("user", self._users), ("item", self._items)):
            for name, index in reversed(indices.items()):
                if index < first:
                    break
                found[index] = (role, name)
        return [found[index] for index in sorted(found)]

    def value(self, x: Array) -> float:
        return self._fit(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, errors = self._fit(x)
        blocks, links, count = x.reshape(-1, self._width), self._links, len(errors)
        errors /= count
        links.data[:count] = links.data[count : 2 * count] = errors
        gradient = links @ blocks
        # A bias multiplies a constant, where a factor multiplies the other side's.
        gradient[:, 0] = BIAS * (links @ np.ones(len(blocks)) - self._ridges)
        gradient[:, 0] += self._ridges * blocks[:, 0]
        return value, gradient.ravel()

    def start(self) -> Array:
        if not self.dimension:
            raise ProblemError("there are no ratings yet")
        return self.extend(np.empty(0))

    def extend(self, points: Array) -> Array:
        known = points.shape[-1]
        if known > self.dimension or known % self._width:
            return super().extend(points)
        added = np.random.default_rng(known).normal(0.0, SPREAD, self.dimension - known)
        added[:: self._width] = 0.0
        return np.concatenate(
            [points, np.broadcast_to(added, (*points.shape[:-1], len(added)))], -1
        )

    def state(self) -> dict[str, Any]:
        """The ids and the window, as arrays and lists."""
        return {
            "rank": self._width - 1,
            "users": list(self._users),
            "items": list(self._items),
            "user_blocks": np.fromiter(self._users.values(), np.int64),
            "item_blocks": np.fromiter(self._items.values(), np.int64),
            "pairs": self._pairs,
            "values": self._values,
        }

    def restored(self, state: dict[str, Any]) -> "Factorization":
        """The problem with the ids and the window of `state`, and this one's settings."""
        problem = copy(self)
        problem._users = dict(zip(state["users"], state["user_blocks"].tolist(), strict=True))
        problem._items = dict(zip(state["items"], state["item_blocks"].tolist(), strict=True))
        problem._keep(state["pairs"], state["values"])
        return problem

    def _added(
        self, indices: dict[Hashable, int], shared: dict[Hashable, int], name: Hashable
    ) -> dict[Hashable, int]:
        own = indices.copy() if indices is shared else indices
        own[name] = len(self._users) + len(self._items)
        return own

    def _keep(self, pairs: Any, values: Array) -> None:
        self._pairs, self._values = pairs[-self._window :], values[-self._window :]
        self._mean = float(self._values.mean()) if len(values) else 0.0
        self.dimension = (len(self._users) + len(self._items)) * self._width
        for cached in ("_ridges", "_links"):
            vars(self).pop(cached, None)

    def _fit(self, x: Array) -> tuple[float, Array]:
        """f, and each rating's error."""
        blocks, errors = x.reshape(-1, self._width), self._mean - self._values
        for first in range(0, len(errors), CHUNK):
            both = blocks.take(self._pairs[first : first + CHUNK], axis=0, mode="clip")
            errors[first : first + CHUNK] += _scores(both)
        ridge = self._ridges.dot(np.einsum("ij,ij->i", blocks, blocks))
        return 0.5 * float(errors.dot(errors) / len(errors) + ridge), errors

    @cached_property
    def _ridges(self) -> Any:
        counts = np.bincount(self._pairs.ravel(), minlength=self.dimension // self._width)
        return counts * (self._shrinkage / len(self._values))

    @cached_property
    def _links(self) -> Any:
        """Places for each rating's error, from user to item and back, then the diagonal ridge."""
        from scipy.sparse import coo_array

        (users, items), ids = self._pairs.T, np.arange(len(self._ridges))
        rows = np.concatenate([users, items, ids], dtype=np.int32)
        columns = np.concatenate([items, users, ids], dtype=np.int32)
        entries = np.concatenate([self._values, self._values, self._ridges])
        return coo_array((entries, (rows, columns)), (len(ids), len(ids)))


def blocks_of(
    problem: Factorization, pairs: Iterable[Sequence[Hashable]]
) -> list[tuple[int | None, int | None]]:
    """The number of each user's and each item's block in x; None for an unknown id."""
    return [(problem._users.get(user), problem._items.get(item)) for user, item in pairs]


def window_of(problem: Factorization) -> tuple[Any, Array]:
    """The blocks of each rating's user and item, and the ratings, oldest first."""
    return problem._pairs, problem._values


def _scores(both: Array) -> Array:
    """For each rating, from the blocks of its user and its item."""
    users, items = both[:, 0], both[:, 1]
    products = np.einsum("ij,ij->i", users[:, 1:], items[:, 1:])
    scores: Array = products + BIAS * (users[:, 0] + items[:, 0])
    return scores
