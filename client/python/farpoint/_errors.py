"""The exceptions, divided by what the caller should do about the failure."""
import inspect
import warnings
from typing import Any, Mapping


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


class FarpointWarning(UserWarning):
    """The call is valid, but probably not what was meant."""


def invalid(message: str) -> InvalidArgumentError:
    return InvalidArgumentError(message, "INVALID_FIELD")


def warn(message: str) -> None:
    """The warning names the line that called the client."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FarpointWarning, stacklevel=level)
