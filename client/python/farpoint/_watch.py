"""Standing queries, which make one history of the streams that they take."""
import dataclasses
from typing import Any, Callable, Generic, TypeVar

import numpy as np

from . import _fork
from ._columns import Codec, column, counts
from ._connection import Connection
from ._errors import FarpointError
from ._results import Crossings, Neighbors
from ._runtime import Stream
from ._wire import Message, floats

Change = TypeVar("Change")
# Takes the chunks of a change, and whether they begin a stream and so are the whole answer. Returns
# None if the caller knows all that they say.
Decoder = Callable[[list[Message], bool], Change | None]


class AsyncWatch(Generic[Change]):
    """An iterator over the answer to a query, and then over each change of it.

    If its stream breaks, it connects again, and reports all that changed meanwhile as one change.
    So it does for a caller who falls behind. Close it, from any thread or task, or use it in a
    `with` statement.
    """

    def __init__(self, connection: Connection, request: Message, decode: Decoder[Change]):
        self._connection = connection
        self._request = request
        self._decode = decode
        self._closed = False
        self._stream: Stream | None = None
        self._is_open = False  # Whether that stream has sent a whole answer, and goes on.
        self._first: Change | None = None

    @classmethod
    async def begin(cls, connection: Connection, request: Message,
                    decode: Decoder[Change]) -> "AsyncWatch[Change]":
        """It reads the first answer now, so that it sees later writes as changes."""
        watch = cls(connection, request, decode)
        watch._first = await watch.__anext__()
        return watch

    async def __aenter__(self) -> "AsyncWatch[Change]":
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def __aiter__(self) -> "AsyncWatch[Change]":
        return self

    async def __anext__(self) -> Change:
        change, self._first = self._first, None
        try:
            while change is None and not self._closed:
                change = await self._read_change()
        except FarpointError:
            if not self._closed:
                self.close()
                raise
        if change is None or self._closed:
            raise StopAsyncIteration
        return change

    def close(self) -> None:
        self._closed = True
        _fork.end_call(self)
        if self._stream:
            self._stream.cancel()

    def _on_start(self, stream: Stream) -> None:
        if self._stream:
            self._stream.cancel()
        self._stream = stream
        if self._closed:
            stream.cancel()
            raise FarpointError("the watch is closed")
        _fork.begin_call(self)

    async def _read_change(self) -> Change | None:
        """If it is interrupted, as by a timeout, the next call begins a new stream."""
        is_whole, self._is_open = not self._is_open, False
        chunks: list[Message] = []
        while not chunks or chunks[-1].partial:
            if self._stream and (chunks or not is_whole):
                chunk = await self._connection.read_on(self._stream)
            else:
                chunk = await self._connection.open("Watch", self._request, self._on_start)
            if chunk is None:
                return None
            chunks.append(chunk)
        self._is_open = True
        getattr(self._request, self._request.WhichOneof("query")).min_version = chunks[-1].version
        return self._decode(chunks, is_whole)


class OrderDecoder(Generic[Change]):
    """Decodes each answer of a prefix, a net or a k-center that differs from the one before."""

    def __init__(self, field: str, decode: Callable[[list[Message]], Change]):
        self._field = field
        self._decode = decode
        self._known: list[bytes] | None = None

    def __call__(self, chunks: list[Message], is_whole: bool) -> Change | None:
        answers = [getattr(chunk, self._field) for chunk in chunks]
        change = self._decode(answers)
        for answer in answers:
            answer.ClearField("version")
        before, self._known = self._known, [answer.SerializeToString() for answer in answers]
        return None if before == self._known else change


class FenceDecoder:
    """Decodes the changes of a within, and keeps track of who is inside."""

    def __init__(self, codec: Codec, with_points: bool):
        self._codec = codec
        self._with_points = with_points
        self._inside: set[tuple[int, Any]] | None = None

    def __call__(self, chunks: list[Message], is_whole: bool) -> Crossings | None:
        version = chunks[-1].version
        parts, gone = [chunk.entered for chunk in chunks], [chunk.left for chunk in chunks]
        entered = Neighbors(version=version, queries=counts(parts, "queries"),
                            distances=floats(column(parts, "distances")),
                            **self._codec.rows(parts, self._with_points))
        pairs = list(zip(entered.queries.tolist(), entered.ids.tolist()))
        left = list(zip(counts(gone, "queries").tolist(),
                        self._codec.ids([part.ids for part in gone]).tolist()))
        if self._inside is None:
            self._inside = set()
        elif is_whole:
            left = sorted(self._inside.difference(pairs))
            entered = _rows_of(entered, [pair not in self._inside for pair in pairs])
            if not left and not len(entered.ids):
                return None
        self._inside.difference_update(left)
        self._inside.update(pairs)
        return Crossings(version, entered, np.array([fence for fence, _ in left], np.int64),
                         np.array([id for _, id in left], entered.ids.dtype))


def _rows_of(rows: Neighbors, wanted: list[bool]) -> Neighbors:
    mask = np.array(wanted, bool)
    return dataclasses.replace(
        rows, ids=rows.ids[mask], queries=rows.queries[mask], distances=rows.distances[mask],
        points=None if rows.points is None else rows.points[mask],
        tags={key: values[mask] for key, values in rows.tags.items()})
