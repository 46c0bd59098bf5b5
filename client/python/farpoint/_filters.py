"""What `where` takes, and the API's filter for it."""
import datetime
import decimal
import re
from dataclasses import dataclass
from typing import Any, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._columns import Codec
from ._errors import invalid, warn
from ._values import any_order, array_of, is_missing, strings_of, tag_text

Bound = int | float | decimal.Decimal | datetime.date | np.datetime64 | str
_COMPARISON = re.compile(r" *([<>]=?) *([-+.\d][-+.:\deTZ ]*)")
_BOUND_NAMES = {">=": "at_least", ">": "above", "<=": "at_most", "<": "below"}


@dataclass(frozen=True, kw_only=True)
class Range:
    """In a filter: the tag is a number, or an ISO 8601 time, within these bounds. A time without a
    zone is in UTC."""

    at_least: Bound | None = None
    above: Bound | None = None
    at_most: Bound | None = None
    below: Bound | None = None


@dataclass(frozen=True)
class Not:
    """In a filter: the tag is not this value, none of these, or not in this range."""

    values: str | bool | Sequence[str] | Range | None


@dataclass(frozen=True, eq=False)
class Box:
    """The points from `low` to `high`, inclusive. On a haversine tree those are (south, west) and
    (north, east), and the box crosses the date line if west is greater."""

    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True, eq=False)
class Ball:
    """The points within `radius` of `center`, inclusive."""

    center: ArrayLike
    radius: float


@dataclass(frozen=True, eq=False)
class Exclude:
    """All points but these."""

    ids: ArrayLike


Clause = Mapping[str, str | bool | Sequence[str] | Range | Not | None] | Box | Ball | Exclude
Where = Clause | Sequence[Clause]


def filter_of(where: Where | None, codec: Codec) -> dict[str, Any]:
    clauses = where if isinstance(where, (list, tuple)) else [] if where is None else [where]
    return {"conditions": [each for clause in clauses for each in _conditions(clause, codec)]}


def _conditions(clause: object, codec: Codec) -> Iterator[dict[str, Any]]:
    if isinstance(clause, Box):
        yield {"box": {"low": [codec.encode_corner(clause.low)],
                       "high": [codec.encode_corner(clause.high)]}}
    elif isinstance(clause, Ball):
        center = codec.points_field(codec.check_points(clause.center)[0])
        yield {"ball": {"center": center, "radius": clause.radius}}
    elif isinstance(clause, Exclude):
        yield {"ids": codec.ids_field(codec.check_ids(any_order(clause.ids))), "negate": True}
    elif hasattr(clause, "items"):
        for key, wanted in clause.items():
            negate = isinstance(wanted, Not)
            test = _tag_test(key, wanted.values if negate else wanted)
            if test != {"values": []}:
                yield {"key": key, "negate": negate, **test}
            else:  # The API has no empty list of values, but one of ids means the same.
                yield {"ids": {}, "negate": negate}
    else:
        raise invalid(f"a filter is a dict of tags, a Box, a Ball, an Exclude, or a list of those; "
                      f"not {clause!r}")


def _tag_test(key: str, test: object) -> dict[str, Any]:
    if not isinstance(test, Range):
        return {"values": _values(key, test)}
    bounds = {name: _bound(value) for name, value in vars(test).items() if value is not None}
    if {"at_least", "above"} <= bounds.keys() or {"at_most", "below"} <= bounds.keys():
        raise invalid(f"the range of {key!r} has two bounds on one side")
    return {"range": bounds}


def _values(key: str, given: object) -> list[str]:
    what = f"the values of {key!r}"
    values = np.atleast_1d(array_of(any_order(given), what, object)).tolist()
    for at, value in enumerate(values):
        if isinstance(value, (bool, np.bool_)) or is_missing(value):
            values[at] = tag_text(value, key)
        elif isinstance(value, (int, float, np.number)):
            raise invalid(f"a filter compares {key!r} as text, so write {str(value)!r}; or compare "
                          f"numbers with farpoint.Range(at_least={value}, at_most={value})")
        elif isinstance(value, str) and (sign := _COMPARISON.fullmatch(value)):
            warn(f"the filter asks for {key!r} to be the text {value!r}; for a range, write "
                 f"farpoint.Range({_BOUND_NAMES[sign[1]]}={sign[2]!r})")
    texts: list[str] = strings_of(values, what).tolist()
    return texts


def _bound(value: object) -> str:
    # A year alone would be taken for a number, and the server reads no month or hour alone.
    if isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] in "YMWh":
        return str(value.astype("datetime64[s]"))
    return str(value)
