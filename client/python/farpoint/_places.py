"""Finds latitudes and longitudes by their names. It follows the rules of `farpoint load`."""
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import invalid
from ._values import numbers_of

# How a latitude and a longitude may be named, the surest way first.
_AXIS_WORDS = [([r"\blatitude\b", r"\blat\b"], [r"\blongitude\b", r"\b(long|lon|lng)\b"]),
               (["latitude", "lat"], ["longitude", "long|lon|lng"]),
               ([r"\by(\b|(?=coord))"], [r"\bx(\b|(?=coord))"])]
_HEMISPHERES = [("north", "south"), ("east", "west")]
# The last words of a name that are no part of its stem.
_UNITS = r"( (rad|radians|deg|degrees|n|s|e|w))+$"


def places_of(given: Any) -> NDArray[Any]:
    """Latitudes and then longitudes, by their names if `given` has any that tell."""
    values = given
    if hasattr(given, "_asdict"):
        given = given._asdict()
    elif isinstance(given, (list, tuple)):
        is_named = bool(given) and (hasattr(given[0], "_asdict") or hasattr(given[0], "keys"))
        return numbers_of([places_of(each) for each in given] if is_named else given, "points")
    names = _names_in(given)
    for axes in _AXIS_WORDS if names else ():
        latitudes, longitudes = (_by_stem(names, patterns) for patterns in axes)
        stems = [""] if "" in latitudes and "" in longitudes else latitudes.keys() & longitudes
        pairs = [(latitudes[stem], longitudes[stem]) for stem in sorted(stems)]
        if len(pairs) > 1:
            raise invalid(f"the columns {pairs} could each be the place; pass only one pair")
        if not pairs and len(names) == 2 and len(latitudes) == len(longitudes) == 1:
            pairs = list(zip(latitudes.values(), longitudes.values()))
        if pairs and pairs[0][0] != pairs[0][1]:
            degrees = [_degrees_of(given[name], name) for name in pairs[0]]
            others = {"".join(_words_of(name)): name for name in names if name not in pairs[0]}
            for name, column, sides in zip(pairs[0], degrees, _HEMISPHERES):
                _check_whole(name, column, sides, given, others)
            return np.stack(degrees, axis=-1)
    numbers = numbers_of(values, "points")
    # A column of pairs may be named after their order.
    label = str(names[0] if len(names) == 1 else getattr(given, "name", "")).lower()
    return numbers[:, ::-1] if numbers.ndim == 2 and re.search("(lon|lng).*lat", label) else numbers


def _check_whole(name: str, degrees: NDArray[Any], sides: tuple[str, str], table: Any,
                 others: dict[str, str]) -> None:
    """Refuses a coordinate whose minutes, or whose sign, are in one of the other columns.

    They are not joined, as `load` joins them, since a table of numbers has lost the sign of -0.
    """
    stem, in_degrees = re.subn("deg(rees)?$", "", "".join(_words_of(name)))
    plus, minus = ((side, side[0]) for side in sides)
    for words, other in others.items():
        # A column such as "lat_ref" or "ns" may well be about something else.
        is_sure = re.fullmatch(f"{re.escape(stem)}(dir|direction|hem|hemisphere)", words)
        if is_sure or words in (stem + "ref", stem + plus[1] + minus[1], plus[1] + minus[1]):
            unsigned = np.ravel(table[other]).astype(str)[np.ravel(degrees) > 0]
            said = {"".join(_words_of(cell)) for cell in set(unsigned)}
            is_part = bool(said - {"", *plus} if is_sure else said.intersection(minus))
        else:
            is_part = (in_degrees > 0 and stem + "max" not in others
                       and words in (stem + "min", stem + "minute", stem + "minutes"))
        if is_part:
            raise invalid(f"{other!r} seems to hold a part of the place; pass only two columns, "
                          "of degrees that are negative to the south and west")


def _names_in(given: Any) -> list[str]:
    """Those of a table's columns, or of a record's values."""
    names: Any
    if isinstance(given, (np.ndarray, np.void)):
        names = given.dtype.names or ()
    elif hasattr(given, "iloc") and given.ndim == 1:
        # A column of places has the labels of its rows, which say nothing of its values.
        names = given.index if len(given) and np.ndim(given.iloc[0]) == 0 else ()
    elif isinstance(given, Mapping):
        names = given
    elif hasattr(given, "column_names"):
        names = given.column_names
    else:
        names = getattr(given, "columns", ())
    return [name for name in names if isinstance(name, str)]


def _by_stem(names: list[str], patterns: list[str]) -> dict[str, str]:
    """The names that have one of these words, by what else they have."""
    spaced = {name: re.sub(_UNITS, "", " ".join(_words_of(re.sub(r"(?<=.)\(.*", "", name))))
              for name in names}
    found: dict[str, str] = {}
    for name, words in spaced.items():
        pattern = next((each for each in patterns if re.search(each, words)), patterns[0])
        stem, count = re.subn(pattern, "", words, count=1)
        if count and (first := found.setdefault(stem.replace(" ", ""), name)) != name:
            raise invalid(f"{first!r} and {name!r} could each be in the place; pass only one pair")
    return found


def _words_of(name: str) -> list[str]:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower().split()


def _degrees_of(given: Any, name: str) -> NDArray[Any]:
    """Applies the unit or the hemisphere of a name such as "lat_rad" or "Longitude (W)"."""
    values = numbers_of(given, repr(name))
    if {"rad", "radian", "radians"}.intersection(_words_of(name)):
        if (np.abs(values) > 2 * np.pi).any():
            raise invalid(f"{name!r} is named as radians, but has a value beyond 2π")
        values = values.astype(float) * (180 / np.pi)
    # A column without a positive value has its signs already. One record cannot show that.
    if not _counts_south_or_west(name) or (values.ndim > 0 and not (values > 0).any()):
        return values
    if (values < 0).any():
        raise invalid(f"{name!r} counts south or west, but has a negative value")
    return -values.astype(float)


def _counts_south_or_west(name: str) -> bool:
    """Only the unit or the last word counts, since "west_longitude" may be the edge of a box."""
    unit = re.search(r"([(\[°]|deg).*", name, re.IGNORECASE)
    words = set(_words_of(unit[0]) if unit else _words_of(name)[-1:])
    # Such as "(negative west)", and the m of "(d m s)".
    is_convention = (unit is not None and "-" in unit[0]) or not words.isdisjoint(
        {"n", "north", "e", "east", "neg", "negative", "minus", "m"})
    return not is_convention and not words.isdisjoint({"s", "south", "w", "west"})
