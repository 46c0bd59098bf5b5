"""A tree, and the calls on it as a whole."""
from typing import Protocol, Sequence, cast

import numpy as np
from numpy.typing import ArrayLike

from ._filters import Where
from ._results import Hausdorff, Stored, TreeInfo, Written, tree_info
from ._tree_orders import TreeOrders
from ._tree_searches import TreeSearches
from ._tree_writes import TreeWrites
from ._wire import Message, floats


class Named(Protocol):
    """A tree of either client."""

    name: str


class AsyncTree(TreeWrites, TreeSearches, TreeOrders):
    """A named tree on a server. `Client.create_tree` and `Client.tree` return one.

    Points are an array, a tensor or a DataFrame with a row for each, or strings in a levenshtein
    tree. In a haversine tree, the names of columns tell latitude from longitude.

    Queries take `where`, such as {"country": ["FR", "DE"], "seats": Range(at_least=2)}, a `Not` in
    place of a value, a `Box`, a `Ball`, an `Exclude`, or a list of those. They also take
    `min_version`, which a replica awaits.

    Those that read the greedy order start at the id `start`, or go on from `seeds` (ids),
    `seed_where` (a filter) and `seed_points`. About ten times a second, and at the end, they call
    `progress` with the number of points found and their covering radius; with outliers, only at the
    end. An exception from it ends the call.
    """

    def __repr__(self) -> str:
        return f"farpoint.aio.Tree({self.name!r})"

    async def info(self, *, min_version: int = 0) -> TreeInfo:
        return tree_info((await self._call("GetTree", min_version=min_version))[0].tree)

    async def compact(self) -> TreeInfo:
        return tree_info((await self._call("CompactTree"))[0].tree)

    async def verify(self) -> TreeInfo:
        """Audits the tree, and raises DataLossError if it is damaged."""
        return tree_info((await self._call("VerifyTree"))[0].tree)

    async def merge_from(self, source: Named) -> Written:
        """Adds the points of `source`, which is unchanged. They replace points with the same id."""
        [reply] = await self._call("MergeTrees", source_tree=source.name)
        return Written(reply.version, reply.point_count, reply.replaced_count)

    async def get(self, ids: ArrayLike, *, min_version: int = 0) -> Stored:
        """The points and tags of those ids that the tree holds."""
        chunks = await self._for_ids("GetPoints", ids, include_tags=True, min_version=min_version)
        return self._stored(chunks)

    async def scan(self, *, where: Where | None = None, min_version: int = 0) -> Stored:
        """All points of one version, with their tags, by id."""
        scope = await self._scope(where, min_version)
        return self._stored(await self._call("ScanPoints", include_tags=True, **scope))

    async def hausdorff(self, other: Named, *, directed: bool = False, epsilon: float = 0,
                        where: Where | None = None, other_where: Where | None = None,
                        min_version: int = 0, other_min_version: int = 0) -> Hausdorff:
        """The greatest distance from a point of either tree to its nearest in the other. If
        `directed`, it is measured only from the points of this tree."""
        other_tree = cast(AsyncTree, getattr(other, "_inner", other))
        [reply] = await self._call(
            "Hausdorff", other_tree=other.name, directed=directed, epsilon=epsilon,
            other_filter=await other_tree._filter(other_where, other_min_version),
            other_min_version=other_min_version, **await self._scope(where, min_version))
        ends = [next((value for _, value in end.ListFields()), None)
                for end in (reply.id, reply.other_id)]
        return Hausdorff(reply.distance, ends[0], ends[1], reply.reversed, reply.version,
                         reply.other_version)

    def _stored(self, chunks: Sequence[Message]) -> Stored:
        times = [floats(chunk.expiry_times) if chunk.expiry_times
                 else np.full(len(self._codec.ids([chunk.ids])), np.inf) for chunk in chunks]
        return Stored(chunks[-1].version, expiry_times=np.concatenate(times),
                      **self._codec.rows(chunks, True))
