"""The client for threads: each method finishes the coroutine of the same name."""
import functools
from typing import Any, Callable, Concatenate, Coroutine, Generic, ParamSpec, Sequence, TypeVar

from ._client import AsyncClient
from ._link import Tls
from ._results import Centers, Crossings, Order
from ._runtime import Blocking, run
from ._tree import AsyncTree
from ._watch import AsyncWatch, Change
from ._writer import AsyncWriter

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Wrapper = TypeVar("Wrapper")


def _blocking(method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Result]]
              ) -> Callable[Concatenate[Any, Arguments], Result]:
    @functools.wraps(method)
    def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return run(method(self._inner, *args, **kwargs))

    return call


def _wrapping(method: Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Any]],
              wrap: Callable[[Any], Wrapper]) -> Callable[Concatenate[Any, Arguments], Wrapper]:
    """The same for a method that returns an object with coroutines of its own."""
    @functools.wraps(method)
    def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Wrapper:
        return wrap(run(method(self._inner, *args, **kwargs)))

    return call


class Watch(Generic[Change]):
    __doc__ = AsyncWatch.__doc__

    def __init__(self, inner: AsyncWatch[Change]):
        self._inner = inner

    def __enter__(self) -> "Watch[Change]":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> "Watch[Change]":
        return self

    def __next__(self) -> Change:
        try:
            return run(self._inner.__anext__())
        except StopAsyncIteration:
            raise StopIteration from None

    def close(self) -> None:
        self._inner.close()


class Writer:
    __doc__ = AsyncWriter.__doc__

    def __init__(self, inner: AsyncWriter):
        self._inner = inner

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def version(self) -> int:
        return self._inner.version

    put = _blocking(AsyncWriter.put)
    delete = _blocking(AsyncWriter.delete)
    flush = _blocking(AsyncWriter.flush)
    close = _blocking(AsyncWriter.close)


class Tree:
    __doc__ = AsyncTree.__doc__

    def __init__(self, inner: AsyncTree):
        self._inner = inner
        self.name = inner.name

    def __repr__(self) -> str:
        return f"farpoint.Tree({self.name!r})"

    def writer(self, *, max_bytes: int = 16 << 20, ttl: float | None = None) -> Writer:
        """A buffered writer, for points that come one at a time. It holds about `max_bytes`. Each
        point expires `ttl` seconds after it is stored."""
        return Writer(self._inner.writer(max_bytes=max_bytes, ttl=ttl))

    info = _blocking(AsyncTree.info)
    compact = _blocking(AsyncTree.compact)
    verify = _blocking(AsyncTree.verify)
    merge_from = _blocking(AsyncTree.merge_from)
    get = _blocking(AsyncTree.get)
    scan = _blocking(AsyncTree.scan)
    hausdorff = _blocking(AsyncTree.hausdorff)
    upsert = _blocking(AsyncTree.upsert)
    update = _blocking(AsyncTree.update)
    delete = _blocking(AsyncTree.delete)
    nearest = _blocking(AsyncTree.nearest)
    farthest = _blocking(AsyncTree.farthest)
    within = _blocking(AsyncTree.within)
    count_within = _blocking(AsyncTree.count_within)
    prefix = _blocking(AsyncTree.prefix)
    net = _blocking(AsyncTree.net)
    kcenter = _blocking(AsyncTree.kcenter)
    assign = _blocking(AsyncTree.assign)
    coverage = _blocking(AsyncTree.coverage)
    watch_within = _wrapping(AsyncTree.watch_within, Watch[Crossings])
    watch_prefix = _wrapping(AsyncTree.watch_prefix, Watch[Order])
    watch_net = _wrapping(AsyncTree.watch_net, Watch[Order])
    watch_kcenter = _wrapping(AsyncTree.watch_kcenter, Watch[Centers])


class _BlockingCalls(AsyncClient):
    _runtime = Blocking()


class Client:
    __doc__ = AsyncClient.__doc__

    def __init__(self, servers: str | Sequence[str] | None = None, *, api_key: str | None = None,
                 tls: Tls | None = None, timeout: float | None = None, retry_for: float = 30,
                 connect_for: float = 2):
        self._inner = _BlockingCalls(servers, api_key=api_key, tls=tls, timeout=timeout,
                                     retry_for=retry_for, connect_for=connect_for)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _blocking(AsyncClient.close)
    is_serving = _blocking(AsyncClient.is_serving)
    create_tree = _wrapping(AsyncClient.create_tree, Tree)
    tree = _wrapping(AsyncClient.tree, Tree)
    list_trees = _blocking(AsyncClient.list_trees)
    drop_tree = _blocking(AsyncClient.drop_tree)
    backup = _blocking(AsyncClient.backup)
