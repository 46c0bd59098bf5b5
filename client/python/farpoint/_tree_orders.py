"""The calls that read the greedy order of a tree."""
from typing import Any, Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import column, counts
from ._errors import FailedPreconditionError
from ._filters import Where, filter_of
from ._results import Assignment, Centers, Order
from ._tree_base import TreeBase, checked_count
from ._watch import OrderDecoder, Watch
from ._wire import Message, floats, new_request

Progress = Callable[[int, float], object]


class TreeOrders(TreeBase):
    """A part of `Tree`."""

    def prefix(self, k: int, *, start: int | str | None = None, seeds: ArrayLike = (),
               seed_where: Where | None = None, seed_points: ArrayLike = (),
               approximate: bool = False, where: Where | None = None, with_points: bool = False,
               with_tags: bool = False, min_version: int = 0,
               progress: Progress | None = None) -> Order:
        """The first k points of the greedy order: an evenly spread sample."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Prefix", options, progress, k=checked_count(k),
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
        chunks = self._ordered("KCenter", options, progress, k=checked_count(k),
                               outliers=checked_count(outliers), include_sizes=sizes,
                               **self._scope(where, min_version, with_points, with_tags))
        return self._centers(chunks, with_points)

    def assign(self, k: int | None = None, *, outliers: int = 0, start: int | str | None = None,
               seeds: ArrayLike = (), seed_where: Where | None = None, seed_points: ArrayLike = (),
               approximate: bool = False, where: Where | None = None, with_points: bool = False,
               with_tags: bool = False, min_version: int = 0) -> Assignment:
        """Each point's nearest among the seeds and the k centers that `kcenter` chooses."""
        options = self._options(start, seeds, seed_where, seed_points, approximate)
        chunks = self._ordered("Assign", options, None, k=k and checked_count(k),
                               outliers=checked_count(outliers),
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
        chunks = self._ordered("Coverage", options, progress, k=checked_count(k),
                               **self._scope(where, min_version))
        return floats(column(chunks, "radii"))

    def watch_prefix(self, k: int, **options: Any) -> Watch[Order]:
        """Follows `prefix`, and takes its options but `approximate` and `progress`."""
        return self._watch_order("prefix", {"k": checked_count(k)}, **options)

    def watch_net(self, radius: float, **options: Any) -> Watch[Order]:
        """The same for `net`."""
        return self._watch_order("net", {"radius": radius}, **options)

    def watch_kcenter(self, k: int, *, outliers: int = 0, sizes: bool = False,
                      **options: Any) -> Watch[Centers]:
        """The same for `kcenter`."""
        fields = {"k": checked_count(k), "outliers": checked_count(outliers),
                  "include_sizes": sizes}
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

    def _centers(self, chunks: Sequence[Message], with_points: bool) -> Centers:
        return Centers(lower_bound=chunks[-1].lower_bound, sizes=counts(chunks, "cluster_sizes"),
                       outliers=self._codec.ids([chunk.outlier_ids for chunk in chunks]),
                       **self._order(chunks, "centers", with_points))


def _advance_of(chunk: Message, radius: float) -> tuple[int, float]:
    """How many points a chunk adds to an order that has this covering radius, and the new one."""
    if hasattr(chunk, "radii"):
        radii = floats(chunk.radii)
        return len(radii), float(radii[-1]) if len(radii) else radius
    order = chunk.centers if hasattr(chunk, "centers") else chunk.order
    return len(floats(order.insertion_distances)), chunk.radius
