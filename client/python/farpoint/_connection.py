"""Calls to the servers, and the retry policy, which matches that of the C++ client."""
import itertools
import math
import random
import threading
import time
import uuid
import weakref
from typing import Any, Callable, Iterator, Sequence, TypeVar

import grpc

from . import _wire
from ._errors import (FailedPreconditionError, FarpointError, UnavailableError, from_rpc_error,
                      invalid)
from ._link import Link, Tls
from ._wire import Message

Result = TypeVar("Result")
Replies = Any  # A call of gRPC: an iterator of messages that can be cancelled.


class Connection:
    def __init__(self, servers: Sequence[str], api_key: str | None, tls: Tls | None,
                 timeout: float | None, retry_for: float, connect_for: float):
        if not servers:
            raise invalid("there is no server to call")
        self._servers = [Link.first(address, tls) for address in servers]
        self._metadata = [("authorization", f"Bearer {api_key}")] if api_key else []
        self._timeout = timeout
        self._retry_for = retry_for
        self._retry_budget = min(retry_for, connect_for)  # Until a server first answers.
        self._preferred = 0
        self._is_closed = False
        self._replaced: weakref.WeakSet[Any] = weakref.WeakSet()  # Channels with calls under way.
        self._lock = threading.Lock()  # Keeps close() from missing a channel.
        self._api_levels: dict[str, int] = {}  # What each server is known to have, at least.

    def close(self) -> None:
        self._is_closed = True
        with self._lock:
            for channel in [*(link.channel for link in self._servers), *self._replaced]:
                channel.close()

    def call(self, method: str, request: Message,
             watch: Callable[[Iterator[Message]], Iterator[Message]] = iter) -> list[Message]:
        """Makes a call, with retries, and returns the chunks of its reply. Those of each attempt
        pass through `watch` as they come. A write without a request id gets one, so that a retry
        never applies it twice."""
        if getattr(request, "request_id", None) == "":
            request.request_id = uuid.uuid4().hex

        def attempt(start: Callable[[Any], Replies]) -> list[Message]:
            chunks = start(request)
            try:
                return list(watch(chunks))
            finally:
                chunks.cancel()

        return self._retry(method, _wire.api_level_of(request), attempt, self._timeout)

    def open(self, method: str, request: Message,
             on_start: Callable[[Replies], None]) -> Iterator[Message]:
        """Starts a stream without a timeout, with retries until its first message has come. The
        iterator ends if the stream breaks in a way that another might not."""
        def attempt(start: Callable[[Any], Replies]) -> tuple[Message, Replies]:
            on_start(replies := start(request))
            return next(replies), replies

        first, rest = self._retry(method, _wire.api_level_of(request), attempt, None)
        address = self._servers[self._preferred].address
        yield first
        try:
            yield from rest
        except grpc.RpcError as failure:
            if not _is_transient(error := from_rpc_error(failure, address)):
                raise error from None

    def upload(self, count: int, batch_at: Callable[[int], Message], acks: list[Message],
               api_level: int) -> None:
        """Streams `count` batches, and appends the reply to each to `acks`.

        A retry asks `batch_at` for a batch again, and must get the same request id.
        """
        errors: list[Exception] = []

        def batches(first: int) -> Iterator[Message]:
            try:
                yield from map(batch_at, range(first, count))
            except Exception as error:  # Raised below, since gRPC's thread would swallow it.
                errors.append(error)

        def attempt(start: Callable[[Any], Replies]) -> None:
            replies = start(batches(len(acks)))
            try:
                for reply in replies:
                    acks.append(reply.ack)
            finally:
                replies.cancel()

        self._retry("StreamUpsertPoints", api_level, attempt, None, progress=acks.__len__)
        if errors:
            raise invalid(f"a batch cannot be sent: {errors[0]}") from errors[0]

    def is_serving(self) -> bool:
        serving = _wire.message_class("farpoint.wire.HealthCheckResponse")(status=1)
        failures = []
        for index, link in enumerate(self._servers):
            error = FarpointError("not serving")
            try:
                check = link.channel.unary_unary("/grpc.health.v1.Health/Check")
                if check(b"", timeout=self._timeout or 10) == serving.SerializeToString():
                    return True
            except grpc.RpcError as failure:
                failures.append(error := from_rpc_error(failure, link.address))
            self._replace(index, link, error)
        if len(failures) == len(self._servers):
            raise failures[-1]
        return False

    def _start(self, channel: Any, method: str, request: Any, deadline: float) -> Replies:
        descriptor = _wire.SERVICE.methods_by_name[method]
        # Reads every reply as a stream, since on the wire a unary reply is a stream of one.
        kind = channel.stream_stream if isinstance(request, Iterator) else channel.unary_stream
        stub = kind(f"/{_wire.SERVICE.full_name}/{method}", lambda each: each.SerializeToString(),
                    _wire.message_class(descriptor.output_type.full_name).FromString)
        timeout = None if deadline == math.inf else deadline - time.monotonic()
        return stub(request, timeout=timeout, metadata=self._metadata)

    def _require(self, address: str, channel: Any, api_level: int, deadline: float) -> None:
        """Raises an error unless the server has this level. It asks only until the answer is yes,
        and again after the server has been unreachable."""
        if api_level <= self._api_levels.get(address, 1):
            return
        try:
            [reply] = self._start(channel, "GetServer", _wire.new_request("GetServer"), deadline)
            self._api_levels[address] = reply.api_level
        except grpc.RpcError as failure:
            if failure.code() != grpc.StatusCode.UNIMPLEMENTED:
                raise
        if api_level > self._api_levels.get(address, 1):
            raise FailedPreconditionError(
                f"the server at {address} is too old for this request, which needs API level "
                f"{api_level}; upgrade it", "SERVER_TOO_OLD")

    def _retry(self, method: str, api_level: int,
               attempt: Callable[[Callable[[Any], Replies]], Result], timeout: float | None,
               progress: Callable[[], int] = int) -> Result:
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        failures, first_failure = 0, 0.0
        for turn in itertools.count(self._preferred):
            self._preferred = turn % len(self._servers)
            link = self._servers[turn % len(self._servers)]
            address, channel = link.address, link.channel
            before = progress()
            try:
                self._require(address, channel, api_level, deadline)
                result = attempt(lambda request: self._start(channel, method, request, deadline))
                self._retry_budget = self._retry_for
                return result
            except grpc.RpcError as failure:
                error = from_rpc_error(failure, address)
            if isinstance(error, UnavailableError):
                self._api_levels.pop(address, None)  # The next attempt may reach another server.
                self._replace(turn % len(self._servers), link, error)
            if error.reason or progress() > before:
                self._retry_budget = self._retry_for
            if progress() > before:
                failures = 0
            if failures == 0 or link.was_impatient(error):
                first_failure = time.monotonic()
            failures += 1
            rounds, untried = divmod(failures, len(self._servers))
            # Tries every server once, and then backs off exponentially, up to a second.
            pause = 0 if untried else min(0.025 * 2 ** min(rounds, 6), 1) * random.uniform(0.5, 1)
            limit = deadline if untried else min(deadline, first_failure + self._retry_budget)
            if not _is_transient(error) or time.monotonic() + pause >= limit:
                break
            self._wait(self._servers[(turn + 1) % len(self._servers)].channel, pause)
        raise error

    def _replace(self, index: int, failed: Link, error: FarpointError) -> None:
        """Moves on from a link, unless another call has. Its channel closes with its last call."""
        following = failed.after(error) if self._servers[index] is failed else failed
        with self._lock:
            if self._servers[index] is failed and not self._is_closed:
                self._replaced.add(failed.channel)
                self._servers[index] = following

    @staticmethod
    def _wait(channel: Any, seconds: float) -> None:
        """Sleeps for `seconds` with a health check pending, because a channel reconnects only
        while a call waits on it."""
        end = time.monotonic() + seconds
        if seconds > 0:
            check = channel.unary_unary("/grpc.health.v1.Health/Check")
            check.future(b"", timeout=seconds, wait_for_ready=True).exception()
        time.sleep(max(0, end - time.monotonic()))


def _is_transient(error: FarpointError) -> bool:
    return isinstance(error, UnavailableError) or error.metadata.get("limit") == "max-calls"
