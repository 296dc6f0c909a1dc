"""A rating as the mean, plus an offset of its user and one of its item, learnt from every rating.

Each offset has a Kalman filter of its own. Variances are in units of a rating's noise, so the
scale of the ratings does not matter.

>>> offsets = Offsets()
>>> for item, rating in [(1, 2.0), (2, 4.0)] * 20:
...     offsets.learn(0, item, rating)
>>> [round(sum(offsets.parts(0, item)[:3])) for item in (1, 2)]
[2, 4]
"""

from dataclasses import dataclass, field
from math import sqrt
from typing import Any

import numpy as np

PRIOR = 0.3
"""The variance of a new id's offset: it is trusted by half after three ratings."""
DRIFT = 5e-4
"""What an offset's variance gains with each rating, so that it follows about its last fifty."""
MOOD = 0.2
"""The rate at which a user's mood follows their last errors: ratings given together run alike."""
MEMORY = 20_000
"""Ratings over which the size of the errors is averaged."""
WILD = 6.0
"""Errors are cut off at this many times their usual size, so that a wild rating does not last."""
_NEW = (0.0, PRIOR, 0.0)


@dataclass(eq=False)
class Offsets:
    """The offsets of all ids.

    An id is the number of its block in the factorization; None is one that has not come yet.
    """

    ids: list[Any] = field(default_factory=list)
    """The offset, its variance and the mood of each."""
    ratings: int = 0
    mean: float = 0.0
    squared_error: float = 0.0
    lowest: float = np.inf
    highest: float = -np.inf

    @property
    def largest_error(self) -> float:
        return (
            WILD * sqrt(self.squared_error) if self.ratings > 20 and self.squared_error else np.inf
        )

    def parts(self, user: int | None, item: int | None) -> tuple[float, float, float, float, float]:
        """The mean, the two offsets, the user's mood, and how well both are known, from 0 to 1."""
        user_offset, user_variance, mood = _NEW if user is None else self.ids[user]
        item_offset, item_variance, _ = _NEW if item is None else self.ids[item]
        known = (1 - user_variance / PRIOR) * (1 - item_variance / PRIOR)
        return self.mean, user_offset, item_offset, mood, known

    def learn(self, user: int, item: int, rating: float) -> None:
        self.cover(max(user, item) + 1)
        if not self.ratings:
            self.mean = rating
        ids, largest = self.ids, self.largest_error
        expected = self.mean + ids[user][0] + ids[item][0]
        error = min(max(rating - expected, -largest), largest)
        total = 1 + ids[user][1] + ids[item][1]
        for block in (user, item):
            offset, variance, mood = ids[block]
            gain = variance / total
            mood += MOOD * (error - mood)
            ids[block] = (offset + gain * error, variance * (1 - gain) + DRIFT, mood)
        self.ratings += 1
        self.mean += (expected + error - self.mean) / min(self.ratings, 5 * MEMORY)
        self.squared_error += (error * error - self.squared_error) / min(self.ratings, MEMORY)
        self.lowest, self.highest = min(self.lowest, rating), max(self.highest, rating)

    def cover(self, count: int) -> None:
        """Make room for that many ids."""
        self.ids += [_NEW] * (count - len(self.ids))

    def state(self) -> dict[str, Any]:
        return {**vars(self), "ids": np.array(self.ids)}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Offsets":
        return cls(**{**state, "ids": state["ids"].tolist()})
