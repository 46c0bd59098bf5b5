"""What all calls on one tree share."""
from typing import Any, Awaitable

from numpy.typing import ArrayLike

from ._columns import Codec, batch_slices
from ._connection import Connection
from ._errors import FarpointError, invalid, warn
from ._filters import Where, filter_of
from ._results import TreeInfo
from ._values import any_order
from ._wire import Message, new_request

MAX_ROWS_PER_CALL = 500_000


class TreeBase:
    """Reaches one tree, and converts its points and ids."""

    def __init__(self, connection: Connection, info: TreeInfo):
        self.name = info.name
        self._connection = connection
        self._codec = Codec(info)
        self._known_keys = set(info.tag_keys)
        self._warned_keys: set[str] = set()

    def _call(self, method: str, **fields: Any) -> Awaitable[list[Message]]:
        return self._connection.call(method, new_request(method, tree=self.name, **fields))

    async def _for_ids(self, method: str, ids: ArrayLike, **fields: Any) -> list[Message]:
        names = self._codec.check_ids(any_order(ids))
        chunks = []
        for batch in batch_slices(len(names), MAX_ROWS_PER_CALL, [names]):
            chunks += await self._call(method, ids=self._codec.ids_field(names[batch]), **fields)
        return chunks

    async def _scope(self, where: Where | None, min_version: int,
                     *includes: bool) -> dict[str, Any]:
        """The fields that queries share. `includes` is with_points and with_tags, or empty."""
        return {"filter": await self._filter(where, min_version), "min_version": min_version,
                **dict(zip(("include_points", "include_tags"), includes))}

    async def _filter(self, where: Where | None, min_version: int = 0) -> dict[str, Any] | None:
        """It warns, once, of each key that no point has."""
        if where is None:
            return None
        made = filter_of(where, self._codec)
        keys = {each["key"] for each in made["conditions"] if "key" in each} - self._warned_keys
        if not keys <= self._known_keys:
            [reply] = await self._call("GetTree", min_version=min_version)
            self._known_keys = set(reply.tree.tag_keys)
        for key in keys - self._known_keys:
            self._warned_keys.add(key)
            warn(f"no point of {self.name!r} has the tag {key!r}; its tags are "
                 f"{sorted(self._known_keys)}")
        return made


def checked_count(number: int) -> int:
    if number < 0:
        raise invalid(f"a count cannot be {number}")
    return min(number, 2**32 - 1)


def offset_error_row(first: int, error: FarpointError) -> None:
    """Adds `first` to the row that an error names, to make it an index into the caller's array
    rather than into one batch."""
    if first > 0 and (row := error.metadata.get("row")):
        error.metadata["row"] = str(first + int(row))
        error.args = (str(error).replace(f"row {row}", f"row {error.metadata['row']}", 1),)
