"""A low-rank model of the last `window` ratings, whose x grows as new users and items come.

    f(x) = (1/n) Σ ½[(μ + c·(b_u + b_i) + p_uᵀq_i − r)² + shrinkage·(‖x_u‖² + ‖x_i‖²)]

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
BIAS = 0.5
"""c: gives a bias about the curvature that the factors have, so that one β suits both."""
SPREAD = 0.1
"""Of new factors. At zero, which is a saddle, they would never move."""
LARGEST_RATING = 1e15
"""A rating stays for a whole window, so one that overflows later would block all that follow."""


class Factorization(Problem):
    """Starts empty. `with_ratings` gives the next frame's problem, and leaves this one as it is."""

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

        found = [
            (block(self._users.get(user)), block(self._items.get(item))) for user, item in pairs
        ]
        both = np.array(found).reshape(-1, 2, self._width)
        return self._mean + _scores(both[:, 0], both[:, 1])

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
        value, errors, sides = self._fit(x)
        # With this, each block is the derivative of its rating's score in the other side's block.
        sides[:, 0] = BIAS
        to_other_side, ridges = self._scatter
        to_other_side.data = np.concatenate([errors, errors]) / len(errors)
        gradient = to_other_side @ sides
        gradient += ridges * x.reshape(-1, self._width)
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
        self._blocks = self._pairs.T.ravel()
        self._mean = float(self._values.mean()) if len(values) else 0.0
        self.dimension = (len(self._users) + len(self._items)) * self._width
        vars(self).pop("_scatter", None)

    def _fit(self, x: Array) -> tuple[float, Array, Array]:
        """f, each rating's error, and the blocks of all their users followed by all their items."""
        count = len(self._values)
        sides = x.reshape(-1, self._width).take(self._blocks, axis=0, mode="clip")
        errors = _scores(sides[:count], sides[count:]) + (self._mean - self._values)
        value = 0.5 * float(errors.dot(errors) + self._shrinkage * np.vdot(sides, sides)) / count
        return value, errors, sides

    @cached_property
    def _scatter(self) -> tuple[Any, Any]:
        """A matrix that adds each rating's user to its item and back; and each id's ridge."""
        from scipy.sparse import csc_array

        terms, ids = len(self._blocks), self.dimension // self._width
        others = np.roll(self._blocks, terms // 2)
        matrix = csc_array((np.zeros(terms), others, np.arange(terms + 1)), shape=(ids, terms))
        ridges = np.bincount(others, minlength=ids) * (self._shrinkage / len(self._values))
        return matrix, ridges[:, None]


def _scores(users: Array, items: Array) -> Array:
    products = np.einsum("ij,ij->i", users[:, 1:], items[:, 1:])
    scores: Array = products + BIAS * (users[:, 0] + items[:, 0])
    return scores
