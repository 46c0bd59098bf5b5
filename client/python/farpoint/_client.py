"""The calls on a whole server."""
import os
from typing import Mapping, Sequence

from ._connection import Connection, Settings
from ._errors import AlreadyExistsError, invalid
from ._link import Tls
from ._results import TreeInfo, tree_info
from ._runtime import Asyncio, Runtime
from ._tree import AsyncTree
from ._wire import Message, enum_name, new_request

_METRIC_ALIASES = {"cosine": "angular", "tanimoto": "jaccard"}


class AsyncClient:
    """A connection to a server, or to any of its replicas. Threads, or under asyncio tasks, may
    share it. A pickled one, like its trees, has the API key, and connects anew.

    `servers` and `api_key` default to FARPOINT_SERVER and FARPOINT_API_KEY. A call keeps trying for
    `retry_for` seconds while the servers are unavailable or busy, or for `connect_for` until one
    first answers. A write is never applied twice. `timeout` bounds each call, and in `upsert` the
    wait for each batch.
    """

    _runtime: Runtime = Asyncio()

    def __init__(self, servers: str | Sequence[str] | None = None, *, api_key: str | None = None,
                 tls: Tls | None = None, timeout: float | None = None, retry_for: float = 30,
                 connect_for: float = 2):
        if servers is None:
            servers = os.environ.get("FARPOINT_SERVER", "127.0.0.1:7447")
        addresses = tuple(servers.split(",") if isinstance(servers, str) else servers)
        self._connection = Connection(self._runtime, Settings(
            addresses, api_key or os.environ.get("FARPOINT_API_KEY"), tls, timeout, retry_for,
            connect_for))

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._connection.close()

    async def is_serving(self) -> bool:
        return await self._connection.is_serving()

    async def create_tree(self, name: str, metric: str, dimension: int = 0, *, dtype: str = "",
                          ids: str = "uint", merge: str = "auto",
                          merge_constants: Mapping[str, float] | None = None,
                          exist_ok: bool = False) -> AsyncTree:
        """Creates an empty tree. `dtype` is "f64" by default, or "f32"; `ids` is "uint" or
        "string".

        With `exist_ok`, an existing tree of this name is returned if it has these settings. Its
        `merge_constants` are not compared.
        """
        request = new_request("CreateTree", tree=name, config={
            "dimension": dimension, "merge_constants": merge_constants})
        wanted = {"metric": _METRIC_ALIASES.get(metric, metric), "dtype": dtype,
                  "id_type": ids, "merge_strategy": merge}
        for field, word in wanted.items():
            _set_enum(request.config, field, word)
        try:
            [reply] = await self._connection.call("CreateTree", request)
            info = tree_info(reply.tree)
        except AlreadyExistsError:
            info = await self._describe(name, 0)
            asked = (wanted["metric"], dimension or info.dimension, dtype or info.dtype, ids, merge)
            found = (info.metric, info.dimension, info.dtype, info.id_type, info.merge)
            if not exist_ok or asked != found:
                raise
        return AsyncTree(self._connection, info)

    async def tree(self, name: str, *, min_version: int = 0) -> AsyncTree:
        return AsyncTree(self._connection, await self._describe(name, min_version))

    async def list_trees(self) -> list[TreeInfo]:
        trees: list[TreeInfo] = []
        token = ""
        while True:
            request = new_request("ListTrees", page_token=token)
            [page] = await self._connection.call("ListTrees", request)
            trees.extend(map(tree_info, page.trees))
            if not (token := page.next_page_token):
                return trees

    async def drop_tree(self, name: str) -> None:
        await self._connection.call("DeleteTree", new_request("DeleteTree", tree=name))

    async def backup(self) -> int:
        """Backs up all trees into the server's --backup-dir, and returns the backup's id."""
        [reply] = await self._connection.call("CreateBackup", new_request("CreateBackup"))
        return int(reply.backup_id)

    async def _describe(self, name: str, min_version: int) -> TreeInfo:
        request = new_request("GetTree", tree=name, min_version=min_version)
        [reply] = await self._connection.call("GetTree", request)
        return tree_info(reply.tree)


def _set_enum(message: Message, field: str, word: str) -> None:
    words = []
    for value in message.DESCRIPTOR.fields_by_name[field].enum_type.values:
        setattr(message, field, value.number)
        words.append(enum_name(message, field))
        if words[-1] == word:
            return
    raise invalid(f"the {field} is {word!r}; choose one of {', '.join(words[1:])}")
