"""What calls return. Ids are uint64, or Python strings in an array of objects."""
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._frames import frame_of, point_columns
from ._wire import Message, enum_name


@dataclass(frozen=True)
class TreeInfo:
    name: str
    metric: str
    dimension: int
    dtype: str
    id_type: str
    merge: str
    version: int
    point_count: int
    state: str
    segment_count: int
    guarantee: str
    memory_bytes: int
    tag_keys: tuple[str, ...]


def tree_info(tree: Message) -> TreeInfo:
    config = tree.config
    return TreeInfo(tree.name, enum_name(config, "metric"), config.dimension,
                    enum_name(config, "dtype"), enum_name(config, "id_type"),
                    enum_name(config, "merge_strategy"), tree.version, tree.point_count,
                    enum_name(tree, "state"), tree.segment_count, enum_name(tree, "guarantee"),
                    tree.memory_bytes, tuple(tree.tag_keys))


@dataclass(frozen=True)
class Written:
    version: int
    point_count: int  # In the tree, after the write.
    removed_count: int  # Points that were replaced or deleted.
    assigned_ids: NDArray[np.uint64] | None = None  # If the server chose them.
    kept: NDArray[np.bool_] | None = None  # With `min_separation`: for each row, whether it was.


@dataclass(frozen=True, eq=False)
class Updated:
    version: int
    point_count: int
    updated_count: int
    ids: NDArray[Any] | None  # Those of the given ids that were updated. None if none were given.


@dataclass(frozen=True, eq=False)
class Rows:
    """Stored points. `points` is None and `tags` is empty unless they were asked for."""

    version: int
    ids: NDArray[Any]
    points: NDArray[Any] | None
    tags: dict[str, NDArray[Any]]
    point_names: tuple[str, ...] = field(default=("point",), kw_only=True, repr=False)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each point. A tag is the column "tags.KEY"."""
        return frame_of(self._columns())

    def _columns(self) -> dict[str, Any]:
        return {**self._own_columns(), **point_columns(self.points, self.point_names),
                **{f"tags.{key}": values for key, values in self.tags.items()}}

    def _own_columns(self) -> dict[str, Any]:
        return {"id": self.ids}


@dataclass(frozen=True, eq=False)
class Stored(Rows):
    """The result of `get` or `scan`."""

    expiry_times: NDArray[np.float64]  # In seconds since 1970, or infinity.

    def _own_columns(self) -> dict[str, Any]:
        expires = bool(np.isfinite(self.expiry_times).any())
        return {"id": self.ids, **({"expiry_time": self.expiry_times} if expires else {})}


@dataclass(frozen=True, eq=False)
class Nearest(Rows):
    """The result of `nearest` or `farthest`: arrays with a row for each query and a column for each
    neighbor. For a single query, the arrays lack the first axis.

    There are k columns, or fewer if the tree has fewer points and there is no `max_distance`. Past
    a query's `counts`, distances are infinite, and ids are 2**64 - 1 or "". So index with
    `ids[found]`.
    """

    distances: NDArray[np.float64]
    counts: NDArray[np.int64]

    @property
    def found(self) -> NDArray[np.bool_]:
        """For each of `ids`, whether it is a point, and not padding."""
        return np.arange(self.ids.shape[-1]) < self.counts[..., None]

    def _columns(self) -> dict[str, Any]:
        found = self.found
        return Neighbors(self.version, self.ids[found],
                         None if self.points is None else self.points[found],
                         {key: values[found] for key, values in self.tags.items()},
                         np.nonzero(np.atleast_2d(found))[0], self.distances[found],
                         point_names=self.point_names)._columns()


@dataclass(frozen=True, eq=False)
class Neighbors(Rows):
    """The result of `within`: a row for each match, sorted by query, then distance, then id."""

    queries: NDArray[np.int64]
    distances: NDArray[np.float64]

    def _own_columns(self) -> dict[str, Any]:
        return {"query": self.queries, "id": self.ids, "distance": self.distances}


@dataclass(frozen=True, eq=False)
class Crossings:
    """A change of `watch_within`: the points that entered each fence, and those that left one."""

    version: int
    entered: Neighbors
    left_queries: NDArray[np.int64]
    left_ids: NDArray[Any]

    def to_pandas(self) -> Any:
        """A row for each point that left, and then for each that entered."""
        left = len(self.left_ids)
        frame = self.entered.to_pandas().reindex(range(-left, len(self.entered.ids)))
        frame["query"] = np.concatenate([self.left_queries, self.entered.queries])
        frame["id"] = np.concatenate([self.left_ids, self.entered.ids])
        frame.insert(0, "event", ["leave"] * left + ["enter"] * len(self.entered.ids))
        return frame.reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Order(Rows):
    """The start of the greedy order. `predecessor_ranks` is empty unless there are seeds."""

    insertion_distances: NDArray[np.float64]
    predecessors: NDArray[Any]
    predecessor_ranks: NDArray[np.int64]
    radius: float
    approximate: bool

    def _own_columns(self) -> dict[str, Any]:
        return {"id": self.ids, "insertion_distance": self.insertion_distances,
                "predecessor": self.predecessors}


@dataclass(frozen=True, eq=False)
class Centers(Order):
    lower_bound: float
    sizes: NDArray[np.int64]  # With sizes=True, the cluster sizes: seeds first, then centers.
    outliers: NDArray[Any]

    def _own_columns(self) -> dict[str, Any]:
        sizes = {"size": self.sizes[len(self.sizes) - len(self.ids):]} if len(self.sizes) else {}
        return {**super()._own_columns(), **sizes}


@dataclass(frozen=True, eq=False)
class Assignment(Rows):
    """Each point's nearest center. Ranks count through the seeds, and then the centers."""

    center_ids: NDArray[Any]
    center_ranks: NDArray[np.int64]
    distances: NDArray[np.float64]
    radius: float

    def _own_columns(self) -> dict[str, Any]:
        return {"id": self.ids, "center": self.center_ids, "center_rank": self.center_ranks,
                "distance": self.distances}


@dataclass(frozen=True)
class Hausdorff:
    """The Hausdorff distance, and the two points that are that far apart.

    `id` is the point of this tree that is farthest from the other tree, and `other_id` its nearest
    there. If `reversed`, `other_id` is the farthest point and `id` its nearest.
    """

    distance: float
    id: int | str | None
    other_id: int | str | None
    reversed: bool
    version: int
    other_version: int
