"""The client of Farpoint: exact proximity search on live data, with NumPy arrays in and out."""
from ._client import Client
from ._columns import Not, Where
from ._connection import Tls
from ._errors import (AlreadyExistsError, DataLossError, DeadlineExceededError,
                      FailedPreconditionError, FarpointError, InvalidArgumentError, NotFoundError,
                      PermissionDeniedError, ResourceExhaustedError, UnauthenticatedError,
                      UnavailableError)
from ._results import (Assignment, Centers, Hausdorff, Nearest, Neighbors, Order, Rows, TreeInfo,
                       Written)
from ._tree import Tree
from ._writer import Writer

__all__ = [
    "AlreadyExistsError", "Assignment", "Centers", "Client", "DataLossError",
    "DeadlineExceededError", "FailedPreconditionError", "FarpointError", "Hausdorff",
    "InvalidArgumentError", "Nearest", "Neighbors", "Not", "NotFoundError", "Order",
    "PermissionDeniedError", "ResourceExhaustedError", "Rows", "Tls", "Tree", "TreeInfo",
    "UnauthenticatedError", "UnavailableError", "Where", "Writer", "Written",
]
