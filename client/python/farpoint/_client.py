"""The calls on a whole server."""
import os
from typing import Mapping, Sequence

from ._connection import Connection
from ._errors import AlreadyExistsError, invalid
from ._link import Tls
from ._results import TreeInfo, tree_info
from ._tree import Tree
from ._wire import Message, enum_name, new_request

_METRIC_ALIASES = {"cosine": "angular", "tanimoto": "jaccard"}


class Client:
    """A connection to a server, or to any of its replicas. Threads may share it.

    `servers` and `api_key` default to FARPOINT_SERVER and FARPOINT_API_KEY. A call keeps trying for
    `retry_for` seconds while the servers are unavailable or busy, or for `connect_for` until one
    first answers. A write is never applied twice. `timeout` bounds each call but `upsert`.
    """

    def __init__(self, servers: str | Sequence[str] | None = None, *, api_key: str | None = None,
                 tls: Tls | None = None, timeout: float | None = None, retry_for: float = 30,
                 connect_for: float = 2):
        if servers is None:
            servers = os.environ.get("FARPOINT_SERVER", "127.0.0.1:7447")
        self._connection = Connection(servers.split(",") if isinstance(servers, str) else servers,
                                      api_key or os.environ.get("FARPOINT_API_KEY"), tls, timeout,
                                      retry_for, connect_for)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def is_serving(self) -> bool:
        return self._connection.is_serving()

    def create_tree(self, name: str, metric: str, dimension: int = 0, *, dtype: str = "",
                    ids: str = "uint", merge: str = "auto",
                    merge_constants: Mapping[str, float] | None = None,
                    exist_ok: bool = False) -> Tree:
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
            info = tree_info(self._connection.call("CreateTree", request)[0].tree)
        except AlreadyExistsError:
            info = self._describe(name, 0)
            asked = (wanted["metric"], dimension or info.dimension, dtype or info.dtype, ids, merge)
            found = (info.metric, info.dimension, info.dtype, info.id_type, info.merge)
            if not exist_ok or asked != found:
                raise
        return Tree(self._connection, info)

    def tree(self, name: str, *, min_version: int = 0) -> Tree:
        return Tree(self._connection, self._describe(name, min_version))

    def list_trees(self) -> list[TreeInfo]:
        trees: list[TreeInfo] = []
        token = ""
        while True:
            [page] = self._connection.call("ListTrees", new_request("ListTrees", page_token=token))
            trees.extend(map(tree_info, page.trees))
            if not (token := page.next_page_token):
                return trees

    def drop_tree(self, name: str) -> None:
        self._connection.call("DeleteTree", new_request("DeleteTree", tree=name))

    def backup(self) -> int:
        """Backs up all trees into the server's --backup-dir, and returns the backup's id."""
        return int(self._connection.call("CreateBackup", new_request("CreateBackup"))[0].backup_id)

    def _describe(self, name: str, min_version: int) -> TreeInfo:
        request = new_request("GetTree", tree=name, min_version=min_version)
        return tree_info(self._connection.call("GetTree", request)[0].tree)


def _set_enum(message: Message, field: str, word: str) -> None:
    words = []
    for value in message.DESCRIPTOR.fields_by_name[field].enum_type.values:
        setattr(message, field, value.number)
        words.append(enum_name(message, field))
        if words[-1] == word:
            return
    raise invalid(f"the {field} is {word!r}; choose one of {', '.join(words[1:])}")
