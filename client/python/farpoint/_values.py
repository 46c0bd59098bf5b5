"""Turns what callers have, such as lists, tensors and pandas objects, into plain NumPy arrays."""
import datetime
import decimal
import numbers
import re
import uuid
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import invalid, warn

# A mapping from each key to its values, a DataFrame, a named Series, or a mapping for each point.
Tags = Any

_PLAIN = (list, tuple, np.ndarray)


def any_order(given: Any) -> Any:
    """For values whose order does not matter, which may then be a set."""
    return list(given) if isinstance(given, (set, frozenset)) else given


def array_of(given: Any, what: str, dtype: Any = None) -> NDArray[Any]:
    try:
        if hasattr(given, "__dlpack__") and not hasattr(given, "__array__"):
            given = np.from_dlpack(given)
        elif type(given) not in _PLAIN and isinstance(given, (KeysView, ValuesView, Iterator)):
            given = list(given)
        return np.asarray(given, dtype)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise invalid(f"{what} cannot be made an array: {error}") from error


def numbers_of(given: Any, what: str) -> NDArray[Any]:
    """Also unpacks a column of vectors, the fields of records, and pandas' nullable numbers."""
    values = array_of(given, what)
    if values.dtype.names:
        values = np.column_stack([np.atleast_1d(values[name]) for name in values.dtype.names])
    if values.dtype == object:
        if values.ndim == 2 and values.shape[1] == 1:
            values = array_of([np.atleast_1d(cell) for cell in values[:, 0]], what)
        elif values.ndim == 1:
            values = array_of(values.tolist(), what)
    if values.dtype == object:
        for place, value in np.ndenumerate(values):
            if not isinstance(value, (numbers.Real, decimal.Decimal, np.bool_)):
                raise invalid(f"{what} must be numbers, but row {(*place, 0)[0]} has {value!r}")
        values = values.astype(float)
    if values.dtype.kind not in "biuf":
        raise invalid(f"{what} must be numbers, not {values.dtype}")
    return values


def strings_of(given: Any, what: str) -> NDArray[Any]:
    values: NDArray[Any] = np.atleast_1d(array_of(given, what, object))
    if values.ndim == 2 and values.shape[1] == 1 and hasattr(given, "columns"):
        values = values[:, 0]
    kinds = set(map(type, values.flat))
    if values.ndim != 1 or not all(issubclass(kind, (str, uuid.UUID)) for kind in kinds):
        raise invalid(f"{what} must be a list of strings")
    if any(issubclass(kind, uuid.UUID) for kind in kinds):
        return np.array([each if isinstance(each, str) else str(each) for each in values], object)
    return values


def uints_of(given: Any, what: str) -> NDArray[np.uint64]:
    values: NDArray[Any] = np.atleast_1d(array_of(given, what))
    if values.dtype.kind == "f" and isinstance(given, (list, tuple)):
        values = array_of(given, what, object)  # NumPy rounds a mix of signed and unsigned.
    if values.ndim == 2 and values.shape[1] == 1 and hasattr(given, "columns"):
        values = values[:, 0]
    if values.dtype == object and values.ndim == 1:
        values = np.array([_whole(value, what) for value in values], object)
    elif values.dtype.kind == "f":
        exact = (values == np.floor(values)) & (abs(values) < _exact_below(values.dtype))
        if not exact.all():
            _whole(values[~exact].flat[0], what)
    elif values.size and values.dtype.kind not in "iu":
        raise invalid(f"{what} must be whole numbers, not {values.dtype}")
    if values.ndim != 1 or (values.dtype.kind != "u" and values.size and (
            values.min() < 0 or (values.dtype == object and values.max() >> 64))):
        raise invalid(f"{what} must be a list of whole numbers from 0 to 2**64 - 1")
    return values.astype(np.uint64, copy=False)


def _exact_below(kind: Any) -> float:
    """From here on, a float may stand for a whole number other than its own."""
    return float(2 ** (np.finfo(kind).nmant + 1))


