"""Viewers whose tastes drift rate a fixed catalogue, from about 1 to 5 stars.

A factorization has no single optimum, so the truth is the exact rating of each pair in `predict`.
"""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading, Wander

USERS, ITEMS, GENRES = 40, 30, 3
RATINGS_A_FRAME, QUESTIONS_A_FRAME = 20, 5


class Recommender(Device):
    summary = "ratings from viewers whose tastes drift"
    noise = 0.2

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._tastes = Wander(random, 200, USERS, GENRES)
        self._genres = random.dirichlet(np.full(GENRES, 0.3), ITEMS)

    def read(self, t: float) -> Reading:
        stars = (3 + 2 * self._tastes(t)) @ self._genres.T
        rated, asked = (
            self.random.integers((USERS, ITEMS), size=(pairs, 2))
            for pairs in (RATINGS_A_FRAME, QUESTIONS_A_FRAME)
        )
        values = self.measured(stars[tuple(rated.T)]).tolist()
        ratings = [[*pair, value] for pair, value in zip(rated.tolist(), values, strict=True)]
        return {"ratings": ratings, "predict": asked.tolist()}, stars[tuple(asked.T)]
