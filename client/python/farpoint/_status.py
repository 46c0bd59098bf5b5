"""Turns gRPC's errors into the client's."""
from typing import Any

from . import _wire
from ._errors import (AlreadyExistsError, DataLossError, DeadlineExceededError,
                      FailedPreconditionError, FarpointError, InvalidArgumentError, NotFoundError,
                      PermissionDeniedError, ResourceExhaustedError, UnauthenticatedError,
                      UnavailableError)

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
    packed = next((value for key, value in failure.trailing_metadata() or ()
                   if key == "grpc-status-details-bin"), b"")
    for detail in _wire.message_class("farpoint.wire.Status").FromString(packed).details:
        info = _wire.message_class("farpoint.wire.ErrorInfo").FromString(detail.value)
        return kind(failure.details(), info.reason, info.metadata)
    # gRPC sheds calls of its own choice with this code of HTTP/2. Any may be sent again.
    if kind is ResourceExhaustedError and "error code 11" in failure.details():
        return UnavailableError(f"the server at {address} cut the call off, since arriving "
                                "requests filled its --max-memory")
    # Under asyncio, a send that finds its stream ended reports this in place of the cause.
    if failure.details() == "Internal error from Core":
        return UnavailableError(f"the stream to the server at {address} broke")
    if kind is UnavailableError:
        return kind(f"cannot reach a server at {address}: {failure.details()}")
    return kind(failure.details())
