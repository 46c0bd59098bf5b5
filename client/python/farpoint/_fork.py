"""Tells a forked process what it may do with gRPC."""
import os
import weakref

from ._errors import FailedPreconditionError

_callers: weakref.WeakSet[object] = weakref.WeakSet()  # All that keep a thread inside gRPC.
_generation = 0
_is_broken = False
# The parent's channels. Closing them, as their collection would, breaks them for the parent too.
inherited: list[object] = []


def generation() -> int:
    """Changes with each fork, after which channels must be made anew."""
    return _generation


def check() -> None:
    if _is_broken:
        raise FailedPreconditionError(
            "this process was forked during a call, a watch or an asyncio client, which gRPC "
            'does not survive; start it with multiprocessing.get_context("spawn")', "FORKED")


def begin_call(caller: object) -> None:
    check()
    _callers.add(caller)


def end_call(caller: object) -> None:
    _callers.discard(caller)


def _on_fork() -> None:
    global _generation, _is_broken
    _generation += 1
    _is_broken = _is_broken or bool(_callers)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_on_fork)