def _whole(value: Any, what: str) -> int:
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        if abs(float(value)) >= _exact_below(type(value)):
            raise invalid(f"{what} include the float {value}, which may have been rounded; keep "
                          "them in integers, as with .astype('uint64') before np.concatenate")
    elif not isinstance(value, (int, np.integer)) or isinstance(value, bool):
        raise invalid(f"{what} must be whole numbers, not {value!r}")
    return int(value)


def seconds_to_live(ttl: Any) -> NDArray[np.float64]:
    """One time or many, each a number of seconds or a timedelta."""
    times: NDArray[Any] = np.atleast_1d(array_of(ttl, "ttl"))
    if times.size and isinstance(times.flat[0], (datetime.timedelta, np.timedelta64)):
        times = times.astype("m8[us]") / np.timedelta64(1, "s")
    times = numbers_of(times, "ttl") if times.dtype == object else times
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not times.min(initial=1) > 0:
        raise invalid("ttl must be seconds above 0, or math.inf for ever")
    return times.astype("<f8")


def is_missing(value: Any) -> bool:
    if isinstance(value, (float, np.floating)):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def warn_of_row_order(*columns: Any) -> None:
    """Rows are paired by position, where pandas would go by their labels."""
    flat = [each for given in columns
            for each in (given.values() if type(given) is dict else [given])]
    indexes = [each.index for each in flat if hasattr(each, "iloc")]
    for index in indexes[1:]:
        first = indexes[0]
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all():
            return warn("the pandas objects have the same rows in different orders, and are "
                        "paired by position; align them with .loc")


def tag_text(value: Any, key: object) -> str:
    """A missing value is "", and a whole float has no ".0", since pandas makes floats of a column
    of integers with a gap."""
    if isinstance(value, str):
        return value
    if isinstance(value, (bool, np.bool_)):
        return "true" if value else "false"
    if is_missing(value):
        return ""
    if isinstance(value, np.datetime64):
        # Its unit would otherwise decide how many zeros it has.
        return "" if np.isnat(value) else re.sub(r"(\.\d*[1-9])0+$|\.0+$", r"\1", str(value))
    if isinstance(value, (float, np.floating)):
        return str(value).removesuffix(".0")
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, (int, np.integer, decimal.Decimal, uuid.UUID)):
        return str(value)
    raise invalid(f"the tag {key!r} has {value!r}; give text, a number, a boolean or a time")


def tag_columns(tags: Tags) -> dict[str, NDArray[Any]]:
    """The texts of each tag. One value for all points has no axis."""
    if tags is None:
        return {}
    if isinstance(tags, (list, tuple)) and all(isinstance(own, Mapping) for own in tags):
        keys = dict.fromkeys(key for own in tags for key in own)
        tags = {key: [own.get(key) for own in tags] for key in keys}
    elif getattr(tags, "ndim", None) == 1 and isinstance(getattr(tags, "name", None), str):
        tags = {tags.name: tags}
    if not hasattr(tags, "items") or getattr(tags, "ndim", None) == 1:
        raise invalid("tags must be a dict of columns, a DataFrame, a named Series or dicts")
    return {key if isinstance(key, str) else str(key): _texts_of(values, key)
            for key, values in tags.items()}


def _texts_of(given: Any, key: object) -> NDArray[Any]:
    if isinstance(given, str):
        return np.array(given, object)
    # As Python objects, 32-bit floats would gain digits and times would turn into integers. As
    # NumPy's, nullable integers would turn into floats.
    kind = getattr(given, "dtype", None)
    keeps_type = isinstance(kind, np.dtype) and kind.kind in "fM"
    values = array_of(given, f"the tag {key!r}", None if keeps_type else object)
    if values.ndim > 1:
        raise invalid(f"the tag {key!r} must have one value for each point")
    if set(map(type, values.flat)) <= {str}:
        return values.astype(object, copy=False)
    return np.array([tag_text(value, key) for value in values.flat], object).reshape(values.shape)
