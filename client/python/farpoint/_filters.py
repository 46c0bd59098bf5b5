"""What `where` takes, and the API's filter for it."""
import datetime
import decimal
from dataclasses import dataclass
from typing import Any, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._columns import Codec, strings
from ._errors import invalid

Bound = int | float | decimal.Decimal | datetime.date | np.datetime64 | str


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

    values: str | Sequence[str] | Range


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


Clause = Mapping[str, str | Sequence[str] | Range | Not] | Box | Ball | Exclude
Where = Clause | Sequence[Clause]


def filter_of(where: Where | None, codec: Codec) -> dict[str, Any]:
    clauses = where if isinstance(where, (list, tuple)) else [] if where is None else [where]
    return {"conditions": [each for clause in clauses for each in _conditions(clause, codec)]}


def _conditions(clause: object, codec: Codec) -> Iterator[dict[str, Any]]:
    if isinstance(clause, Box):
        yield {"box": {"low": [np.asarray(clause.low, "<f8").tobytes()],
                       "high": [np.asarray(clause.high, "<f8").tobytes()]}}
    elif isinstance(clause, Ball):
        center = codec.points_field(codec.check_points(clause.center)[0])
        yield {"ball": {"center": center, "radius": clause.radius}}
    elif isinstance(clause, Exclude):
        yield {"ids": codec.ids_field(codec.check_ids(clause.ids)), "negate": True}
    elif hasattr(clause, "items"):
        for key, wanted in clause.items():
            test = wanted.values if isinstance(wanted, Not) else wanted
            yield {"key": key, "negate": isinstance(wanted, Not), **_tag_test(key, test)}
    else:
        raise invalid(f"a filter is a dict of tags, a Box, a Ball, an Exclude, or a list of those; "
                      f"not {clause!r}")


def _tag_test(key: str, test: object) -> dict[str, Any]:
    if not isinstance(test, Range):
        return {"values": strings(test, f"the values of {key!r}").tolist()}
    bounds = {name: _bound(value) for name, value in vars(test).items() if value is not None}
    if {"at_least", "above"} <= bounds.keys() or {"at_most", "below"} <= bounds.keys():
        raise invalid(f"the range of {key!r} has two bounds on one side")
    return {"range": bounds}


def _bound(value: object) -> str:
    # A year alone would be taken for a number, and the server reads no month or hour alone.
    if isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] in "YMWh":
        return str(value.astype("datetime64[s]"))
    return str(value)
