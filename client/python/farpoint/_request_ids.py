"""The ids of writes that their caller gave none.

Each names a *slot* of this process and counts its uses. A server keeps only the latest reply of each
slot, so a process leaves as many as it has had writes under way at once, however many it makes.
"""
import os

# Names, each with its last number. A list's pop and append need no lock.
_free: list[tuple[str, int]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free.clear)


class RequestId:
    """Holds its slot until it is collected. Keep it for as long as the write may be sent again."""

    def __init__(self) -> None:
        try:
            self._slot, last = _free.pop()
        except IndexError:
            self._slot, last = os.urandom(12).hex(), 0
        self._number = last + 1
        self._process = os.getpid()
        self.text = f"farpoint.slot/{self._slot}/{self._number}"

    def __del__(self) -> None:
        if os.getpid() == self._process:
            _free.append((self._slot, self._number))
