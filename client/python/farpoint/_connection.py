"""Calls to the servers, and the retry policy, which matches that of the C++ client."""
import contextlib
import itertools
import math
import random
import threading
import time
import weakref
from dataclasses import dataclass
from typing import Any, Awaitable, Callable, Iterator, TypeVar

import grpc

from . import _fork, _wire
from ._errors import (DeadlineExceededError, FailedPreconditionError, FarpointError,
                      UnavailableError, invalid)
from ._link import Link, Tls
from ._request_ids import RequestId
from ._runtime import Runtime, Stream
from ._status import from_rpc_error
from ._wire import Message

Result = TypeVar("Result")


@dataclass(frozen=True)
class Settings:
    """The arguments of `Client`."""

    servers: tuple[str, ...]
    api_key: str | None
    tls: Tls | None
    timeout: float | None
    retry_for: float
    connect_for: float


class Connection:
    """A pickled or forked one connects anew."""

    def __init__(self, runtime: Runtime, settings: Settings):
        if not settings.servers:
            raise invalid("there is no server to call")
        self.runtime = runtime
        self._settings = settings
        key = settings.api_key
        self._metadata = (("authorization", f"Bearer {key}"),) if key else None
        self._retry_budget = min(settings.retry_for, settings.connect_for)  # Until one answers.
        self._preferred = 0
        self._is_closed = False
        self._api_levels: dict[str, int] = {}  # What each server is known to have, at least.
        self._connect()

    def __reduce__(self) -> tuple[Any, ...]:
        return Connection, (self.runtime, self._settings)

    async def close(self) -> None:
        with self._lock_in_this_process():
            self._is_closed = True
            channels = [*(link.opened for link in self._links if link.opened), *self._replaced]
            streams = list(self._streams)
        for stream in streams:
            stream.cancel()
        _fork.end_call(self)
        for channel in channels:
            await self.runtime.finish(channel.close())

    async def call(self, method: str, request: Message,
                   on_chunk: Callable[[list[Message]], None] | None = None) -> list[Message]:
        """Makes a call, with retries, and returns the chunks of its reply. After each, `on_chunk`
        gets those of the attempt so far. A write without a request id gets one, so that a retry
        never applies it twice."""
        if getattr(request, "request_id", None) == "":
            own_id = RequestId()
            request.request_id = own_id.text

        async def attempt(link: Link, deadline: float) -> list[Message]:
            call = self._start(link, method, request, deadline)
            if not _wire.METHODS[method].streams_replies:
                return [await self.runtime.finish(call)]
            stream, chunks = self.runtime.stream(call), []
            try:
                while (chunk := await stream.read()) is not None:
                    chunks.append(chunk)
                    if on_chunk:
                        on_chunk(chunks)
                return chunks
            finally:
                stream.cancel()

        return await self._retry(_wire.api_level_of(request), attempt, self._settings.timeout)

    async def open(self, method: str, request: Message,
                   on_start: Callable[[Stream], None]) -> Message | None:
        """Starts a stream without a timeout, and retries until it can return its first message."""
        async def attempt(link: Link, deadline: float) -> Message | None:
            stream = self.runtime.stream(self._start(link, method, request, deadline))
            with self._lock:
                self._streams.add(stream)
            on_start(stream)
            return await stream.read()

        return await self._retry(_wire.api_level_of(request), attempt, None)

    async def read_on(self, stream: Stream) -> Message | None:
        """The next message of such a stream. None if it broke in a way that another might not."""
        _fork.check()
        try:
            return await stream.read()
        except grpc.RpcError as failure:
            error = from_rpc_error(failure, self._links[self._preferred].address)
        if not _is_transient(error):
            raise error
        return None

    async def upload(self, count: int, batch_at: Callable[[int], Message], acks: list[Message],
                     api_level: int) -> None:
        """Streams `count` batches, and appends the reply to each to `acks`. The timeout begins anew
        with each reply.

        A retry asks `batch_at` for a batch again, and must get the same request id.
        """
        errors: list[Exception] = []
        timeout = None if self._settings.timeout == math.inf else self._settings.timeout
        attempts = itertools.count()

        def batches(first: int, end: int) -> Iterator[Message]:
            try:
                yield from map(batch_at, range(first, end))
            except Exception as error:  # Raised below, since gRPC would swallow it.
                errors.append(error)

        async def send(link: Link, end: int, patience: float | None) -> None:
            stream = self.runtime.stream(
                self._start(link, "StreamUpsertPoints", batches(len(acks), end), math.inf))
            try:
                while (reply := await stream.read(patience)) is not None:
                    acks.append(reply.ack)
                    patience = timeout
            except TimeoutError:
                raise DeadlineExceededError(f"the server at {link.address} has stored no batch for "
                                            f"{timeout} s") from None
            finally:
                stream.cancel()

        async def attempt(link: Link, deadline: float) -> None:
            # A batch that follows a refused one can hide the refusal, so a retry begins with one.
            if next(attempts) > 0 and len(acks) + 1 < count:
                await send(link, len(acks) + 1, _seconds_until(deadline))
                return await send(link, count, timeout)
            await send(link, count, _seconds_until(deadline))

        await self._retry(api_level, attempt, timeout, progress=acks.__len__)
        if errors:
            raise invalid(f"a batch cannot be sent: {errors[0]}") from errors[0]

    async def is_serving(self) -> bool:
        serving = _wire.message_class("farpoint.wire.HealthCheckResponse")(status=1)
        failures = []
        for index in range(len(self._links)):
            link, error = self._link_at(index), FarpointError("not serving")
            try:
                reply = await self._check_health(link, timeout=self._settings.timeout or 10)
                if reply == serving.SerializeToString():
                    return True
            except grpc.RpcError as failure:
                failures.append(error := from_rpc_error(failure, link.address))
            await self._replace(index, link, error)
        if len(failures) == len(self._links):
            raise failures[-1]
        return False

    def _connect(self) -> None:
        self._lock = threading.Lock()  # Keeps close() from missing a channel.
        self._replaced: weakref.WeakSet[Any] = weakref.WeakSet()  # Channels with calls under way.
        self._links = [Link.first(self.runtime.grpc, address, self._settings.tls)
                       for address in self._settings.servers]
        self._streams: weakref.WeakSet[Stream] = weakref.WeakSet()  # Those of open().
        self._generation = _fork.generation()

    def _lock_in_this_process(self) -> threading.Lock:
        if self._generation != _fork.generation():
            _fork.inherited.append(self._links)
            self._connect()
        return self._lock

    def _link_at(self, index: int) -> Link:
        _fork.check()
        with self._lock_in_this_process():
            if self._is_closed:
                raise invalid("the client is closed")
            if self.runtime.polls_while_idle:
                _fork.begin_call(self)
            return self._links[index].open()

    def _start(self, link: Link, method: str, request: Any, deadline: float) -> Any:
        return link.stub(method)(request, timeout=_seconds_until(deadline), metadata=self._metadata)

    async def _check_health(self, link: Link, **options: Any) -> Any:
        check = link.opened.unary_unary("/grpc.health.v1.Health/Check")
        _fork.begin_call(check)
        try:
            return await self.runtime.finish(check(b"", **options))
        finally:
            _fork.end_call(check)

    async def _require(self, link: Link, api_level: int, deadline: float) -> None:
        """Raises an error unless the server has this level."""
        try:
            call = self._start(link, "GetServer", _wire.new_request("GetServer"), deadline)
            self._api_levels[link.address] = (await self.runtime.finish(call)).api_level
        except grpc.RpcError as failure:
            if failure.code() != grpc.StatusCode.UNIMPLEMENTED:
                raise
        if api_level > self._api_levels.get(link.address, 1):
            raise FailedPreconditionError(
                f"the server at {link.address} is too old for this request, which needs API level "
                f"{api_level}; upgrade it", "SERVER_TOO_OLD")

    async def _retry(self, api_level: int, attempt: Callable[[Link, float], Awaitable[Result]],
                     timeout: float | None, progress: Callable[[], int] = int) -> Result:
        allowed = math.inf if timeout is None else timeout
        deadline = time.monotonic() + allowed
        failures, first_failure = 0, 0.0
        for turn in itertools.count(self._preferred):
            self._preferred = index = turn % len(self._links)
            before = progress()
            _fork.begin_call(attempt)
            try:
                link = self._link_at(index)
                if api_level > self._api_levels.get(link.address, 1):
                    await self._require(link, api_level, deadline)
                result = await attempt(link, deadline)
                self._retry_budget = self._settings.retry_for
                return result
            except grpc.RpcError as failure:
                error = from_rpc_error(failure, link.address)
            finally:
                _fork.end_call(attempt)
            if isinstance(error, UnavailableError):
                self._api_levels.pop(link.address, None)  # The next may reach another server.
                await self._replace(index, link, error)
            if error.reason or progress() > before:
                self._retry_budget = self._settings.retry_for
            if progress() > before:
                failures, deadline = 0, time.monotonic() + allowed
            if failures == 0 or link.was_impatient(error):
                first_failure = time.monotonic()
            failures += 1
            rounds, untried = divmod(failures, len(self._links))
            # Tries every server once, and then backs off exponentially, up to a second.
            pause = 0 if untried else min(0.025 * 2 ** min(rounds, 6), 1) * random.uniform(0.5, 1)
            limit = deadline if untried else min(deadline, first_failure + self._retry_budget)
            if not _is_transient(error) or time.monotonic() + pause >= limit:
                break
            if pause:
                await self._wait(self._link_at((turn + 1) % len(self._links)), pause)
        raise error

    async def _replace(self, index: int, failed: Link, error: FarpointError) -> None:
        """Moves on from a link, unless another call has. Its channel closes with its last call."""
        if self._links[index] is not failed:
            return
        following = await self.runtime.offload(lambda: failed.after(error))
        with self._lock:
            if self._links[index] is failed and not self._is_closed:
                self._replaced.add(failed.opened)
                self._links[index] = following

    async def _wait(self, link: Link, seconds: float) -> None:
        """Sleeps for `seconds` with a health check pending, because a channel reconnects only
        while a call waits on it."""
        end = time.monotonic() + seconds
        with contextlib.suppress(grpc.RpcError):
            await self._check_health(link, timeout=seconds, wait_for_ready=True)
        await self.runtime.sleep(max(0, end - time.monotonic()))


def _seconds_until(deadline: float) -> float | None:
    return None if deadline == math.inf else deadline - time.monotonic()


def _is_transient(error: FarpointError) -> bool:
    return isinstance(error, UnavailableError) or error.metadata.get("limit") == "max-calls"
