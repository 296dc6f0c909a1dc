"""One stream's way from messages to predictions, shared by `run`, `replay` and cluster workers.

The predictions depend on the config and the messages alone, so a log replays to the same bits.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from time import perf_counter
from typing import cast

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.engine.keys import KeyState, KeyTable, LoadSnapshot, SnapshotError
from tvopt_stream.engine.outcomes import Outcomes, Result
from tvopt_stream.engine.output import Outgoing, output_topic, to_json
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.base import Answer, LearningModel, stream_models

Pending = tuple[KeyState, Frame, list[Result]]
"""A frame that awaits its tick, and the results of the message that it came in."""


class StreamEngine:
    """Decodes a stream's messages, ticks the model of each key, and counts the outcomes.

    `owns` picks this engine's keys from a batch that several engines see.
    """

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        limits: Limits,
        *,
        shelf: LoadSnapshot = lambda key: None,
        stats: StreamStats | None = None,
        owns: Callable[[str], bool] | None = None,
        quiet: bool = False,
    ) -> None:
        self.name = name
        self.config = config
        models = stream_models(name, config, limits)
        self.decoder = Decoder(config, models.required, models.optional, limits, models.target)
        self.keys = KeyTable(name, models.new, self.decoder.new_framer, shelf, limits.keys)
        self._learns = models.target is not None
        self.stats = stats or StreamStats(name, config)
        self.outcomes = Outcomes(self.stats, quiet=quiet)
        self._owns = owns
        self._alarms: list[tuple[float, str]] = []

    def handle(self, message: Message) -> list[Answer]:
        """Count a message as received, and process it."""
        self.stats.received += 1
        return self.process(message)

    def reject(self, topic: str | None, rejected: Rejected) -> None:
        """Count what never became a message as received, and as rejected."""
        self.stats.received += 1
        self.outcomes.reject(topic, rejected)

    def process(self, message: Message, waited: float = 0.0) -> list[Answer]:
        """Answer the clock frames that were due before a message arrived, and then the message."""
        answers = self.advance(message.arrival) if self._alarms else []
        results: list[Result] = []
        started = perf_counter()
        for key, frame in self._frames(message, results):
            answer = self._tick(key, frame, results, started, waited)
            if answer is not None:
                key.framer.accept(frame)
                answers.append(answer)
            started = perf_counter()
        if results == [True]:
            self.stats.answered += 1
        else:
            self.outcomes.settle(message.topic, results)
        return answers

    def process_latest(
        self, messages: Sequence[Message], now: float, waited: float
    ) -> list[Answer]:
        """Answer only each key's newest frame, of the messages and of the clock up to `now`."""
        newest: dict[str, Pending] = {}
        answers: list[Answer] = []
        of_clock: list[Result] = []
        of_messages: list[list[Result]] = [[] for _ in messages]

        def tick(key: KeyState, frame: Frame, results: list[Result]) -> None:
            if (answer := self._tick(key, frame, results, perf_counter(), waited)) is not None:
                answers.append(answer)

        def supersede(frames: Iterable[tuple[KeyState, Frame]], results: list[Result]) -> None:
            for key, frame in frames:
                key.framer.accept(frame)
                if (older := newest.pop(key.name, None)) is not None:
                    # The first frame after a gap makes the tracker forget its past, so it stays.
                    (tick if older[1].stale else self._skip)(*older)
                newest[key.name] = (key, frame, results)

        for message, results in zip(messages, of_messages, strict=True):
            supersede(self._clock_frames(message.arrival, of_clock), of_clock)
            supersede(self._frames(message, results), results)
        supersede(self._clock_frames(now, of_clock), of_clock)
        for pending in newest.values():
            tick(*pending)
        for message, results in zip(messages, of_messages, strict=True):
            self.outcomes.settle(message.topic, results)
        self._count_clock_failures(of_clock)
        return answers

    def advance(self, now: float) -> list[Answer]:
        """Answer the frames that joins make on the clock, up to `now`."""
        answers = []
        results: list[Result] = []
        for key, frame in self._clock_frames(now, results):
            if (answer := self._tick(key, frame, results, perf_counter(), 0.0)) is not None:
                key.framer.accept(frame)
                answers.append(answer)
        self._count_clock_failures(results)
        return answers

    def finish(self) -> list[Answer]:
        """Answer what joins still owe at the end of a file: the last burst, or one clock frame."""
        join = self.config.joining
        on_clock = join is not None and join.trigger == "clock"
        return self.advance(self._alarms[0][0] if on_clock and self._alarms else math.inf)

    def outgoing(self, answer: Answer, position: int) -> Outgoing:
        """A prediction just made, ready for the broker."""
        key = self.keys.resident[answer["key"]]
        if not key.output_topic:
            key.output_topic = output_topic(self.config.output, self.name, key.name).encode()
        return Outgoing(key.output_topic, to_json(answer), position)

    @property
    def next_alarm(self) -> float | None:
        """When `advance` will next have work."""
        return self._alarms[0][0] if self._alarms else None

    def wake_at(self, due_at: float, key: str) -> None:
        """Set the alarm of a shelved key whose clock was running."""
        heapq.heappush(self._alarms, (due_at, key))

    def evict_idle(self, now: float) -> bool:
        """Drop idle keys whose state is shelved, and say whether others wait for a cut.

        Every finished cut must be on the shelf, and none open.
        """
        idle_after, period = self.config.idle_after, self.config.period
        idle = [key for key in self.keys.resident.values() if key.is_idle(now, idle_after, period)]
        shelved = [key.name for key in idle if key.name not in self.keys.changed]
        for name in shelved:
            del self.keys.resident[name]
            self.stats.keys.pop(name, None)
        if shelved:
            self.decoder.forget_topics()
        return len(shelved) < len(idle)

    def _frames(self, message: Message, results: list[Result]) -> Iterator[tuple[KeyState, Frame]]:
        """The message's frames. A record that gives none leaves its result at once."""
        records: Sequence[Record | Rejected]
        try:
            records = self.decoder.records(message)
        except Exception as error:
            records = [_as_rejection(error)]
        for record in records:
            if isinstance(record, Rejected):
                results.append(record)
                continue
            if self._owns is not None and not self._owns(record.key):
                continue
            key = None
            try:
                key = self.keys.for_change(record.key)
                key.hear(message.arrival)
                if key.framer.due_at is not None:
                    yield from self._owed_frame(key, record, results)
                frame = key.framer.offer(record)
            except Exception as error:
                results.append(_as_rejection(error))
                if key is not None:
                    self._set_alarm(key)
                    self.keys.forget_if_blank(key)
                continue
            if key.framer.due_at != key.alarm:
                self._set_alarm(key)
            if frame is None:
                results.append(False)
            elif frame.late:
                self._amend(key, frame, results)
            else:
                yield key, frame

    def _owed_frame(
        self, key: KeyState, record: Record, results: list[Result]
    ) -> Iterator[tuple[KeyState, Frame]]:
        """The frame of the burst that `record` ends. If that fails, the record still counts."""
        try:
            frame = key.framer.closed_by(record)
        except Rejected as rejected:
            results.append(_as_rejection(rejected))
            return
        if frame is not None and frame.late:
            self._amend(key, frame, results)
        elif frame is not None:
            yield key, frame

    def _clock_frames(self, now: float, results: list[Result]) -> Iterator[tuple[KeyState, Frame]]:
        while self._alarms and self._alarms[0][0] <= now:
            due_at, name = heapq.heappop(self._alarms)
            key = frame = None
            try:
                key = self.keys.for_change(name)
                if key.framer.due_at == due_at:
                    frame = key.framer.on_clock()
            except Exception as error:
                results.append(_as_rejection(error))
            if key is not None:
                self._set_alarm(key)
                if frame is not None and frame.late:
                    self._amend(key, frame, results)
                elif frame is not None:
                    yield key, frame

    def _set_alarm(self, key: KeyState) -> None:
        due_at = key.framer.due_at
        if due_at is not None and due_at != key.alarm:
            self.wake_at(due_at, key.name)
        key.alarm = due_at

    def _tick(
        self, key: KeyState, frame: Frame, results: list[Result], started: float, waited: float
    ) -> Answer | None:
        t, h = frame.t, frame.h
        answer = {"stream": self.name, "key": key.name, "k": key.k, "t": t, "t_next": t + h}
        try:
            key.model.tick(frame, answer)
        except Exception as error:
            results.append(_as_rejection(error))
            self.keys.forget_if_blank(key)
            return None
        key.k += 1
        results.append(True)
        self.outcomes.tick(key, answer, h, perf_counter() - started, waited)
        if self._learns:
            self._count_late_targets(key)
        return answer

    def _amend(self, key: KeyState, frame: Frame, results: list[Result]) -> None:
        try:
            cast(LearningModel, key.model).amend(frame)
        except Exception as error:
            results.append(_as_rejection(error))
            self.keys.forget_if_blank(key)
            return
        key.framer.accept(frame)
        results.append(False)
        self._count_late_targets(key)

    def _count_late_targets(self, key: KeyState) -> None:
        for result in cast(LearningModel, key.model).take_late_results():
            if isinstance(result, Rejected):
                self.outcomes.reject_record(None, result)
            else:
                self.outcomes.late_target(key, result)

    def _skip(self, key: KeyState, frame: Frame, results: list[Result]) -> None:
        try:
            key.model.skip(frame)
            results.append(Rejected(Reason.SUPERSEDED, "a newer frame was waiting"))
        except Exception as error:
            results.append(_as_rejection(error))

    def _count_clock_failures(self, results: list[Result]) -> None:
        for result in results:
            if isinstance(result, Rejected):
                self.outcomes.reject_record(None, result)


def _as_rejection(error: Exception) -> Rejected:
    """Whatever one message raises, the stream goes on. A state file that fails is no such case."""
    if isinstance(error, Rejected):
        return error.with_traceback(None)
    if isinstance(error, SnapshotError):
        raise error
    fault = Rejected(Reason.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
    fault.__cause__ = error
    return fault
