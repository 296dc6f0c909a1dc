"""The latest range to each anchor, for the work that needs several anchors at once."""

from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array

KEPT_RANGES = 16
"""Frames are kept until they hold this many: a round of the most anchors that a tag usually hears,
or four rounds of the fewest."""

Heard = list[Any]
"""One frame: [anchors, ranges, their distances from the track at the time]."""


def with_frame(frames: list[Heard], frame: Heard) -> list[Heard]:
    """Newest first."""
    kept, count = [frame], len(frame[1])
    for older in frames:
        count += len(older[1])
        if count > KEPT_RANGES:
            break
        kept.append(older)
    return kept


class Round(NamedTuple):
    """Ranges that are treated as if they had been measured together."""

    anchors: Array
    ranges: Array
    distances: Array
    groups: Array | None
    """For time differences: [range, frame], 1 where the range came in that frame."""

    @classmethod
    def of(cls, frames: list[Heard], differences: bool) -> "Round":
        seen: set[tuple[float, ...]] = set()
        parts = []
        for frame in frames:
            places = list(map(tuple, frame[0].tolist()))
            new = [row for row, place in enumerate(places) if place not in seen]
            seen.update(places)
            if new:
                is_whole = differences or len(new) == len(places)
                parts.append(frame if is_whole else [column[new] for column in frame])
        columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        anchors, ranges, distances = columns
        groups = None
        if differences:
            groups = np.repeat(np.eye(len(parts)), [len(part[1]) for part in parts], axis=0)
        return cls(anchors, ranges, distances, groups)

    @property
    def equations(self) -> int:
        return len(self.ranges) - (0 if self.groups is None else self.groups.shape[1])

    def centred(self, columns: Array, weights: Array) -> Array:
        """[..., range, column] less the part that the unknown number of each frame explains."""
        if self.groups is None:
            return columns
        shares = self.groups.T * weights[..., None, :]
        centred: Array = columns - self.groups @ (shares @ columns / shares.sum(-1, keepdims=True))
        return centred
