"""The calls that change the points of a tree."""
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import batch_slices, counts
from ._errors import FarpointError, invalid
from ._filters import Where
from ._request_ids import RequestId
from ._results import Updated, Written
from ._tree_base import MAX_ROWS_PER_CALL, TreeBase, offset_error_row
from ._values import Tags, seconds_to_live, tag_columns, warn_of_row_order
from ._wire import Message, new_request
from ._writer import AsyncWriter

# A single batch of up to this size goes in a plain call, which costs less than a stream.
_SMALL_BYTES = 64 << 10


class TreeWrites(TreeBase):
    """A part of `Tree`."""

    async def upsert(self, points: ArrayLike, ids: ArrayLike | None = None, *,
                     tags: Tags = None, batch_size: int = 10_000,
                     request_id: str | None = None, ttl: ArrayLike | None = None,
                     min_separation: float | None = None) -> Written:
        """Writes the points in batches, each atomic and applied once. Without ids, they get fresh
        ones. Repeating the call within a day, with the same `request_id` and `batch_size`, writes
        no batch twice. It replaces all that an id had; `update` keeps the rest.

        The points expire after `ttl` seconds: one time for all, or one for each. With
        `min_separation`, a row is stored only if all points of other ids are farther than that,
        those of earlier rows included.

        `tags` is a DataFrame, or a dict with a value for each point or one for all. Numbers,
        booleans and times become text, and a missing value is no tag.
        """
        rows, _ = self._codec.check_points(points)
        warn_of_row_order(points, ids, tags, ttl)
        labels = {key: values if values.ndim else values.repeat(len(rows))
                  for key, values in tag_columns(tags).items()}
        names = [] if ids is None else [self._codec.check_ids(ids)]
        for values in [*names, *labels.values()]:
            if len(values) != len(rows):
                raise invalid(f"there are {len(values)} ids or tag values for {len(rows)} points")
        times = [] if ttl is None else [_for_each(seconds_to_live(ttl), len(rows), "ttl")]
        batches = batch_slices(len(rows), batch_size, [rows, *names, *times, *labels.values()])
        acks: list[Message] = []
        own_ids = _BatchIds(acks)

        def fields_of(index: int) -> dict[str, Any]:
            batch = batches[index]
            return {"tree": self.name,
                    "request_id": (f"{request_id}/{batch.start}-{batch.stop}" if request_id
                                   else own_ids.of(index)),
                    "ids": self._codec.ids_field(names[0][batch]) if names else None,
                    "ttl_seconds": [each[batch].tobytes() for each in times],
                    "min_separation": min_separation,
                    "tags": [{"key": key, "values": values[batch].tolist()}
                             for key, values in labels.items()]}

        def batch_at(index: int) -> Message:
            return self._codec.stream_request(rows[batches[index]], **fields_of(index))

        try:
            if len(batches) == 1 and rows.nbytes <= _SMALL_BYTES:
                acks = await self._connection.call("UpsertPoints", new_request(
                    "UpsertPoints", points=self._codec.points_field(rows), **fields_of(0)))
            else:
                api_level = 2 if times or min_separation is not None else 1
                await self._connection.upload(len(batches), batch_at, acks, api_level)
        except FarpointError as error:
            error.stored_count = sum(len(rows[batch]) for batch in batches[:len(acks)])
            offset_error_row(error.stored_count, error)
            raise
        assigned = None if names else np.concatenate([
            np.arange(ack.upserted_count, dtype=np.uint64) + np.uint64(ack.first_assigned_id)
            for ack in acks])
        kept = None
        if min_separation is not None:
            kept = np.zeros(len(rows), bool)
            for batch, ack in zip(batches, acks):
                kept[batch][counts([ack], "kept_rows")] = True
        return Written(acks[-1].version, acks[-1].point_count,
                       sum(ack.replaced_count for ack in acks), assigned, kept)

    def writer(self, *, max_bytes: int = 16 << 20, ttl: float | None = None) -> AsyncWriter:
        """A buffered writer, for points that come one at a time. It holds about `max_bytes`. Each
        point expires `ttl` seconds after it is stored."""
        return AsyncWriter(self._connection, self.name, self._codec, max_bytes, ttl)

    async def update(self, ids: ArrayLike | None = None, *, where: Where | None = None,
                     points: ArrayLike | None = None, tags: Tags = None,
                     ttl: ArrayLike | None = None, request_id: str | None = None) -> Updated:
        """Changes the position, some tags or the time to live of points, and keeps the rest.

        It takes the `ids`, all points that match `where`, or with both, those of the ids that match
        at that moment. Each change is one value for all points, or one for each id. The tag value
        "" removes a tag. It is atomic, unless the ids are so many that they take several requests.
        """
        names = None if ids is None else self._codec.check_ids(ids)
        warn_of_row_order(ids, points, tags, ttl)
        count = 1 if names is None else len(names)
        moves = [] if points is None else [self._codec.check_points(points)[0]]
        times = [] if ttl is None else [seconds_to_live(ttl)]
        labels = {key: values.reshape(-1) for key, values in tag_columns(tags).items()}
        columns = [*moves, *times, *labels.values()]
        for values in columns:
            _for_each(values, count, "a change")
        chosen = await self._filter(where)

        def fields_of(batch: slice) -> dict[str, Any]:
            def cut(values: NDArray[Any]) -> NDArray[Any]:
                return values if len(values) == 1 else values[batch]

            return {"ids": None if names is None else self._codec.ids_field(names[batch]),
                    "points": self._codec.points_field(cut(moves[0])) if moves else None,
                    "tags": [{"key": key, "values": cut(each).tolist()}
                             for key, each in labels.items()],
                    "ttl_seconds": [cut(each).tobytes() for each in times],
                    "request_id": request_id and f"{request_id}/{batch.start}-{batch.stop}"}

        # Ids count fivefold, since a reply repeats them and a channel takes only 4 MiB.
        sized = [] if names is None else [names] * 5 + [each for each in columns if len(each) > 1]
        replies = []
        for batch in batch_slices(count, MAX_ROWS_PER_CALL, sized):
            replies += await self._call("UpdatePoints", filter=chosen, **fields_of(batch))
        updated = None if names is None else self._codec.ids([reply.ids for reply in replies])
        return Updated(replies[-1].version, replies[-1].point_count,
                       sum(reply.updated_count for reply in replies), updated)

    async def delete(self, ids: ArrayLike | None = None, *, where: Where | None = None) -> Written:
        """Deletes the `ids`, all points that match `where`, or those of the ids that match."""
        if ids is None and where is None:
            raise invalid("give ids, where, or both")
        chosen = await self._filter(where)
        replies = await (self._call("DeletePoints", filter=chosen) if ids is None
                         else self._for_ids("DeletePoints", ids, filter=chosen))
        return Written(replies[-1].version, replies[-1].point_count,
                       sum(reply.deleted_count for reply in replies))


class _BatchIds:
    """The request ids of an upload's batches. Each is kept until its batch is among the `acks`."""

    def __init__(self, acks: list[Message]):
        self._acks = acks
        self._ids: dict[int, RequestId] = {}
        self._released = 0
        self._lock = threading.Lock()  # An attempt that has failed may still be asking.

    def of(self, index: int) -> str:
        with self._lock:
            while self._released < len(self._acks):
                self._ids.pop(self._released, None)
                self._released += 1
            if index not in self._ids:
                self._ids[index] = RequestId()
            return self._ids[index].text


def _for_each(values: NDArray[Any], count: int, what: str) -> NDArray[Any]:
    """Returns a value for each of `count` rows, given those or one for all."""
    if len(values) not in (1, count):
        raise invalid(f"{what} has {len(values)} values for {count} points")
    return values if len(values) == count else np.broadcast_to(values, (count, *values.shape[1:]))
