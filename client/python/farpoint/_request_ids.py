"""The ids of writes that their caller gave none.

Each names a *slot* of this process and counts its uses. A server keeps only the latest reply of
each slot, so a process leaves as many as it has had writes under way at once, however many it
makes.
"""
import os

# By process, since a fork copies them: names, each with its last number. A list's pop and append
# need no lock.
_free: dict[int, list[tuple[str, int]]] = {}


class RequestId:
    """Holds its slot until it is collected. Keep it for as long as the write may be sent again."""

    def __init__(self) -> None:
        self._pool = _free.setdefault(os.getpid(), [])
        try:
            self._slot, last = self._pool.pop()
        except IndexError:
            self._slot, last = os.urandom(12).hex(), 0
        self._number = last + 1
        self.text = f"farpoint.slot/{self._slot}/{self._number}"

    def __del__(self) -> None:
        self._pool.append((self._slot, self._number))
