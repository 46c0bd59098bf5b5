"""The calls that change the points of a tree."""
import uuid
from typing import Any, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import batch_slices, counts, seconds_to_live, strings
from ._errors import FarpointError, invalid
from ._filters import Where, filter_of
from ._results import Updated, Written
from ._tree_base import MAX_ROWS_PER_CALL, TreeBase, offset_error_row
from ._wire import Message
from ._writer import Writer


class TreeWrites(TreeBase):
    """A part of `Tree`."""

    def upsert(self, points: ArrayLike, ids: ArrayLike | None = None, *,
               tags: Mapping[str, ArrayLike] | None = None, batch_size: int = 10_000,
               request_id: str | None = None, ttl: ArrayLike | None = None,
               min_separation: float | None = None) -> Written:
        """Writes the points in batches, each atomic and applied once. Without ids, they get fresh
        ones. Repeating the call within a day, with the same `request_id` and `batch_size`, writes
        no batch twice. It replaces all that an id had; `update` keeps the rest.

        The points expire after `ttl` seconds: one time for all, or one for each. With
        `min_separation`, a row is stored only if all points of other ids are farther than that,
        those of earlier rows included.
        """
        rows, _ = self._codec.check_points(points)
        labels = {key: strings(values, f"the tag {key!r}") for key, values in (tags or {}).items()}
        names = [] if ids is None else [self._codec.check_ids(ids)]
        for values in [*names, *labels.values()]:
            if len(values) != len(rows):
                raise invalid(f"there are {len(values)} ids or tag values for {len(rows)} points")
        times = [] if ttl is None else [_for_each(seconds_to_live(ttl), len(rows), "ttl")]
        batches = batch_slices(len(rows), batch_size, [rows, *names, *times, *labels.values()])
        base = request_id or uuid.uuid4().hex

        def batch_at(index: int) -> Message:
            batch = batches[index]
            return self._codec.stream_request(
                rows[batch], tree=self.name, request_id=f"{base}/{batch.start}-{batch.stop}",
                ids=self._codec.ids_field(names[0][batch]) if names else None,
                ttl_seconds=[each[batch].tobytes() for each in times],
                min_separation=min_separation,
                tags=[{"key": key, "values": values[batch].tolist()}
                      for key, values in labels.items()])

        acks: list[Message] = []
        try:
            self._connection.upload(len(batches), batch_at, acks,
                                    api_level=2 if times or min_separation is not None else 1)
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

    def writer(self, *, max_bytes: int = 16 << 20, ttl: float | None = None) -> Writer:
        """A buffered writer, for points that come one at a time. It holds about `max_bytes`. Each
        point expires `ttl` seconds after it is stored."""
        return Writer(self._connection, self.name, self._codec, max_bytes, ttl)

    def update(self, ids: ArrayLike | None = None, *, where: Where | None = None,
               points: ArrayLike | None = None, tags: Mapping[str, ArrayLike] | None = None,
               ttl: ArrayLike | None = None, request_id: str | None = None) -> Updated:
        """Changes the position, some tags or the time to live of points, and keeps the rest.

        It takes the `ids`, all points that match `where`, or with both, those of the ids that match
        at that moment. Each change is one value for all points, or one for each id. The tag value
        "" removes a tag. It is atomic, unless the ids are so many that they take several requests.
        """
        names = None if ids is None else self._codec.check_ids(ids)
        count = 1 if names is None else len(names)
        moves = [] if points is None else [self._codec.check_points(points)[0]]
        times = [] if ttl is None else [seconds_to_live(ttl)]
        labels = {key: strings(values, f"the tag {key!r}") for key, values in (tags or {}).items()}
        columns = [*moves, *times, *labels.values()]
        for values in columns:
            _for_each(values, count, "a change")

        def send(batch: slice) -> Message:
            def cut(values: NDArray[Any]) -> NDArray[Any]:
                return values if len(values) == 1 else values[batch]

            return self._call(
                "UpdatePoints", filter=self._write_filter(where),
                ids=None if names is None else self._codec.ids_field(names[batch]),
                points=self._codec.points_field(cut(moves[0])) if moves else None,
                tags=[{"key": key, "values": cut(each).tolist()} for key, each in labels.items()],
                ttl_seconds=[cut(each).tobytes() for each in times],
                request_id=request_id and f"{request_id}/{batch.start}-{batch.stop}")[0]

        # Ids count fivefold, since a reply repeats them and a channel takes only 4 MiB.
        sized = [] if names is None else [names] * 5 + [each for each in columns if len(each) > 1]
        batches = batch_slices(count, MAX_ROWS_PER_CALL, sized)
        replies = [send(batch) for batch in batches]
        updated = None if names is None else self._codec.ids([reply.ids for reply in replies])
        return Updated(replies[-1].version, replies[-1].point_count,
                       sum(reply.updated_count for reply in replies), updated)

    def delete(self, ids: ArrayLike | None = None, *, where: Where | None = None) -> Written:
        """Deletes the `ids`, all points that match `where`, or those of the ids that match."""
        if ids is None and where is None:
            raise invalid("give ids, where, or both")
        chosen = self._write_filter(where)
        replies = (self._call("DeletePoints", filter=chosen) if ids is None
                   else self._for_ids("DeletePoints", ids, filter=chosen))
        return Written(replies[-1].version, replies[-1].point_count,
                       sum(reply.deleted_count for reply in replies))

    def _write_filter(self, where: Where | None) -> dict[str, Any] | None:
        if where is None:
            return None
        if not (chosen := filter_of(where, self._codec))["conditions"]:
            raise invalid("where is empty, and would match every point")
        return chosen


def _for_each(values: NDArray[Any], count: int, what: str) -> NDArray[Any]:
    """Returns a value for each of `count` rows, given those or one for all."""
    if len(values) not in (1, count):
        raise invalid(f"{what} has {len(values)} values for {count} points")
    return np.broadcast_to(values, (count, *values.shape[1:]))
