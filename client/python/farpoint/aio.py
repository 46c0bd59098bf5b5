"""The client for asyncio. It has the methods of `farpoint`'s, as coroutines, and shares its
results, filters and errors. Use a client on one event loop."""
from ._client import AsyncClient as Client
from ._tree import AsyncTree as Tree
from ._watch import AsyncWatch as Watch
from ._writer import AsyncWriter as Writer

__all__ = ["Client", "Tree", "Watch", "Writer"]
