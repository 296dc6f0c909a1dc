"""One stream's way from messages to predictions, shared by `run`, `replay` and cluster workers.

The predictions depend on the config and the messages alone, so a log replays to the same bits.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any, cast

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.engine.framing import Frames, Framing, MayBeSlow
from tvopt_stream.engine.keys import KeyState, KeyTable
from tvopt_stream.engine.outcomes import Outcomes, Result, as_rejection
from tvopt_stream.engine.set_points.decisions import SetPoints
from tvopt_stream.engine.snapshots import LoadSnapshot
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.base import (
    Answer,
    LearningModel,
    Model,
    ModelFactory,
    stream_decoder,
    stream_models,
)
from tvopt_stream.signals.joiner import earliest
from tvopt_stream.signals.pipeline import framers

HICCUP_FACTOR, LONGEST_HICCUP = 4.0, 0.05
"""A key's expected tick time grows by at most this factor a tick, since one slow tick has mostly
waited for the processor. A tick that is longer than these seconds counts in full."""
MISFITS_BEFORE_RESTART = 4

Ticks = Iterator[tuple[KeyState, Answer, Message]]
"""Each answer, with its key and the message that set it off."""


class StreamEngine:
    """Decodes a stream's messages, ticks the model of each key, and counts the outcomes.

    `owns` picks this engine's keys from a batch that several engines see. Engines that never tick
    at the same time may share their `models`.
    """

    def __init__(
        self,
        name: str,
        config: StreamConfig,
        limits: Limits,
        *,
        models: ModelFactory | None = None,
        load_snapshot: LoadSnapshot = lambda key: None,
        stats: StreamStats | None = None,
        owns: Callable[[str], bool] | None = None,
        quiet: bool = False,
    ) -> None:
        self.name = name
        self.config = config
        self.limits = limits
        self.owns = owns
        models = models or stream_models(name, config, limits)
        self.stats = stats or StreamStats(name, config)
        self.outcomes = Outcomes(self.stats, quiet=quiet)
        self.decoder = stream_decoder(name, config, models, limits)
        new_framer = framers(self.decoder.plan)
        self.keys = KeyTable(self.stats, models.new, new_framer, load_snapshot, limits)
        self.stats.inputs = tuple(self.decoder.inputs)
        self._framing = Framing(self.decoder, self.keys, owns)
        self._alarms = self._framing.alarms
        self._new_model = models.new
        self._learns = models.target is not None
        self._set_points: SetPoints | None = None

    def drive(self) -> SetPoints:
        """Decide on set points from now on. `replay` does not, so its keys owe no fallback."""
        self._set_points = SetPoints(self.name, self.config.publish, self.decoder.plan, self.keys)
        return self._set_points

    def handle(self, message: Message) -> list[Answer]:
        """Count a message as received, and process it."""
        self.stats.received += 1
        return self.process(message)

    def advance(self, now: float, cause: Message | None = None) -> list[Answer]:
        """Answer the frames that joins make on the clock, up to `now`."""
        answers, cause = [], cause or ClockEvent.at(now)
        results: list[Result] = []
        for key, frame in self._framing.clock_frames(now, results):
            if frame.late or frame.unanswered:
                self._amend(key, frame, results)
            elif answer := self._tick(key, frame, cause, results, perf_counter(), 0.0):
                key.framer.accept(frame)
                answers.append(answer)
        self.outcomes.settle_clock(results)
        return answers

    def finish(self) -> list[Answer]:
        """Answer what joins still owe at the end of a file: the last burst, or one clock frame."""
        on_clock = self.decoder.plan.when.period is not None
        return self.advance(self._alarms[0][0] if on_clock and self._alarms else math.inf)

    def process(
        self, message: Message, waited: float = 0.0, quick_only: bool = False
    ) -> list[Answer]:
        """Answer the clock frames that were due before a message arrived, and then the message.

        With `quick_only`, work that may take long raises `MayBeSlow` instead.
        """
        framing, points = self._framing, self._set_points
        if points is not None and not points.is_due(message):
            points = None
        if points is not None and quick_only:
            raise MayBeSlow
        if points is not None:
            points.mind_clock(message)
        answers = self.advance(message.arrival, message) if self._alarms and not quick_only else []
        if points is not None:
            points.pass_time(message)
        started = perf_counter()
        records = framing.decode_if_quick(message) if quick_only else framing.decode(message)
        results: list[Result] = []
        for key, frame in framing.frames(message, records, results, quick_only):
            if frame.late or frame.unanswered:
                self._amend(key, frame, results)
            elif answer := self._tick(key, frame, message, results, started, waited):
                key.framer.accept(frame)
                answers.append(answer)
            started = perf_counter()
        if results == [True]:
            self.stats.answered += 1
        elif type(message) is not ClockEvent:
            self._settle(message, results)
        return answers

    def latest_ticks(
        self, messages: Sequence[Message], waited: float = 0.0, quick_only: bool = False
    ) -> Ticks:
        """Like `process`, but answer only each key's newest frame."""
        framing = self._framing
        points = self._set_points
        if quick_only and points is not None and any(map(points.is_due, messages)):
            raise MayBeSlow
        decoded = [framing.decode_if_quick(m, 1 / len(messages)) for m in messages if quick_only]
        newest: dict[str, tuple[Frame, list[Result], Message]] = {}
        of_clock: list[Result] = []
        of_messages: list[tuple[Message, list[Result]]] = []

        def tick(key: KeyState, frame: Frame, results: list[Result], message: Message) -> Ticks:
            if answer := self._tick(key, frame, message, results, perf_counter(), waited):
                yield key, answer, message

        def supersede(frames: Frames, results: list[Result], message: Message) -> Ticks:
            for key, frame in frames:
                if frame.late or frame.unanswered:
                    self._amend(key, frame, results)
                    continue
                key.framer.accept(frame)
                older = newest.pop(key.name, None)
                if older is not None and older[0].stale:
                    # The first frame after a gap makes the tracker forget its past, so it stays.
                    yield from tick(key, *older)
                elif older is not None:
                    self._skip(key, *older[:2])
                newest[key.name] = frame, results, message

        for at, message in enumerate(messages):
            if points is not None:
                points.mind_clock(message)
            yield from supersede(framing.clock_frames(message.arrival, of_clock), of_clock, message)
            if type(message) is not ClockEvent:
                records = decoded[at] if quick_only else framing.decode(message)
                results: list[Result] = []
                of_messages.append((message, results))
                frames = framing.frames(message, records, results, quick_only)
                yield from supersede(frames, results, message)
        for name, (frame, results, message) in newest.items():
            try:
                key = self.keys.for_change(name, message.arrival, not quick_only)
            except Exception as error:
                results.append(as_rejection(error))
            else:
                yield from tick(key, frame, results, message)
        for message, results in of_messages:
            self._settle(message, results)
        if points is not None and messages:
            points.pass_time(messages[-1])
        self.outcomes.settle_clock(of_clock)

    def keys_in(self, message: Message) -> set[str]:
        """Decode a message without answering it. A format that has state moves on all the same."""
        return {each.key for each in self._framing.decode(message) if isinstance(each, Record)}

    @property
    def next_alarm(self) -> float | None:
        """When a frame or a fallback is next due, with no message."""
        first = self._set_points and self._set_points.deadlines.first()
        return earliest(self._alarms[0][0] if self._alarms else None, first[0] if first else None)

    def wake_at(self, due_at: float, key: str) -> None:
        """Set the alarm of a stored key whose clock was running, or which owes a fallback."""
        if due_at < math.inf:
            heapq.heappush(self._alarms, (due_at, key))
        if self._set_points is not None:
            self._set_points.deadlines.move(key, due_at)

    def evictions(self, now: float) -> Iterator[None]:
        """Steps that move idle keys out of memory. Ticks may run between them."""
        before = len(self.keys.resident)
        yield from self.keys.evictions(now)
        if len(self.keys.resident) != before:
            self.decoder.forget_topics()

    def _settle(self, message: Message, results: list[Result]) -> None:
        self.outcomes.settle(message.topic, results)
        if self._set_points is not None:
            for result in results:
                if isinstance(result, Rejected):
                    self._set_points.check_reset(result, message.arrival)

    def _tick(
        self,
        key: KeyState,
        frame: Frame,
        cause: Message,
        results: list[Result],
        started: float,
        waited: float,
    ) -> Answer | None:
        t, h = frame.t, frame.h
        answer = {"stream": self.name, "key": key.name, "k": key.k, "t": t, "t_next": t + h}
        model: Any = key.model
        self.stats.at_work = key.name, started
        try:
            try:
                model.tick(frame, answer)
            except Rejected as misfit:
                if key.k != 1 or misfit.reason is not Reason.WRONG_SHAPE:
                    raise
                model = self._doubt_first_frame(key, frame, answer, misfit)
        except Exception as error:
            results.append(rejected := as_rejection(error, key.name))
            if self._set_points is not None:
                self._set_points.refused(key, rejected, cause.arrival)
            self.keys.forget_if_blank(key)
            return None
        finally:
            self.stats.at_work = None
        key.k += 1
        took = perf_counter() - started
        believed = HICCUP_FACTOR * key.tick_seconds
        key.tick_seconds = believed if believed < took < LONGEST_HICCUP else took
        results.append(True)
        self.outcomes.tick(key, answer, frame, took, waited)
        if self._set_points is not None:
            self._set_points.answered(key, frame, answer, cause)
        if self._learns and (late := model.take_late_results()):
            self._count_late_targets(key, late)
        return answer

    def _doubt_first_frame(
        self, key: KeyState, frame: Frame, answer: Answer, rejected: Rejected
    ) -> Model:
        """A first frame fixes the shapes. If the next ones all differ, it was the odd one."""
        key.misfits += 1
        if key.misfits < MISFITS_BEFORE_RESTART:
            raise rejected
        model = self._new_model()
        try:
            model.tick(frame, answer)
        except Rejected:
            raise rejected from None
        key.model, key.stats, key.misfits = model, None, 0
        return model

    def _amend(self, key: KeyState, frame: Frame, results: list[Result]) -> None:
        model = cast(LearningModel, key.model)
        try:
            model.amend(frame)
        except Exception as error:
            if isinstance(error, Rejected) and error.reason is Reason.DUPLICATE:
                key.framer.accept(frame)  # it has a place in the past, so no clock has restarted
            results.append(as_rejection(error, key.name))
            self.keys.forget_if_blank(key)
            return
        key.framer.accept(frame)
        results.append(False)
        self._count_late_targets(key, model.take_late_results())

    def _count_late_targets(self, key: KeyState, results: Sequence[Answer | Rejected]) -> None:
        for result in results:
            if isinstance(result, Rejected):
                self.outcomes.reject_record(None, as_rejection(result, key.name))
            else:
                self.outcomes.late_target(key, result)

    def _skip(self, key: KeyState, frame: Frame, results: list[Result]) -> None:
        try:
            key.model.skip(frame)
            results.append(Rejected(Reason.SUPERSEDED, "a newer frame was waiting"))
        except Exception as error:
            results.append(as_rejection(error))
