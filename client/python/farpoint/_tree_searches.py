"""The calls that search a tree around queries."""
import uuid
from typing import Any, Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import batch_slices, column, counts
from ._errors import FarpointError, invalid
from ._filters import Where
from ._results import Crossings, Nearest, Neighbors
from ._tree_base import MAX_ROWS_PER_CALL, TreeBase, checked_count, offset_error_row
from ._values import numbers_of
from ._watch import AsyncWatch, FenceDecoder
from ._wire import Message, floats, new_request


class _Queries:
    """The queries of one search, and for `within` their radii."""

    def __init__(self, field: str, encode: Callable[[NDArray[Any]], dict[str, Any]],
                 rows: NDArray[Any], is_single: bool, radius: ArrayLike | None):
        self._field = field
        self._encode = encode
        self.rows = rows
        self.is_single = is_single  # Whether the caller gave one query rather than a list.
        self._radii = None if radius is None else self.distances(radius, "radius")

    def distances(self, given: ArrayLike, what: str) -> NDArray[np.float64]:
        """One for each query, or without an axis one for all."""
        values = numbers_of(given, what).astype("<f8")
        if values.size == 1:
            return values.reshape(())
        if values.ndim and (values.shape != (len(self.rows),) or not (values >= 0).all()):
            raise invalid(f"{what} must be 0 or more: one for all queries, or one for each of the "
                          f"{len(self.rows)}")
        return values

    def fields(self, batch: slice) -> dict[str, Any]:
        fields: dict[str, Any] = {self._field: self._encode(self.rows[batch])}
        if self._radii is not None and self._radii.ndim:
            fields["radii"] = [self._radii[batch].tobytes()]
        elif self._radii is not None:
            fields["radius"] = float(self._radii)
        return fields


