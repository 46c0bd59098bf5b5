"""Tells a forked process what it may do with gRPC."""
import contextlib
import math
import os
import threading
import time
import weakref

import grpc

from ._errors import FailedPreconditionError

_SETTLE_SECONDS = 0.1

_callers: weakref.WeakSet[object] = weakref.WeakSet()  # All that keep a thread inside gRPC.
_last_call_end = -math.inf
_generation = 0
_is_used = False
_is_broken: bool | None = False  # None until a forked process has found out.
# The parent's channels. Closing them, as their collection would, breaks them for the parent too.
inherited: list[object] = []


def generation() -> int:
    """Changes with each fork, after which channels must be made anew."""
    return _generation


def check() -> None:
    """Raises an error if calls to a server would hang."""
    global _is_broken, _is_used
    _is_used = True
    if _is_broken is None:
        _is_broken = _hangs()
    if _is_broken:
        raise FailedPreconditionError(
            "this process was forked from one that used gRPC, which has not survived that; start "
            'it with multiprocessing.get_context("spawn")', "FORKED")


def begin_call(caller: object) -> None:
    _callers.add(caller)


def end_call(caller: object) -> None:
    global _last_call_end
    _callers.discard(caller)
    _last_call_end = time.monotonic()


def _hangs() -> bool:
    """Newer versions of gRPC have threads of their own, without which no deadline passes."""
    def call() -> None:
        with contextlib.suppress(grpc.RpcError):
            channel.unary_unary("/none/None")(b"", timeout=0.02, wait_for_ready=True)

    channel = grpc.insecure_channel(f"unix:{os.devnull}")  # It is no socket, so the call waits.
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(5)
    return thread.is_alive()


def _before_fork() -> None:
    """gRPC 1.51 deadlocks in fork() if one of its threads is still finishing a call's work."""
    time.sleep(max(_last_call_end + _SETTLE_SECONDS - time.monotonic(), 0))


def _on_fork() -> None:
    global _generation, _is_broken
    _generation += 1
    _is_broken = True if _is_broken or _callers else None if _is_used else False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_on_fork)
