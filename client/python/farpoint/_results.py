"""What calls return. Ids are uint64, or Python strings in an array of objects."""
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


@dataclass(frozen=True, eq=False)
class Stored(Rows):
    """The result of `get` or `scan`."""

    expiry_times: NDArray[np.float64]  # In seconds since 1970, or infinity.


@dataclass(frozen=True, eq=False)
class Nearest(Rows):
    """The result of `nearest` or `farthest`: arrays with a row for each query and a column for each
    neighbor. For a single query, the arrays lack the first axis.

    There are k columns, or fewer if the tree has fewer points and there is no `max_distance`. Past
    a query's `counts`, distances are infinite, and ids are 2**64 - 1 or "".
    """

    distances: NDArray[np.float64]
    counts: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Neighbors(Rows):
    """The result of `within`: a row for each match, sorted by query, then distance, then id."""

    queries: NDArray[np.int64]
    distances: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Crossings:
    """A change of `watch_within`: the points that entered each fence, and those that left one."""

    version: int
    entered: Neighbors
    left_queries: NDArray[np.int64]
    left_ids: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Order(Rows):
    """The start of the greedy order. `predecessor_ranks` is empty unless there are seeds."""

    insertion_distances: NDArray[np.float64]
    predecessors: NDArray[Any]
    predecessor_ranks: NDArray[np.int64]
    radius: float
    approximate: bool


@dataclass(frozen=True, eq=False)
class Centers(Order):
    lower_bound: float
    sizes: NDArray[np.int64]  # With sizes=True, the cluster sizes: seeds first, then centers.
    outliers: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Assignment(Rows):
    """Each point's nearest center. Ranks count through the seeds, and then the centers."""

    center_ids: NDArray[Any]
    center_ranks: NDArray[np.int64]
    distances: NDArray[np.float64]
    radius: float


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
