"""The calls that search a tree around queries."""
from typing import Any, Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import batch_slices, column, counts
from ._errors import FarpointError, invalid
from ._filters import Where
from ._results import Crossings, Nearest, Neighbors
from ._tree_base import MAX_ROWS_PER_CALL, TreeBase, checked_count, offset_error_row
from ._watch import FenceDecoder, Watch
from ._wire import Message, floats, new_request


class TreeSearches(TreeBase):
    """A part of `Tree`."""

    def nearest(self, queries: ArrayLike | None = None, k: int = 1, *, ids: ArrayLike | None = None,
                max_distance: float | None = None, epsilon: float = 0, where: Where | None = None,
                with_points: bool = False, with_tags: bool = False,
                min_version: int = 0) -> Nearest:
        """The k nearest points to each query, or to each stored point of `ids`, which is left out
        of its own answer."""
        return self._top_k("Nearest", queries, ids, k=checked_count(k), max_distance=max_distance,
                           epsilon=epsilon,
                           **self._scope(where, min_version, with_points, with_tags))

    def farthest(self, queries: ArrayLike | None = None, k: int = 1, *,
                 ids: ArrayLike | None = None, where: Where | None = None,
                 with_points: bool = False, with_tags: bool = False,
                 min_version: int = 0) -> Nearest:
        return self._top_k("Farthest", queries, ids, k=checked_count(k),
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
        for batch in batch_slices(len(rows), MAX_ROWS_PER_CALL, [rows]):
            try:
                calls[batch.start] = self._call(method, **{field: encode(rows[batch])}, **fields)
            except FarpointError as error:
                offset_error_row(batch.start, error)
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


def _query_numbers(calls: Mapping[int, list[Message]]) -> NDArray[np.int64]:
    return np.concatenate([first + counts((chunk.neighbors for chunk in chunks), "queries")
                           for first, chunks in calls.items()])
