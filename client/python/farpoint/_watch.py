"""Standing queries, which make one history of the streams that they take."""
import dataclasses
from typing import Any, Callable, Generic, Iterator, TypeVar

import numpy as np

from ._columns import Codec, column, counts
from ._connection import Connection, Replies
from ._errors import FarpointError
from ._results import Crossings, Neighbors
from ._wire import Message, floats

Change = TypeVar("Change")
# Takes the chunks of a change, and whether they begin a stream and so are the whole answer. Returns
# None if the caller knows all that they say.
Decoder = Callable[[list[Message], bool], Change | None]


class Watch(Generic[Change]):
    """An iterator over the answer to a query, and then over each change of it.

    If its stream breaks, it connects again, and reports all that changed meanwhile as one change.
    So it does for a caller who falls behind. Close it, from any thread, or use it in a `with`
    statement.
    """

    def __init__(self, connection: Connection, request: Message, decode: Decoder[Change]):
        self._closed = False
        self._call: Replies = None
        self._changes = self._follow(connection, request, decode)
        # The watch begins now, so that it sees the writes that follow this call as changes.
        self._first = [next(self._changes)]

    def __enter__(self) -> "Watch[Change]":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> "Watch[Change]":
        return self

    def __next__(self) -> Change:
        if self._closed:
            raise StopIteration
        return self._first.pop() if self._first else next(self._changes)

    def close(self) -> None:
        self._closed = True
        self._call.cancel()

    def _on_start(self, call: Replies) -> None:
        self._call = call
        if self._closed:
            call.cancel()
            raise FarpointError("the watch is closed")

    def _follow(self, connection: Connection, request: Message,
                decode: Decoder[Change]) -> Iterator[Change]:
        query = getattr(request, request.WhichOneof("query"))
        try:
            while not self._closed:
                chunks, is_whole = [], True
                for chunk in connection.open("Watch", request, self._on_start):
                    chunks.append(chunk)
                    if chunk.partial:
                        continue
                    query.min_version = chunk.version
                    if (change := decode(chunks, is_whole)) is not None:
                        yield change
                    chunks, is_whole = [], False
        except FarpointError:
            if not self._closed:
                raise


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
