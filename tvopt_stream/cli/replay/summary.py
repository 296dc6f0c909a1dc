"""What became of every row, and how well the run tracked."""

import math
import time
from collections import Counter
from collections.abc import Iterator

from tvopt_stream.cli.common import printable
from tvopt_stream.engine.keys import KeyState
from tvopt_stream.engine.outcomes import LONGEST_TEXT, Outcomes
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.fields import MOST_NAMES, never_appears
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.base import Answer

_LINES_SHOWN = 5
_ROWS_LOOKED_AT = 100
_MEANS = {"loss": "loss", "baseline_loss": "plain GD's loss", "grad_norm": "gradient norm"}


class Summary(Outcomes):
    """Counts as the daemon does, but keeps line numbers in place of a log."""

    def __init__(self, stats: StreamStats) -> None:
        super().__init__(stats, quiet=True)
        self.stats = stats
        self.line = 0
        self.empty_rows = 0
        self.is_complete = False
        self._started = time.perf_counter()
        self._examples: dict[tuple[bool, Reason], tuple[str, list[int]]] = {}
        self._sums: dict[str, float] = dict.fromkeys([*_MEANS, "error"], 0.0)
        self._counts: Counter[str] = Counter()
        self._names: dict[str, None] = {}
        self._any_stamp = False
        self._any_topic = False

    def look_at(self, message: Message, decoder: Decoder) -> None:
        """The first rows tell which fields the file has, and whether it has times."""
        if self.stats.received >= _ROWS_LOOKED_AT:
            return
        self._any_topic |= message.topic is not None
        try:
            records = decoder.records(message)
        except Rejected:
            return
        for record in records[:MOST_NAMES]:
            if not isinstance(record, Rejected):
                self._any_stamp |= record.stamp is not None
                self._names.update(dict.fromkeys(record.fields.names()))

    def reject(self, topic: str | None, rejected: Rejected) -> None:
        self._note(False, rejected)
        super().reject(topic, rejected)

    def reject_record(self, topic: str | None, rejected: Rejected) -> None:
        self._note(True, rejected)
        super().reject_record(topic, rejected)

    def tick(self, key: KeyState, answer: Answer, h: float, worked: float, waited: float) -> None:
        super().tick(key, answer, h, worked, waited)
        for name in _MEANS:
            if (value := answer.get(name)) is not None:
                self._add(name, value)
        if answer.get("target") is not None and answer.get("estimate") is not None:
            error = float(answer["estimate"]) - float(answer["target"])
            self._add("error", error * error)

    def text(self, source: str) -> str:
        return "\n".join(map(printable, self._lines(source)))

    def _add(self, name: str, value: float) -> None:
        self._sums[name] += value
        self._counts[name] += 1

    def _note(self, of_record: bool, rejected: Rejected) -> None:
        example = rejected.cause[: 4 * LONGEST_TEXT], list[int]()
        _, lines = self._examples.setdefault((of_record, rejected.reason), example)
        if len(lines) <= _LINES_SHOWN and self.line not in lines:
            lines.append(self.line)

    def _lines(self, source: str) -> Iterator[str]:
        stats = self.stats
        yield f"Replayed {source} in {time.perf_counter() - self._started:.1f} s"
        if not self.is_complete:
            yield f"Stopped early, at line {self.line}"
        yield from self._readings()
        keys = f" on {len(stats.keys)} keys" if len(stats.keys) > 1 else ""
        held = f", {stats.held} held for a join" if stats.held else ""
        skipped = stats.rejected.total() + self.empty_rows
        rows = stats.received + self.empty_rows
        yield f"{rows} rows: {stats.ticks} ticks{keys}{held}, {skipped} skipped"
        yield from self._skipped(False, stats.rejected)
        if self.empty_rows:
            yield f"{self.empty_rows:>9} empty"
        if stats.records_rejected:
            yield "Skipped inside batches or on the clock:"
            yield from self._skipped(True, stats.records_rejected)
        yield from self._scores()

    def _readings(self) -> Iterator[str]:
        """How it read what could be read in two ways."""
        config = self.stats.config
        notes = [f"dates {config.date_order}"] if config.date_order else []
        notes += ["decimal commas"] * (config.decimal == ",")
        if self._names and not (self._any_stamp or self._any_topic):
            notes.append(f"no time field, so t is the row number × {config.period or 1:g}")
        if notes:
            yield f"Read with {', '.join(notes)}"

    def _skipped(self, of_records: bool, counts: Counter[Reason]) -> Iterator[str]:
        for reason, count in counts.most_common():
            cause, (first, *more) = self._examples[of_records, reason]
            others = [*map(str, more[: _LINES_SHOWN - 1]), *["..."] * (len(more) >= _LINES_SHOWN)]
            also = f" (also {', '.join(others)})" if others else ""
            yield f"{count:>9} {reason:<14} line {first}: {cause}{also}"

    def _scores(self) -> Iterator[str]:
        mean = {name: self._sums[name] / count for name, count in self._counts.items()}
        if means := [f"{label} {mean[name]:.4g}" for name, label in _MEANS.items() if name in mean]:
            yield f"Mean {', '.join(means)}"
        target = self.stats.config.problem.display.target
        if target is None or not self.stats.ticks:
            return
        if "error" in mean:
            rmse, count = math.sqrt(mean["error"]), self._counts["error"]
            yield f"RMSE of {target}: {rmse:.4g} over {count} rows"
        elif target in self._names:
            yield f"No row was scored: {target} never holds a reading"
        else:
            yield f"No row was scored: {never_appears(target, self._names).cause}"
