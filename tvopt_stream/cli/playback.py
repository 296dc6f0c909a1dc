"""A file through a stream's engine: what `replay` does, and `init` to try its config."""

from collections.abc import Iterable, Iterator, Sequence

from tvopt_stream.cli.row_account import ROWS_LOOKED_AT, RowAccount
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.files.detected import SettingName
from tvopt_stream.ingest.files.ordering import RowTimes
from tvopt_stream.ingest.files.reader import MessageFile, Order, named_fields
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.kinds.base import Answer, stream_decoder, stream_models

FileRows = Iterable[tuple[int, Message | Rejected | None]]


class StreamFields:
    """The fields that a stream reads from a file."""

    def __init__(self, name: str, stream: StreamConfig, limits: Limits) -> None:
        self._name, self._stream, self._limits = name, stream, limits
        self.models = stream_models(name, stream, limits)
        self.wanted: Sequence[str] = self._decoder(stream).inputs
        self.named = named_fields(stream, self.wanted)

    def prepare(
        self, file: TextFile, sheet: str | None, order: Order, name_of: SettingName
    ) -> tuple[MessageFile, StreamConfig]:
        """The file's messages, and the stream with the spellings that the file decides."""
        source = MessageFile(file, self.named, self._limits, self._stream, sheet)
        stream = source.settle(self._stream, self.wanted, name_of)
        source.arrange(RowTimes(self._decoder(stream), self.wanted, self.models.optional), order)
        return source, stream

    def _decoder(self, stream: StreamConfig) -> Decoder:
        return stream_decoder(self._name, stream, self.models, self._limits)


def longest_line(limits: Limits) -> int:
    return 2 * limits.payload_bytes + 1024  # a recording escapes its payloads


def play(engine: StreamEngine, account: RowAccount, rows: FileRows) -> Iterator[list[Answer]]:
    """The answers to each row, and then those that joins still owe."""
    engine.outcomes = account
    stats = engine.stats
    for account.line, row in rows:
        if type(row) is Message:
            if stats.received < ROWS_LOOKED_AT:
                account.look_at(row, engine.decoder)
            yield engine.handle(row)
        elif isinstance(row, Rejected):
            account.refuse(None, row)
        else:
            account.empty_rows += 1
    yield engine.finish()
