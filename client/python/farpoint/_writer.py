"""The buffered writer: single points in, batches out."""
import collections
import time
from dataclasses import dataclass, field
from typing import Any, ContextManager, Mapping, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _fork
from ._columns import Codec
from ._connection import Connection
from ._errors import (FailedPreconditionError, FarpointError, InvalidArgumentError,
                      ResourceExhaustedError, invalid)
from ._request_ids import RequestId
from ._values import seconds_to_live, tag_text
from ._wire import new_request

_FULL_BATCH_BYTES = 2 << 20
# About what Python takes to hold a change or a tag, beside its data.
_OVERHEAD_BYTES = 200
_HOLD_SECONDS = 1


class _Change(NamedTuple):
    id: Any
    point: bytes | str | None  # None for a delete.
    tags: dict[str, str]
    size: int


@dataclass
class _Run:
    """Puts or deletes that make one request."""

    changes: list[_Change] = field(default_factory=list)
    request_id: RequestId = field(default_factory=RequestId)


@dataclass
class _Batch:
    """Changes that gathered together. The deletes are sent first."""

    deletes: list[_Change] = field(default_factory=list)
    puts: list[_Change] = field(default_factory=list)
    put_ids: set[Any] = field(default_factory=set)
    size: int = 0

    def takes(self, change: _Change) -> bool:
        return self.size < _FULL_BATCH_BYTES and not (
            change.point is None and change.id in self.put_ids)

    def add(self, change: _Change) -> None:
        self.size += change.size
        if change.point is None:
            self.deletes.append(change)
        else:
            self.puts.append(change)
            self.put_ids.add(change.id)


