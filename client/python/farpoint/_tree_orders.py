"""The calls that read the greedy order of a tree."""
from typing import Any, Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import column, counts
from ._errors import FailedPreconditionError
from ._filters import Where
from ._results import Assignment, Centers, Order
from ._tree_base import TreeBase, checked_count
from ._values import any_order
from ._watch import AsyncWatch, OrderDecoder
from ._wire import Message, floats, new_request

Progress = Callable[[int, float], object]


class TreeOrders(TreeBase):
    """A part of `Tree`."""

    async def prefix(self, k: int, *, start: int | str | None = None, seeds: ArrayLike = (),
                     seed_where: Where | None = None, seed_points: ArrayLike = (),
                     approximate: bool = False, where: Where | None = None,
                     with_points: bool = False, with_tags: bool = False, min_version: int = 0,
                     progress: Progress | None = None) -> Order:
        """The first k points of the greedy order: an evenly spread sample."""
        options = await self._options(start, seeds, seed_where, seed_points, approximate)
        scope = await self._scope(where, min_version, with_points, with_tags)
        chunks = await self._ordered("Prefix", options, progress, k=checked_count(k), **scope)
        return Order(**self._order(chunks, "order", with_points))

    async def net(self, radius: float, *, start: int | str | None = None, seeds: ArrayLike = (),
                  seed_where: Where | None = None, seed_points: ArrayLike = (),
                  approximate: bool = False, where: Where | None = None, with_points: bool = False,
                  with_tags: bool = False, min_version: int = 0,
                  progress: Progress | None = None) -> Order:
        """The shortest prefix that covers every point within `radius`."""
        options = await self._options(start, seeds, seed_where, seed_points, approximate)
        scope = await self._scope(where, min_version, with_points, with_tags)
        chunks = await self._ordered("Net", options, progress, radius=radius, **scope)
        return Order(**self._order(chunks, "order", with_points))

    async def kcenter(self, k: int, *, outliers: int = 0, sizes: bool = False,
                      start: int | str | None = None, seeds: ArrayLike = (),
                      seed_where: Where | None = None, seed_points: ArrayLike = (),
                      approximate: bool = False, where: Where | None = None,
                      with_points: bool = False, with_tags: bool = False, min_version: int = 0,
                      progress: Progress | None = None) -> Centers:
        """k centers that cover all points but `outliers` of them."""
        options = await self._options(start, seeds, seed_where, seed_points, approximate)
        scope = await self._scope(where, min_version, with_points, with_tags)
        chunks = await self._ordered("KCenter", options, progress, k=checked_count(k),
                                     outliers=checked_count(outliers), include_sizes=sizes, **scope)
        return self._centers(chunks, with_points)

    async def assign(self, k: int | None = None, *, outliers: int = 0,
                     start: int | str | None = None, seeds: ArrayLike = (),
                     seed_where: Where | None = None, seed_points: ArrayLike = (),
                     approximate: bool = False, where: Where | None = None,
                     with_points: bool = False, with_tags: bool = False,
                     min_version: int = 0) -> Assignment:
        """Each point's nearest among the seeds and the k centers that `kcenter` chooses."""
        options = await self._options(start, seeds, seed_where, seed_points, approximate)
        scope = await self._scope(where, min_version, with_points, with_tags)
        chunks = await self._ordered("Assign", options, None, k=k and checked_count(k),
                                     outliers=checked_count(outliers), **scope)
        return Assignment(version=chunks[-1].version, radius=chunks[-1].radius,
                          center_ids=self._codec.ids([chunk.center_ids for chunk in chunks]),
                          center_ranks=counts(chunks, "center_ranks"),
                          distances=floats(column(chunks, "distances")),
                          **self._codec.rows(chunks, with_points))

    async def coverage(self, k: int, *, start: int | str | None = None, seeds: ArrayLike = (),
                       seed_where: Where | None = None, seed_points: ArrayLike = (),
                       approximate: bool = False, where: Where | None = None, min_version: int = 0,
                       progress: Progress | None = None) -> NDArray[np.float64]:
        """The covering radius of 1, 2, ..., k centers."""
        options = await self._options(start, seeds, seed_where, seed_points, approximate)
        scope = await self._scope(where, min_version)
        chunks = await self._ordered("Coverage", options, progress, k=checked_count(k), **scope)
        return floats(column(chunks, "radii"))

    async def watch_prefix(self, /, k: int, **options: Any) -> AsyncWatch[Order]:
        """Follows `prefix`, and takes its options but `approximate` and `progress`."""
        return await self._watch_order("prefix", {"k": checked_count(k)}, **options)

    async def watch_net(self, /, radius: float, **options: Any) -> AsyncWatch[Order]:
        """The same for `net`."""
        return await self._watch_order("net", {"radius": radius}, **options)

    async def watch_kcenter(self, /, k: int, *, outliers: int = 0, sizes: bool = False,
                            **options: Any) -> AsyncWatch[Centers]:
        """The same for `kcenter`."""
        fields = {"k": checked_count(k), "outliers": checked_count(outliers),
                  "include_sizes": sizes}
        return await self._watch_order("kcenter", fields, **options)

    async def _watch_order(self, kind: str, fields: dict[str, Any], /, *,
                           start: int | str | None = None, seeds: ArrayLike = (),
                           seed_where: Where | None = None, seed_points: ArrayLike = (),
                           where: Where | None = None, with_points: bool = False,
                           with_tags: bool = False, min_version: int = 0) -> AsyncWatch[Any]:
        def decode(chunks: list[Message]) -> Order:
            return (self._centers(chunks, with_points) if kind == "kcenter"
                    else Order(**self._order(chunks, "order", with_points)))

        query = {"tree": self.name, **fields,
                 "options": await self._options(start, seeds, seed_where, seed_points, False),
                 **await self._scope(where, min_version, with_points, with_tags)}
        request = new_request("Watch", **{kind: query})
        return await AsyncWatch.begin(self._connection, request, OrderDecoder(kind, decode))

    async def _options(self, start: int | str | None, seeds: ArrayLike, seed_where: Where | None,
                       seed_points: ArrayLike, approximate: bool) -> dict[str, Any]:
        outside, _ = self._codec.check_points(seed_points)
        return {"start": None if start is None else self._codec.id_field(start),
                "seed_ids": self._codec.ids_field(self._codec.check_ids(any_order(seeds))),
                "seed_filter": await self._filter(seed_where),
                "seed_points": self._codec.points_field(outside) if len(outside) else None,
                "approximate": approximate}

    async def _ordered(self, method: str, options: dict[str, Any], progress: Progress | None,
                       **fields: Any) -> list[Message]:
        """Makes a call that reads the greedy order."""
        found, radius = 0, 0.0

        def on_chunk(chunks: list[Message]) -> None:
            nonlocal found, radius
            if options["seed_filter"] and not chunks[-1].HasField("matched_seed_count"):
                raise FailedPreconditionError("the server is too old to take seeds from a filter; "
                                              "upgrade it", "SERVER_TOO_OLD")
            if progress:
                if len(chunks) == 1:  # An attempt begins.
                    found, radius = 0, 0.0
                count, radius = _advance_of(chunks[-1], radius)
                found += count
                progress(found, radius)

        request = new_request(method, tree=self.name, **fields,
                              options={**options, "progressive": progress is not None})
        return await self._connection.call(method, request, on_chunk)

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
