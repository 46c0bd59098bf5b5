"""The two ways in which the client waits: by blocking its thread, or on asyncio's loop.

All calls are written once, as coroutines that wait only through a `Runtime`. Under `Blocking` they
never suspend, so `run` needs no event loop to finish them.
"""
import asyncio
import contextlib
import threading
import time
from typing import Any, Callable, ContextManager, Coroutine, Protocol, TypeVar

import grpc

from ._errors import FarpointError
from ._wire import Message

Result = TypeVar("Result")


class Stream(Protocol):
    """The replies of a call."""

    async def read(self, timeout: float | None = None) -> Message | None:
        """The next one, or None at the end. It raises gRPC's error, or TimeoutError."""

    def cancel(self) -> None: ...


class Monitor(Protocol):
    """A lock, and the condition that what it guards has changed."""

    lock: ContextManager[Any]

    async def wait(self, timeout: float | None = None) -> None: ...

    def notify_all(self) -> None: ...


class Runtime(Protocol):
    grpc: Any  # The module that makes its channels.
    polls_while_idle: bool  # Whether an open channel keeps a thread inside gRPC.

    async def finish(self, outcome: Any) -> Any:
        """Waits for what a unary stub or a channel's close() has returned."""

    def stream(self, call: Any) -> Stream: ...

    async def sleep(self, seconds: float) -> None: ...

    async def offload(self, work: Callable[[], Result]) -> Result:
        """Runs work that may block."""

    def spawn(self, work: Coroutine[Any, Any, None]) -> object:
        """Starts work in the background. Keep what it returns for as long as that runs."""

    def monitor(self) -> Monitor: ...


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Finishes a coroutine of the `Blocking` runtime."""
    try:
        work.send(None)
    except StopIteration as end:
        result: Result = end.value
        return result
    raise AssertionError("a blocking call has suspended")


class _BlockingStream:
    def __init__(self, call: Any):
        self._call = call

    async def read(self, timeout: float | None = None) -> Message | None:
        if timeout is None:
            return next(self._call, None)
        timer = threading.Timer(timeout, self.cancel)
        end = time.monotonic() + timeout
        timer.start()
        try:
            return next(self._call, None)
        except grpc.RpcError:
            if time.monotonic() >= end:
                raise TimeoutError from None
            raise
        finally:
            timer.cancel()

    def cancel(self) -> None:
        self._call.cancel()


class _BlockingMonitor:
    def __init__(self) -> None:
        lock = threading.Lock()
        self.lock: ContextManager[Any] = lock
        self._changed = threading.Condition(lock)

    async def wait(self, timeout: float | None = None) -> None:
        self._changed.wait(timeout)

    def notify_all(self) -> None:
        self._changed.notify_all()


class Blocking:
    grpc: Any = grpc
    polls_while_idle = False

    async def finish(self, outcome: Any) -> Any:
        return outcome

    def stream(self, call: Any) -> Stream:
        return _BlockingStream(call)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def offload(self, work: Callable[[], Result]) -> Result:
        return work()

    def spawn(self, work: Coroutine[Any, Any, None]) -> object:
        thread = threading.Thread(target=run, args=[work], name="farpoint-writer", daemon=True)
        thread.start()
        return thread

    def monitor(self) -> Monitor:
        return _BlockingMonitor()


def _fail_if_only_the_call_is_cancelled(presumed: bool) -> None:
    """gRPC raises CancelledError for that too, which must not end the caller's task. Before Python
    3.11, a task cannot tell."""
    cancelling = getattr(asyncio.current_task(), "cancelling", None)
    if not cancelling() if cancelling else presumed:
        raise FarpointError("the call was cancelled") from None


class _AsyncioStream:
    def __init__(self, call: Any):
        self._call = call
        self._is_cancelled = False

    async def read(self, timeout: float | None = None) -> Message | None:
        try:
            message = await asyncio.wait_for(self._call.read(), timeout)
        except asyncio.TimeoutError:
            raise TimeoutError from None
        except asyncio.CancelledError:
            _fail_if_only_the_call_is_cancelled(presumed=self._is_cancelled)
            raise
        return None if message is grpc.aio.EOF else message

    def cancel(self) -> None:
        self._is_cancelled = True
        self._call.cancel()


class _AsyncioMonitor:
    def __init__(self) -> None:
        self.lock: ContextManager[Any] = contextlib.nullcontext()  # Tasks switch only as they wait.
        self._changed = asyncio.Event()

    async def wait(self, timeout: float | None = None) -> None:
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(self._changed.wait(), timeout)

    def notify_all(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


class Asyncio:
    grpc: Any = grpc.aio
    polls_while_idle = True

    async def finish(self, outcome: Any) -> Any:
        try:
            return await outcome
        except asyncio.CancelledError:
            _fail_if_only_the_call_is_cancelled(presumed=False)
            raise

    def stream(self, call: Any) -> Stream:
        return _AsyncioStream(call)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def offload(self, work: Callable[[], Result]) -> Result:
        return await asyncio.to_thread(work)

    def spawn(self, work: Coroutine[Any, Any, None]) -> object:
        return asyncio.create_task(work)

    def monitor(self) -> Monitor:
        return _AsyncioMonitor()