class AsyncWriter:
    """Takes single points from any number of threads or tasks, and writes them in batches.

    `Tree.writer` returns one. Whatever gathers while one batch is stored makes the next. Writes to
    one id take effect in the order of their calls, each once. Close it, or use it in a `with`
    statement: what it holds when the program ends is lost.

    An error is raised once, by the next call of any method, and a `put` or `delete` that raises has
    not taken its own point. After an InvalidArgumentError, the points of its `refused_ids` are
    dropped and all others are written. After any other, the writer still holds all that is not
    stored, and tries again. New points that a full server refuses do not hold up the moves,
    renewals and deletes of other ids.
    """

    def __init__(self, connection: Connection, tree: str, codec: Codec, max_bytes: int,
                 ttl: float | None):
        self.version = 0  # Of the tree, after the last batch that was stored.
        self._connection = connection
        self._tree = tree
        self._codec = codec
        self._max_bytes = max_bytes
        self._ttl = [] if ttl is None else [seconds_to_live([ttl]).tobytes()]
        self._generation = _fork.generation()
        self._changed = connection.runtime.monitor()
        self._lock = self._changed.lock  # Guards all below.
        self._waiting: collections.deque[_Batch] = collections.deque()
        self._held: dict[Any, _Change] = {}  # By id, the new points that there was no room for.
        self._held_until = 0.0
        self._size = 0  # Of all those, and of the batch being sent.
        self._begun = self._taken = self._finished = 0  # They count batches.
        self._stall: Exception | None = None  # Why the sender waits, until a caller has been told.
        self._refusal: InvalidArgumentError | None = None
        self._closed = False
        self._sender: object = None  # It runs only while there is work.

    async def __aenter__(self) -> "AsyncWriter":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def put(self, id: int | str, point: ArrayLike,
                  tags: Mapping[str, Any] | None = None) -> None:
        """Stores a point under `id`, in place of any point and tags that the id had. It waits
        while the buffer is full."""
        encoded = self._codec.encode_point(point)
        labels = {} if tags is None else dict(tags)
        size = len(encoded)
        for key, value in labels.items():
            if not isinstance(key, str):
                raise invalid(f"the key of a tag must be a string, not {key!r}")
            if type(value) is not str:
                labels[key] = value = tag_text(value, key)
            size += _OVERHEAD_BYTES + len(value)
        await self._add(self._codec.check_id(id), encoded, labels, size)

    async def delete(self, id: int | str) -> None:
        await self._add(self._codec.check_id(id), None, {}, 0)

    async def flush(self) -> int:
        """Waits until all that was put or deleted before the call is stored. Returns the version
        of the tree that has it."""
        with self._own_lock():
            wanted = self._begun
            while self._finished < wanted and not self._stall:
                await self._changed.wait()
            self._raise_error()
            return self.version

    async def close(self) -> None:
        """Takes no more points, and flushes. If that fails, it can be called again."""
        with self._own_lock():
            self._closed = True
            self._changed.notify_all()
        await self.flush()

    async def _add(self, id: Any, point: bytes | str | None, tags: dict[str, str],
                   size: int) -> None:
        size += _OVERHEAD_BYTES + (len(id) if isinstance(id, str) else 0)
        change = _Change(id, point, tags, size)
        with self._own_lock():
            while self._size + size > self._max_bytes and self._size and not (
                    self._stall or self._closed):
                await self._changed.wait()
            if self._closed:
                raise invalid("the writer is closed")
            self._raise_error()
            if not self._waiting or not self._waiting[-1].takes(change):
                self._begin_batch()
            self._waiting[-1].add(change)
            self._size += size

    def _own_lock(self) -> ContextManager[Any]:
        if self._generation != _fork.generation():
            raise FailedPreconditionError("a forked process needs a writer of its own", "FORKED")
        return self._lock

    def _begin_batch(self) -> None:
        if self._sender is None:
            self._sender = self._connection.runtime.spawn(self._send_all())
        self._waiting.append(_Batch())
        self._begun += 1
        self._changed.notify_all()

    def _raise_error(self) -> None:
        if stall := self._stall:
            self._stall = None
            self._changed.notify_all()
            raise stall
        if refusal := self._refusal:
            self._refusal = None
            raise refusal

    async def _send_all(self) -> None:
        while batch := await self._next_batch():
            runs = collections.deque(_Run(each) for each in (batch.deletes, batch.puts) if each)
            while runs:
                await self._send_first(runs)
            with self._lock:
                self._size -= batch.size
                if not self._held:
                    self._finished = self._taken
                self._changed.notify_all()

    async def _next_batch(self) -> _Batch | None:
        with self._lock:
            if not self._waiting and not self._closed and not self._held:
                await self._changed.wait(timeout=1)
            while self._held and not self._waiting:
                left = self._held_until - time.monotonic()
                if left <= 0 and not self._stall:
                    return self._take_held()
                await self._changed.wait(timeout=left if left > 0 else None)
            if not self._waiting:
                self._sender = None
                return None
            batch = self._waiting.popleft()
            self._taken += 1
            for change in batch.deletes + batch.puts if self._held else ():
                if replaced := self._held.pop(change.id, None):
                    self._size -= replaced.size
            return batch

    def _take_held(self) -> _Batch:
        batch = _Batch()
        while self._held and batch.size < _FULL_BATCH_BYTES:
            batch.add(self._held.pop(next(iter(self._held))))
        return batch

    async def _send_first(self, runs: collections.deque[_Run]) -> None:
        """Sends the first run, and removes it unless it is to be sent again."""
        try:
            self.version = await self._send(runs[0])
            runs.popleft()
        except InvalidArgumentError as error:
            changes = runs.popleft().changes
            if half := len(changes) // 2:
                # Nothing was stored. Halve the run, until the point at fault is alone.
                runs.extendleft([_Run(changes[half:]), _Run(changes[:half])])
            else:
                self._refuse(changes[0].id, error)
        except Exception as error:  # Whatever it is, a caller must learn of it.
            if isinstance(error, ResourceExhaustedError) and await self._hold_new(runs, error):
                return
            with self._lock:
                self._stall = error
                self._changed.notify_all()
                while self._stall:
                    await self._changed.wait()

    async def _hold_new(self, runs: collections.deque[_Run], error: FarpointError) -> bool:
        """Takes the points that the tree lacks out of the first run, if it has any."""
        changes = runs[0].changes
        if changes[0].point is None:
            return False
        try:
            chunks = await self._connection.call(
                "GetPoints", new_request("GetPoints", tree=self._tree, ids=self._ids_of(changes)))
        except FarpointError:
            return False
        stored = set(self._codec.ids([chunk.ids for chunk in chunks]).tolist())
        new = {change.id: change for change in changes if change.id not in stored}
        if not new:
            return False
        runs.popleft()
        if stored:
            runs.appendleft(_Run([change for change in changes if change.id in stored]))
        with self._lock:
            self._size += sum(change.size for change in new.values())
            self._size -= sum(self._held[id].size for id in new.keys() & self._held.keys())
            self._held |= new
            self._held_until = time.monotonic() + _HOLD_SECONDS
            self._stall = error
            self._changed.notify_all()
        return True

    def _ids_of(self, changes: list[_Change]) -> dict[str, Any]:
        ids = [change.id for change in changes]
        kind = object if isinstance(ids[0], str) else np.uint64
        return self._codec.ids_field(np.array(ids, kind))

    def _refuse(self, id: Any, cause: InvalidArgumentError) -> None:
        with self._lock:
            if self._refusal is None:
                self._refusal = InvalidArgumentError(f"the id {id!r}: {cause}", cause.reason,
                                                     cause.metadata)
            self._refusal.refused_ids.append(id)

    async def _send(self, run: _Run) -> int:
        _, points, tags, _ = zip(*run.changes)
        method, fields = "DeletePoints", {}
        if points[0] is not None:
            method, fields = "UpsertPoints", {
                "points": self._codec.encoded_points_field(points), "ttl_seconds": self._ttl,
                "tags": [{"key": key, "values": [own.get(key, "") for own in tags]}
                         for key in sorted(set().union(*tags))]}
        request = new_request(method, tree=self._tree, request_id=run.request_id.text,
                              ids=self._ids_of(run.changes), **fields)
        [reply] = await self._connection.call(method, request)
        return int(reply.version)
