"""The client of Farpoint: exact proximity search on live data, with NumPy arrays in and out."""
from . import aio
from ._blocking import Client, Tree, Watch, Writer
from ._errors import (AlreadyExistsError, DataLossError, DeadlineExceededError,
                      FailedPreconditionError, FarpointError, FarpointWarning, InvalidArgumentError,
                      NotFoundError, PermissionDeniedError, ResourceExhaustedError,
                      UnauthenticatedError, UnavailableError)
from ._filters import Ball, Box, Exclude, Not, Range, Where
from ._link import Tls
from ._results import (Assignment, Centers, Crossings, Hausdorff, Nearest, Neighbors, Order, Rows,
                       Stored, TreeInfo, Updated, Written)

__all__ = [
    "AlreadyExistsError", "Assignment", "Ball", "Box", "Centers", "Client", "Crossings",
    "DataLossError", "DeadlineExceededError", "Exclude", "FailedPreconditionError", "FarpointError",
    "FarpointWarning", "Hausdorff", "InvalidArgumentError", "Nearest", "Neighbors", "Not",
    "NotFoundError", "Order", "PermissionDeniedError", "Range", "ResourceExhaustedError", "Rows",
    "Stored", "Tls", "Tree", "TreeInfo", "UnauthenticatedError", "UnavailableError", "Updated",
    "Watch", "Where", "Writer", "Written", "aio",
]
