"""`tvopt_stream.Model`: the `model` kind without a daemon."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from datetime import date, time
from typing import Any

import numpy as np

from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.optim.errors import ProblemError

_STREAM = "streams.model."
_OF_NUMPY = np.generic, np.ndarray


class Model:
    """An optimisation model, written as algebra and solved frame after frame.

    The keywords are the keys of a config's `problem` table with `kind = "model"`. `tracker`,
    `period` and `timezone` are the stream's keys of those names. A mistake raises ValueError.
    With `members=True`, the model is one of a group, whose members each `step` names.

    >>> site = Model(
    ...     variables={"p": 2},
    ...     minimize="p[0]**2 + 3 * p[1]**2",
    ...     subject_to={"balance": "sum(p) == load"},
    ... )
    >>> answer = site.step({"load": 8}, t=0)
    >>> answer["status"], answer["solution"]["p"].round(6).tolist()
    ('optimal', [6.0, 2.0])
    """

    def __init__(
        self,
        *,
        tracker: Mapping[str, Any] | None = None,
        period: float | None = None,
        timezone: str = "UTC",
        members: bool = False,
        **problem: Any,
    ) -> None:
        # Late, so that `from tvopt_stream import *` does not wait for them.
        from pydantic import ValidationError

        from tvopt_stream.config.explain import explain
        from tvopt_stream.config.root import Config
        from tvopt_stream.config.signals import MembersConfig

        stream = {"problem": {"kind": "model", **problem}, "tracker": tracker or {}}
        times = {"period": period, "timezone": timezone}
        tables = _plain({"streams": {"model": {"topic": "model", **times, **stream}}})
        try:
            config = Config.model_validate(tables)
            group = {"members": MembersConfig() if members else None}
            settings = config.streams["model"].model_copy(update=group)
            factory = settings.problem.build(settings, config.limits)
        except ValidationError as error:
            causes = [cause.removeprefix(_STREAM) for cause in explain(error, tables)]
            raise ValueError("\n".join(each.removeprefix("problem.") for each in causes)) from None
        except ConfigError as error:
            raise ValueError(str(error).removeprefix("problem.")) from None
        self.fields = factory.required
        """The names that each frame must give."""
        self._key, self._period = factory.new(), period
        self._is_group = members
        self._t: float | None = None
        self._h = period or 0.0

    def step(
        self,
        fields: Mapping[str, Any] | None = None,
        t: float | None = None,
        members: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> dict[str, Any]:
        """One frame's answer, as the daemon would publish it, with arrays for lists.

        `t` is in seconds; left out, it is one period after the last frame. A frame that cannot be
        used raises ProblemError, and leaves the model as it was. `members` has the fields of each
        member that is present, by its name.
        """
        last, h = self._t, self._h
        if t is None:
            h = h or 1.0
            t = 0.0 if last is None else last + h
        elif not math.isfinite(t) or (last is not None and t < last):
            raise ProblemError(f"t must be finite and must not go back, but it is {t}")
        elif last is not None and t > last:
            h = self._period or t - last
        answer: dict[str, Any] = {"t": float(t), "t_next": float(t + h)}
        frame = Frame(float(t), float(h), Fields(_plain(fields or {})))
        if self._is_group:
            _add_members(frame, self.fields, _plain(members or {}))
        elif members is not None:
            raise ProblemError("this model has no members; make it with members=True")
        try:
            self._key.tick(frame, answer)
        except Rejected as rejected:
            raise ProblemError(rejected.cause) from None
        self._t, self._h = float(t), float(h)
        return _with_copies(answer)

    def state(self) -> dict[str, Any]:
        """All that later answers depend on: dicts, lists, numbers, text and numpy arrays."""
        return deepcopy({"t": self._t, "h": self._h, "key": self._key.state()})

    def restore(self, state: dict[str, Any]) -> bool:
        """Take over what fits this model, and say whether that was all of `state`."""
        self._t, self._h = state["t"], self._period or state["h"]
        return self._key.restore(deepcopy(state["key"]))


def _add_members(frame: Frame, names: Sequence[str], members: Mapping[Any, Any]) -> None:
    """A field is the members' if one of them has it, or if the group has not."""
    own = {str(name): Fields(values) for name, values in members.items()}
    frame.members = tuple(sorted(own))
    lists = {name: [own[member].get(name) for member in frame.members] for name in names}
    frame.of_members = {
        name: 0
        for name, entries in lists.items()
        if any(entry is not None for entry in entries) or frame.fields.get(name) is None
    }
    frame.fields.raw |= {name: lists[name] for name in frame.of_members}


def _with_copies(answer: dict[str, Any]) -> dict[str, Any]:
    """An answer's arrays are also the model's state. `deepcopy` takes longer than a small solve."""
    for key, item in answer.items():
        if (kind := type(item)) is np.ndarray or kind is list:
            answer[key] = item.copy()
        elif kind is dict:
            _with_copies(item)
    return answer


def _plain(value: Any) -> Any:
    """With lists and numbers in place of tuples and numpy's types, and text for times."""
    if type(value) in (float, int, str):
        return value
    if isinstance(value, _OF_NUMPY):
        return value.tolist()
    if isinstance(value, (dict, Mapping)):  # the first is the quicker test
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, date | time):
        return value.isoformat()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