class TreeSearches(TreeBase):
    """A part of `Tree`."""

    async def nearest(self, queries: ArrayLike | None = None, k: int = 1, *,
                      ids: ArrayLike | None = None, max_distance: ArrayLike | None = None,
                      epsilon: float = 0, where: Where | None = None, with_points: bool = False,
                      with_tags: bool = False, min_version: int = 0) -> Nearest:
        """The k nearest points to each query, or to each stored point of `ids`, which is left out
        of its own answer. Like any radius, `max_distance` may be one for each query."""
        scope = await self._scope(where, min_version, with_points, with_tags)
        return await self._top_k("Nearest", self._queries(queries, ids), max_distance,
                                 k=checked_count(k), epsilon=epsilon, **scope)

    async def farthest(self, queries: ArrayLike | None = None, k: int = 1, *,
                       ids: ArrayLike | None = None, where: Where | None = None,
                       with_points: bool = False, with_tags: bool = False,
                       min_version: int = 0) -> Nearest:
        scope = await self._scope(where, min_version, with_points, with_tags)
        return await self._top_k("Farthest", self._queries(queries, ids), None, k=checked_count(k),
                                 **scope)

    async def within(self, queries: ArrayLike | None = None, *, radius: ArrayLike,
                     ids: ArrayLike | None = None, epsilon: float = 0, where: Where | None = None,
                     with_points: bool = False, with_tags: bool = False,
                     min_version: int = 0) -> Neighbors:
        """The points within `radius` of each query, inclusive."""
        scope = await self._scope(where, min_version, with_points, with_tags)
        calls = await self._search("Within", self._queries(queries, ids, radius), epsilon=epsilon,
                                   **scope)
        return Neighbors(queries=_query_numbers(calls), **self._neighbors(calls, with_points))

    async def count_within(self, queries: ArrayLike | None = None, *, radius: ArrayLike,
                           ids: ArrayLike | None = None, where: Where | None = None,
                           min_version: int = 0) -> NDArray[np.int64]:
        asked = self._queries(queries, ids, radius)
        calls = await self._search("Within", asked, count_only=True,
                                   **await self._scope(where, min_version))
        found = np.concatenate([counts(chunks, "counts") for chunks in calls.values()])
        return found.reshape(()) if asked.is_single else found

    async def watch_within(self, queries: ArrayLike | None = None, *, radius: ArrayLike,
                           ids: ArrayLike | None = None, where: Where | None = None,
                           with_points: bool = False, with_tags: bool = False,
                           min_version: int = 0) -> AsyncWatch[Crossings]:
        """Follows who enters and leaves the ball, or *fence*, around each query. In the first
        change, all who are inside enter."""
        query = {"tree": self.name, **self._queries(queries, ids, radius).fields(slice(None)),
                 **await self._scope(where, min_version, with_points, with_tags)}
        return await AsyncWatch.begin(self._connection, new_request("Watch", within=query),
                                      FenceDecoder(self._codec, with_points))

    def _queries(self, queries: ArrayLike | None, ids: ArrayLike | None,
                 radius: ArrayLike | None = None) -> _Queries:
        if (queries is None) == (ids is None):
            raise invalid("give either queries or ids")
        if ids is not None:
            return _Queries("query_ids", self._codec.ids_field, self._codec.check_ids(ids),
                            np.isscalar(ids) or isinstance(ids, uuid.UUID) or
                            getattr(ids, "ndim", None) == 0, radius)
        return _Queries("queries", self._codec.points_field,
                        *self._codec.check_points(() if queries is None else queries), radius)

    async def _search(self, method: str, asked: _Queries,
                      **fields: Any) -> dict[int, list[Message]]:
        """Runs a search, in several calls if there are many queries. Returns the chunks of each
        call, keyed by the index of its first query."""
        calls = {}
        for batch in batch_slices(len(asked.rows), MAX_ROWS_PER_CALL, [asked.rows]):
            try:
                calls[batch.start] = await self._call(method, **asked.fields(batch), **fields)
            except FarpointError as error:
                offset_error_row(batch.start, error)
                raise
        return calls

    def _neighbors(self, calls: Mapping[int, list[Message]], with_points: bool) -> dict[str, Any]:
        chunks = [chunk for call in calls.values() for chunk in call]
        parts = [chunk.neighbors for chunk in chunks]
        return {"version": chunks[-1].version, "distances": floats(column(parts, "distances")),
                **self._codec.rows(parts, with_points)}

    async def _top_k(self, method: str, asked: _Queries, max_distance: ArrayLike | None,
                     **fields: Any) -> Nearest:
        """Runs Nearest or Farthest, and reshapes the flat reply into a padded row a query."""
        count, k = len(asked.rows), fields["k"]
        limits = None if max_distance is None else asked.distances(max_distance, "max_distance")
        if limits is not None:
            fields["max_distance"] = limits.max(initial=0) if limits.ndim else float(limits)
        calls = await self._search(method, asked, **fields)
        flat = self._neighbors(calls, fields["include_points"])
        kept: Any = slice(None)
        if limits is not None and limits.ndim:
            kept = flat["distances"] <= limits[_query_numbers(calls)]
        full = len(flat["ids"][kept]) == count * k
        found = (np.full(count, k) if full
                 else np.bincount(_query_numbers(calls)[kept], minlength=count))
        width = k if limits is not None or (full and count) else found.max(initial=0)

        def shaped(values: NDArray[Any], padding: Any = 0) -> NDArray[Any]:
            shape = (count, width, *values.shape[1:])
            if full:
                table = values.reshape(shape)
            else:
                table = np.full(shape, "" if values.dtype == object else padding, values.dtype)
                table[np.arange(width) < found[:, None]] = values[kept]
            return table[0, ...] if asked.is_single else table

        return Nearest(flat["version"], shaped(flat["ids"], 2**64 - 1),
                       None if flat["points"] is None else shaped(flat["points"]),
                       {key: shaped(values) for key, values in flat["tags"].items()},
                       shaped(flat["distances"], np.inf),
                       found.reshape(()) if asked.is_single else found,
                       point_names=flat["point_names"])


def _query_numbers(calls: Mapping[int, list[Message]]) -> NDArray[np.int64]:
    return np.concatenate([first + counts((chunk.neighbors for chunk in chunks), "queries")
                           for first, chunks in calls.items()])
