"""A channel to one server, and the one that takes its place after a failure. It matches the C++
client's."""
import functools
import re
import socket
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import grpc

from . import _wire
from ._errors import FarpointError, invalid

_LEAST_PATIENCE_MS = 5000
_MOST_PATIENCE_MS = 64 * _LEAST_PATIENCE_MS


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files. Without `ca`, the usual authorities are trusted."""

    ca: str | PathLike[str] | None = None
    certificate: str | PathLike[str] | None = None
    key: str | PathLike[str] | None = None


class Link:
    """Its `turn` 0 leaves a name to gRPC, and the next ones take the name's addresses in order. Its
    patience is with a ping. Its channel is made only when a call needs it, and so on that call's
    event loop."""

    def __init__(self, module: Any, address: str, credentials: Any, turn: int, patience_ms: int):
        self.address = address
        self.opened: Any = None  # The channel.
        self._module = module  # grpc, or grpc.aio.
        self._stubs: dict[str, Any] = {}
        self._credentials = credentials
        self._turn = turn
        self._patience_ms = patience_ms
        target, options = address, _options_for(address, patience_ms)
        targets = _targets_of(address) if turn else []
        if len(targets) > 1 and (index := turn % (len(targets) + 1)):
            target = targets[index - 1]
            # The authority is what TLS checks.
            options.update({"grpc.default_authority": address, "grpc.enable_http_proxy": 0})
        self._target, self._options = target, list(options.items())

    @classmethod
    def first(cls, module: Any, address: str, tls: Tls | None) -> "Link":
        if ":" not in address or address.startswith(("http://", "https://")):
            raise invalid(f"the server {address!r} is not HOST:PORT, such as 127.0.0.1:7447")
        return cls(module, address, tls and _credentials_of(tls), 0, _LEAST_PATIENCE_MS)

    def open(self) -> "Link":
        if self.opened is None:
            make = self._module.insecure_channel
            if self._credentials:
                make = functools.partial(self._module.secure_channel, credentials=self._credentials)
            self.opened = make(self._target, options=self._options)
        return self

    def stub(self, name: str) -> Any:
        if name not in self._stubs:
            method = _wire.METHODS[name]
            self._stubs[name] = getattr(self.opened, method.kind)(
                method.path, lambda request: request.SerializeToString(),
                _wire.message_class(method.reply).FromString)
        return self._stubs[name]

    def was_impatient(self, error: FarpointError) -> bool:
        """Whether a call failed by a ping that timed out, and the next link will wait longer."""
        return (self._patience_ms < _MOST_PATIENCE_MS and not error.reason
                and re.search("keepalive watchdog|ping timeout", str(error)) is not None)

    def after(self, error: FarpointError) -> "Link":
        """The link for the attempts after one that found the server unavailable.

        A name is looked up again, and each of its addresses gets a turn: gRPC would stay with the
        first that it can connect to. A ping that timed out may have waited behind an upload on a
        slow link, so the next one gets longer, until the server cannot be reached at all.
        """
        patience = (4 * self._patience_ms if self.was_impatient(error) else
                    _LEAST_PATIENCE_MS if "failed to connect" in str(error) else self._patience_ms)
        has_name = re.fullmatch(r"(?![\d.]+:)[\w.-]+:\d+", self.address) is not None
        if not has_name and patience == self._patience_ms:
            return self
        turn = self._turn + 1 if has_name else 0
        return Link(self._module, self.address, self._credentials, turn, patience)


def _credentials_of(tls: Tls) -> Any:
    if (tls.certificate is None) != (tls.key is None):
        raise invalid("a client certificate and its key go together")
    paths = (tls.ca, tls.key, tls.certificate)
    files = (Path(path).read_bytes() if path else None for path in paths)
    return grpc.ssl_channel_credentials(*files)


def _options_for(address: str, patience_ms: int) -> dict[str, int | str]:
    return {
        "grpc.use_local_subchannel_pool": 1,
        "grpc.enable_retries": 0,
        "grpc.enable_http_proxy": int(not address.startswith(("127.", "localhost:", "[::1]"))),
        "grpc.initial_reconnect_backoff_ms": 100,
        "grpc.max_reconnect_backoff_ms": 1000,
        # Despite its name, this is the time allowed for an attempt to connect.
        "grpc.min_reconnect_backoff_ms": 5000,
        # Keepalive pings detect a frozen server, without limiting how long a call may take.
        "grpc.keepalive_time_ms": 5000,
        "grpc.keepalive_timeout_ms": patience_ms,
        "grpc.http2.ping_timeout_ms": patience_ms,  # Newer versions of gRPC obey only this one.
        "grpc.http2.max_pings_without_data": 0,
    }


def _targets_of(address: str) -> list[str]:
    """A target for each address that the name has now."""
    host, port = address.split(":")
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted({f"ipv6:[{ip}]:{port}" if family == socket.AF_INET6 else f"ipv4:{ip}:{port}"
                   for family, _, _, _, (ip, *_) in found})
