"""The exceptions, divided by what the caller should do about the failure."""
from typing import Any, Mapping

from . import _wire


class FarpointError(Exception):
    """The base class of the client's errors.

    `reason` is a constant such as "TREE_NOT_FOUND", and `metadata` names what was at fault. After a
    failed upsert, its first `stored_count` points are known to be stored. From a `Writer`,
    `refused_ids` are those whose points it has dropped.
    """

    def __init__(self, message: str, reason: str = "", metadata: Mapping[str, str] | None = None):
        super().__init__(message)
        self.reason = reason
        self.metadata = dict(metadata or {})
        self.stored_count = 0
        self.refused_ids: list[Any] = []


class InvalidArgumentError(FarpointError, ValueError):
    """The request is invalid; fix it before sending it again."""


class NotFoundError(FarpointError, LookupError):
    """There is no such tree or point."""


class AlreadyExistsError(FarpointError):
    """The name is taken."""


class FailedPreconditionError(FarpointError):
    """The request does not fit the state of the server."""


class UnauthenticatedError(FarpointError):
    """The API key is missing, or unknown to the server."""


class PermissionDeniedError(FarpointError):
    """The API key is read-only."""


class ResourceExhaustedError(FarpointError):
    """The server is out of memory or disk, or has too many calls."""


class UnavailableError(FarpointError):
    """No server answered in time. A write may or may not be stored."""


class DeadlineExceededError(FarpointError):
    """The timeout passed. A write may or may not be stored."""


class DataLossError(FarpointError):
    """The tree is damaged; restore a backup."""


_BY_CODE: dict[str, type[FarpointError]] = {
    "INVALID_ARGUMENT": InvalidArgumentError,
    "NOT_FOUND": NotFoundError,
    "ALREADY_EXISTS": AlreadyExistsError,
    "FAILED_PRECONDITION": FailedPreconditionError,
    "UNAUTHENTICATED": UnauthenticatedError,
    "PERMISSION_DENIED": PermissionDeniedError,
    "RESOURCE_EXHAUSTED": ResourceExhaustedError,
    "UNAVAILABLE": UnavailableError,
    "CANCELLED": UnavailableError,  # A server that shuts down cancels its calls.
    "DEADLINE_EXCEEDED": DeadlineExceededError,
    "DATA_LOSS": DataLossError,
}


def from_rpc_error(failure: Any, address: str) -> FarpointError:
    kind = _BY_CODE.get(failure.code().name, FarpointError)
    packed = dict(failure.trailing_metadata() or ()).get("grpc-status-details-bin", b"")
    for detail in _wire.message_class("farpoint.wire.Status").FromString(packed).details:
        info = _wire.message_class("farpoint.wire.ErrorInfo").FromString(detail.value)
        return kind(failure.details(), info.reason, info.metadata)
    # gRPC sheds calls of its own choice with this code of HTTP/2. Any may be sent again.
    if kind is ResourceExhaustedError and "error code 11" in failure.details():
        return UnavailableError(f"the server at {address} cut the call off, since arriving "
                                "requests filled its --max-memory")
    if kind is UnavailableError:
        return kind(f"cannot reach a server at {address}: {failure.details()}")
    return kind(failure.details())


def invalid(message: str) -> InvalidArgumentError:
    return InvalidArgumentError(message, "INVALID_FIELD")
