"""The calls on one tree."""
import uuid
from typing import Any, Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import Codec, batch_slices, column, counts, seconds_to_live, strings
from ._connection import Connection
from ._errors import FailedPreconditionError, FarpointError, invalid
from ._filters import Where, filter_of
from ._results import (Assignment, Centers, Crossings, Hausdorff, Nearest, Neighbors, Order, Stored,
                       TreeInfo, Updated, Written, tree_info)
from ._watch import FenceDecoder, OrderDecoder, Watch
from ._wire import Message, floats, new_request
from ._writer import Writer

_MAX_ROWS_PER_CALL = 500_000

Progress = Callable[[int, float], object]


class Tree:
    """A named tree on a server. `Client.create_tree` and `Client.tree` return one.

    Points are an array with a row for each, or strings in a levenshtein tree. Queries take `where`,
    such as {"country": ["FR", "DE"], "closed": Not("yes"), "seats": Range(at_least=2)}, a `Box`, a
    `Ball`, an `Exclude`, or a list of those. They also take `min_version`, which a replica awaits.

    Those that read the greedy order start at the id `start`, or go on from `seeds` (ids),
    `seed_where` (a filter) and `seed_points`. About ten times a second, and at the end, they call
    `progress` with the number of points found and their covering radius; with outliers, only at the
    end. An exception from it ends the call.
    """

    def __init__(self, connection: Connection, info: TreeInfo):
        self.name = info.name
        self._connection = connection
        self._codec = Codec(info)

    def __repr__(self) -> str:
        return f"farpoint.Tree({self.name!r})"

    def info(self, *, min_version: int = 0) -> TreeInfo:
        return tree_info(self._call("GetTree", min_version=min_version)[0].tree)

    def compact(self) -> TreeInfo:
        return tree_info(self._call("CompactTree")[0].tree)

    def verify(self) -> TreeInfo:
        """Audits the tree, and raises DataLossError if it is damaged."""
        return tree_info(self._call("VerifyTree")[0].tree)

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
            _offset_error_row(error.stored_count, error)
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
        batches = batch_slices(count, _MAX_ROWS_PER_CALL, sized)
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

    def merge_from(self, source: "Tree") -> Written:
        """Adds the points of `source`, which is unchanged. They replace points with the same id."""
        [reply] = self._call("MergeTrees", source_tree=source.name)
        return Written(reply.version, reply.point_count, reply.replaced_count)

    def get(self, ids: ArrayLike, *, min_version: int = 0) -> Stored:
        """The points and tags of those ids that the tree holds."""
        chunks = self._for_ids("GetPoints", ids, include_tags=True, min_version=min_version)
        return self._stored(chunks)

    def scan(self, *, where: Where | None = None, min_version: int = 0) -> Stored:
        """All points of one version, with their tags, by id."""
        chunks = self._call("ScanPoints", include_tags=True, **self._scope(where, min_version))
        return self._stored(chunks)

    def nearest(self, queries: ArrayLike | None = None, k: int = 1, *, ids: ArrayLike | None = None,
                max_distance: float | None = None, epsilon: float = 0, where: Where | None = None,
                with_points: bool = False, with_tags: bool = False,
                min_version: int = 0) -> Nearest:
        """The k nearest points to each query, or to each stored point of `ids`, which is left out
        of its own answer."""
        return self._top_k("Nearest", queries, ids, k=_count(k), max_distance=max_distance,
                           epsilon=epsilon,
                           **self._scope(where, min_version, with_points, with_tags))

    def farthest(self, queries: ArrayLike | None = None, k: int = 1, *,
                 ids: ArrayLike | None = None, where: Where | None = None,
                 with_points: bool = False, with_tags: bool = False,
                 min_version: int = 0) -> Nearest:
        return self._top_k("Farthest", queries, ids, k=_count(k),
                           **self._scope(where, min_version, with_points, with_tags))

    def within(self, queries: ArrayLike | None = None, *, radius: float,
               ids: ArrayLike | None = None, epsilon: float = 0, where: Where | None = None,
               with_points: bool = False, with_tags: bool = False,
               min_version: int = 0) -> Neighbors:
        """The points within `radius` of each query, inclusive."""
        calls, _, _ = self._search("Within", queries, ids, radius=radius, epsilon=epsilon,
                                   **self._scope(where, min_version, with_points, with_tags))
        return Neighbors(queries=_query_numbers(calls), **self._neighbors(calls, with_points))

    def count_within(self, queries: ArrayLike | None = None, *, radius: float,
                     ids: ArrayLike | None = None, where: Where | None = None,
                     min_version: int = 0) -> NDArray[np.int64]:
        calls, _, single = self._search("Within", queries, ids, radius=radius, count_only=True,
                                        **self._scope(where, min_version))
        found = np.concatenate([counts(chunks, "counts") for chunks in calls.values()])
        return found.reshape(()) if single else found

    def prefix(self, k: int, *, start: int | str | None = None, seeds: ArrayLike = (),
               seed_where: Where | None = None, seed_points: ArrayLike = (),
               approximate: bool = False, where: Where | None = None, with_points: bool = False,
               with_tags: bool = False, min_version: int = 0,
               progress: Progress | None = None) -> Order:
        """The first k points of the greedy order: an evenly spread sample."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Prefix", options, progress, k=_count(k),
                               **self._scope(where, min_version, with_points, with_tags))
        return Order(**self._order(chunks, "order", with_points))

    def net(self, radius: float, *, start: int | str | None = None, seeds: ArrayLike = (),
            seed_where: Where | None = None, seed_points: ArrayLike = (), approximate: bool = False,
            where: Where | None = None, with_points: bool = False, with_tags: bool = False,
            min_version: int = 0, progress: Progress | None = None) -> Order:
        """The shortest prefix that covers every point within `radius`."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Net", options, progress, radius=radius,
                               **self._scope(where, min_version, with_points, with_tags))
        return Order(**self._order(chunks, "order", with_points))

    def kcenter(self, k: int, *, outliers: int = 0, sizes: bool = False,
                start: int | str | None = None, seeds: ArrayLike = (),
                seed_where: Where | None = None, seed_points: ArrayLike = (),
                approximate: bool = False, where: Where | None = None, with_points: bool = False,
                with_tags: bool = False, min_version: int = 0,
                progress: Progress | None = None) -> Centers:
        """k centers that cover all points but `outliers` of them."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("KCenter", options, progress, k=_count(k), outliers=_count(outliers),
                               include_sizes=sizes,
                               **self._scope(where, min_version, with_points, with_tags))
        return self._centers(chunks, with_points)

    def assign(self, k: int | None = None, *, outliers: int = 0, start: int | str | None = None,
               seeds: ArrayLike = (), seed_where: Where | None = None, seed_points: ArrayLike = (),
               approximate: bool = False, where: Where | None = None, with_points: bool = False,
               with_tags: bool = False, min_version: int = 0) -> Assignment:
        """Each point's nearest among the seeds and the k centers that `kcenter` chooses."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Assign", options, None, k=k and _count(k),
                               outliers=_count(outliers),
                               **self._scope(where, min_version, with_points, with_tags))
        return Assignment(version=chunks[-1].version, radius=chunks[-1].radius,
                          center_ids=self._codec.ids([chunk.center_ids for chunk in chunks]),
                          center_ranks=counts(chunks, "center_ranks"),
                          distances=floats(column(chunks, "distances")),
                          **self._codec.rows(chunks, with_points))

    def coverage(self, k: int, *, start: int | str | None = None, seeds: ArrayLike = (),
                 seed_where: Where | None = None, seed_points: ArrayLike = (),
                 approximate: bool = False, where: Where | None = None, min_version: int = 0,
                 progress: Progress | None = None) -> NDArray[np.float64]:
        """The covering radius of 1, 2, ..., k centers."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Coverage", options, progress, k=_count(k),
                               **self._scope(where, min_version))
        return floats(column(chunks, "radii"))

    def hausdorff(self, other: "Tree", *, directed: bool = False, epsilon: float = 0,
                  where: Where | None = None, other_where: Where | None = None,
                  min_version: int = 0, other_min_version: int = 0) -> Hausdorff:
        """The greatest distance from a point of either tree to its nearest in the other. If
        `directed`, it is measured only from the points of this tree."""
        [reply] = self._call("Hausdorff", other_tree=other.name, directed=directed, epsilon=epsilon,
                             other_filter=filter_of(other_where, self._codec),
                             other_min_version=other_min_version,
                             **self._scope(where, min_version))
        ends = [next((value for _, value in end.ListFields()), None)
                for end in (reply.id, reply.other_id)]
        return Hausdorff(reply.distance, ends[0], ends[1], reply.reversed, reply.version,
                         reply.other_version)

    def watch_within(self, queries: ArrayLike | None = None, *, radius: float,
                     ids: ArrayLike | None = None, where: Where | None = None,
                     with_points: bool = False, with_tags: bool = False,
                     min_version: int = 0) -> Watch[Crossings]:
        """Follows who enters and leaves the ball, or *fence*, around each query. In the first
        change, all who are inside enter."""
        field, encode, rows, _ = self._queries(queries, ids)
        query = {field: encode(rows), "radius": radius, "tree": self.name,
                 **self._scope(where, min_version, with_points, with_tags)}
        return Watch(self._connection, new_request("Watch", within=query),
                     FenceDecoder(self._codec, with_points))

    def watch_prefix(self, k: int, **options: Any) -> Watch[Order]:
        """Follows `prefix`, and takes its options but `approximate` and `progress`."""
        return self._watch_order("prefix", {"k": _count(k)}, **options)

    def watch_net(self, radius: float, **options: Any) -> Watch[Order]:
        """The same for `net`."""
        return self._watch_order("net", {"radius": radius}, **options)

    def watch_kcenter(self, k: int, *, outliers: int = 0, sizes: bool = False,
                      **options: Any) -> Watch[Centers]:
        """The same for `kcenter`."""
        fields = {"k": _count(k), "outliers": _count(outliers), "include_sizes": sizes}
        return self._watch_order("kcenter", fields, **options)

    def _watch_order(self, kind: str, fields: dict[str, Any], /, *, start: int | str | None = None,
                     seeds: ArrayLike = (), seed_where: Where | None = None,
                     seed_points: ArrayLike = (), where: Where | None = None,
                     with_points: bool = False, with_tags: bool = False,
                     min_version: int = 0) -> Watch[Any]:
        def decode(chunks: list[Message]) -> Order:
            return (self._centers(chunks, with_points) if kind == "kcenter"
                    else Order(**self._order(chunks, "order", with_points)))

        query = {"tree": self.name, **fields,
                 "options": self._options(start, seeds, seed_where, seed_points, False),
                 **self._scope(where, min_version, with_points, with_tags)}
        return Watch(self._connection, new_request("Watch", **{kind: query}),
                     OrderDecoder(kind, decode))

    def _scope(self, where: Where | None, min_version: int, *includes: bool) -> dict[str, Any]:
        """The fields that queries share. `includes` is with_points and with_tags, or empty."""
        return {"filter": filter_of(where, self._codec), "min_version": min_version,
                **dict(zip(("include_points", "include_tags"), includes))}

    def _write_filter(self, where: Where | None) -> dict[str, Any] | None:
        if where is None:
            return None
        if not (chosen := filter_of(where, self._codec))["conditions"]:
            raise invalid("where is empty, and would match every point")
        return chosen

    def _stored(self, chunks: Sequence[Message]) -> Stored:
        times = [floats(chunk.expiry_times) if chunk.expiry_times
                 else np.full(len(self._codec.ids([chunk.ids])), np.inf) for chunk in chunks]
        return Stored(chunks[-1].version, expiry_times=np.concatenate(times),
                      **self._codec.rows(chunks, True))

    def _centers(self, chunks: Sequence[Message], with_points: bool) -> Centers:
        return Centers(lower_bound=chunks[-1].lower_bound, sizes=counts(chunks, "cluster_sizes"),
                       outliers=self._codec.ids([chunk.outlier_ids for chunk in chunks]),
                       **self._order(chunks, "centers", with_points))

    def _call(self, method: str, **fields: Any) -> list[Message]:
        return self._connection.call(method, new_request(method, tree=self.name, **fields))

    def _for_ids(self, method: str, ids: ArrayLike, **fields: Any) -> list[Message]:
        names = self._codec.check_ids(ids)
        return [chunk for batch in batch_slices(len(names), _MAX_ROWS_PER_CALL, [names])
                for chunk in self._call(method, ids=self._codec.ids_field(names[batch]), **fields)]

    def _queries(self, queries: ArrayLike | None, ids: ArrayLike | None
                 ) -> tuple[str, Callable[[NDArray[Any]], dict[str, Any]], NDArray[Any], bool]:
        """The field that takes the queries, its encoder, their rows, and whether the caller gave a
        single query rather than a list."""
        if queries is not None and ids is None:
            return "queries", self._codec.points_field, *self._codec.check_points(queries)
        if ids is not None and queries is None:
            return "query_ids", self._codec.ids_field, self._codec.check_ids(ids), np.ndim(ids) == 0
        raise invalid("give either queries or ids")

    def _search(self, method: str, queries: ArrayLike | None, ids: ArrayLike | None,
                **fields: Any) -> tuple[dict[int, list[Message]], int, bool]:
        """Runs a search, in several calls if there are many queries.

        Returns the chunks of each call, keyed by the index of its first query; the number of
        queries; and whether the caller gave a single query rather than a list.
        """
        field, encode, rows, single = self._queries(queries, ids)
        calls = {}
        for batch in batch_slices(len(rows), _MAX_ROWS_PER_CALL, [rows]):
            try:
                calls[batch.start] = self._call(method, **{field: encode(rows[batch])}, **fields)
            except FarpointError as error:
                _offset_error_row(batch.start, error)
                raise
        return calls, len(rows), single

    def _neighbors(self, calls: Mapping[int, list[Message]], with_points: bool) -> dict[str, Any]:
        chunks = [chunk for call in calls.values() for chunk in call]
        parts = [chunk.neighbors for chunk in chunks]
        return {"version": chunks[-1].version, "distances": floats(column(parts, "distances")),
                **self._codec.rows(parts, with_points)}

    def _top_k(self, method: str, queries: ArrayLike | None, ids: ArrayLike | None,
               **fields: Any) -> Nearest:
        """Runs Nearest or Farthest, and reshapes the flat reply into a padded row a query."""
        calls, count, single = self._search(method, queries, ids, **fields)
        flat = self._neighbors(calls, fields["include_points"])
        full = len(flat["ids"]) == count * fields["k"]
        found = (np.full(count, fields["k"]) if full
                 else np.bincount(_query_numbers(calls), minlength=count))
        width = found.max(initial=0) if fields.get("max_distance") is None else fields["k"]
        filled = np.arange(width) < found[:, None]

        def shaped(values: NDArray[Any], padding: Any = 0) -> NDArray[Any]:
            shape = filled.shape + values.shape[1:]
            if full:
                table = values.reshape(shape)
            else:
                table = np.full(shape, "" if values.dtype == object else padding, values.dtype)
                table[filled] = values
            return table[0, ...] if single else table

        return Nearest(flat["version"], shaped(flat["ids"], 2**64 - 1),
                       None if flat["points"] is None else shaped(flat["points"]),
                       {key: shaped(values) for key, values in flat["tags"].items()},
                       shaped(flat["distances"], np.inf), found.reshape(()) if single else found)

    def _options(self, start: int | str | None, seeds: ArrayLike, seed_where: Where | None,
                 seed_points: ArrayLike, approximate: bool) -> dict[str, Any]:
        return {"start": None if start is None else self._codec.id_field(start),
                "seed_ids": self._codec.ids_field(self._codec.check_ids(seeds)),
                "seed_filter": None if seed_where is None else filter_of(seed_where, self._codec),
                "seed_points": self._codec.points_field(self._codec.check_points(seed_points)[0]),
                "approximate": approximate}

    def _ordered(self, method: str, options: dict[str, Any], progress: Progress | None,
                 **fields: Any) -> list[Message]:
        """Makes a call that reads the greedy order."""
        def watch(chunks: Iterator[Message]) -> Iterator[Message]:
            found, radius = 0, 0.0
            for chunk in chunks:
                if options["seed_filter"] and not chunk.HasField("matched_seed_count"):
                    raise FailedPreconditionError("the server is too old to take seeds from a "
                                                  "filter; upgrade it", "SERVER_TOO_OLD")
                if progress:
                    count, radius = _advance_of(chunk, radius)
                    found += count
                    progress(found, radius)
                yield chunk

        request = new_request(method, tree=self.name, **fields,
                              options={**options, "progressive": progress is not None})
        return self._connection.call(method, request, watch)

    def _order(self, chunks: Sequence[Message], field: str, with_points: bool) -> dict[str, Any]:
        parts = [getattr(chunk, field) for chunk in chunks]
        last = chunks[-1]
        return {"version": last.version, "radius": last.radius, "approximate": last.approximate,
                "insertion_distances": floats(column(parts, "insertion_distances")),
                "predecessors": self._codec.ids([part.predecessors for part in parts]),
                "predecessor_ranks": counts(parts, "predecessor_ranks"),
                **self._codec.rows(parts, with_points)}


def _advance_of(chunk: Message, radius: float) -> tuple[int, float]:
    """How many points a chunk adds to an order that has this covering radius, and the new one."""
    if hasattr(chunk, "radii"):
        radii = floats(chunk.radii)
        return len(radii), float(radii[-1]) if len(radii) else radius
    order = chunk.centers if hasattr(chunk, "centers") else chunk.order
    return len(floats(order.insertion_distances)), chunk.radius


def _count(number: int) -> int:
    if number < 0:
        raise invalid(f"a count cannot be {number}")
    return min(number, 2**32 - 1)


def _for_each(values: NDArray[Any], count: int, what: str) -> NDArray[Any]:
    """Returns a value for each of `count` rows, given those or one for all."""
    if len(values) not in (1, count):
        raise invalid(f"{what} has {len(values)} values for {count} points")
    return np.broadcast_to(values, (count, *values.shape[1:]))


def _query_numbers(calls: Mapping[int, list[Message]]) -> NDArray[np.int64]:
    return np.concatenate([first + counts((chunk.neighbors for chunk in chunks), "queries")
                           for first, chunks in calls.items()])


def _offset_error_row(first: int, error: FarpointError) -> None:
    """Adds `first` to the row that an error names, to make it an index into the caller's array
    rather than into one batch."""
    if first > 0 and (row := error.metadata.get("row")):
        error.metadata["row"] = str(first + int(row))
        error.args = (str(error).replace(f"row {row}", f"row {error.metadata['row']}", 1),)
