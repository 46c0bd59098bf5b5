"""Converts between NumPy arrays and the columnar messages of the API."""
import itertools
import struct
from typing import Any, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _wire
from ._errors import FailedPreconditionError, InvalidArgumentError, invalid, warn
from ._places import places_of
from ._results import TreeInfo
from ._values import numbers_of, strings_of, uints_of
from ._wire import Message

# The size to aim for in one request, far below the server's default limit of 64 MiB.
_REQUEST_BYTES = 16 << 20
# From this size on, it pays to spare coordinates the copies that a message makes.
_SPLICED_BYTES = 128 << 10


def batch_slices(count: int, max_rows: int, columns: Iterable[NDArray[Any]]) -> list[slice]:
    """Splits `count` rows into slices of at most `max_rows` rows that each fit in a request.

    Returns at least one slice, even for no rows.
    """
    if max_rows < 1:
        raise invalid("batch_size must be at least 1")
    if count <= 1:
        return [slice(0, count)]
    row_bytes = 1
    for column in columns:
        is_text = column.dtype == object
        row_bytes += 4 * max(map(len, column), default=0) + 4 if is_text else column[:1].nbytes + 2
    step = max(1, min(max_rows, _REQUEST_BYTES // row_bytes))
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


class Codec:
    """Validates, encodes and decodes the points and ids of one tree."""

    def __init__(self, info: TreeInfo):
        self._info = info
        self._has_bits = info.metric in ("hamming", "jaccard")
        has_coordinates = not self._has_bits and info.metric != "levenshtein"
        self._packer = struct.Struct(f"<{info.dimension}d") if has_coordinates else None
        self._point_names = (("lat", "lon") if info.metric == "haversine" else
                             ("bits",) if self._has_bits else ("text",) if not has_coordinates else
                             tuple("xyz"[:info.dimension]) if info.dimension <= 3 else ("point",))

    def __reduce__(self) -> tuple[Any, ...]:
        return Codec, (self._info,)

    def check_id(self, given: int | str) -> Any:
        if self._info.id_type == "uint" and type(given) is int and 0 <= given < 2**64:
            return given
        if self._info.id_type == "string" and type(given) is str:
            return given
        return self.check_ids([given]).item()

    def encode_point(self, given: ArrayLike) -> bytes | str:
        """Returns a copy of a single point, as `encoded_points_field` takes it."""
        if self._packer and isinstance(given, (tuple, list)) and not hasattr(given, "_fields"):
            try:
                return self._packer.pack(*given)
            except struct.error:
                pass  # The checks below say what is wrong.
        rows, _ = self.check_points(given)
        if len(rows) != 1:
            raise invalid(f"put takes one point, not {len(rows)}; for many, use upsert")
        if self._packer:
            return rows.astype("<f8").tobytes()
        return str(rows[0]) if rows.dtype == object else np.packbits(rows != 0).tobytes()

    def encode_corner(self, given: ArrayLike) -> bytes:
        is_plain = type(given) in (list, tuple, np.ndarray)
        return np.asarray(given if is_plain else self._numbers(given), "<f8").tobytes()

    def encoded_points_field(self, points: Sequence[Any]) -> dict[str, Any]:
        if self._packer:
            return {"coordinates": [b"".join(points)], "dimension": self._info.dimension}
        return {"texts" if self._info.metric == "levenshtein" else "bit_strings": points}

    def check_ids(self, given: ArrayLike) -> NDArray[Any]:
        if self._info.id_type == "string":
            return strings_of(given, "this tree's ids")
        few = [given] if type(given) is int else given
        if type(few) is list and len(few) == 1 and type(few[0]) is int and 0 <= few[0] < 2**64:
            return np.array(few, np.uint64)
        return uints_of(given, "this tree's ids")

    def check_points(self, given: ArrayLike) -> tuple[NDArray[Any], bool]:
        """Returns the points as an array with a row for each, and whether `given` was a single
        point rather than a list."""
        if self._info.metric == "levenshtein":
            return strings_of(given, "this tree's points"), isinstance(given, str)
        points = self._numbers(given)
        dimension = self._info.dimension
        single = points.shape == ((dimension,) if dimension > 1 else ())
        if single or points.shape == (0,) or (dimension == 1 and points.ndim < 2):
            points = points.reshape(-1, dimension)
        if points.shape[1:] != (dimension,):
            raise InvalidArgumentError(f"the points have shape {points.shape}, but the tree has "
                                       f"dimension {dimension}", "WRONG_DIMENSION")
        if self._has_bits and ((points != 0) & (points != 1)).any():
            raise invalid(f"a {self._info.metric} point is a 0 or a 1 for each bit; "
                          "see numpy.unpackbits")
        return points, single

    def _numbers(self, given: ArrayLike) -> NDArray[Any]:
        if self._info.metric == "haversine":
            return places_of(given)
        names = [str(name).lower() for name in getattr(given, "columns", ())]
        if names != sorted(names) and sorted(names) == list(self._point_names):
            warn(f"the columns {names} are taken by position, not by name")
        return numbers_of(given, "points")

    def ids_field(self, ids: NDArray[Any]) -> dict[str, Any]:
        if self._info.id_type == "string":
            return {"strings": ids.tolist()}
        return {"uints": [_wire.pack_varints(ids)]}

    def id_field(self, given: int | str) -> dict[str, Any]:
        return {f"{self._info.id_type}_id": self.check_id(given)}

    def points_field(self, points: NDArray[Any]) -> dict[str, Any]:
        if self._info.metric == "levenshtein":
            return {"texts": points.tolist()}
        if self._has_bits:
            packed = np.ascontiguousarray(np.packbits(points != 0, axis=1))
            return {"bit_strings": packed.view(f"V{packed.shape[1]}").ravel().tolist(),
                    "dimension": points.shape[1]}
        name, values = _coordinates(points)
        return {name: [values.tobytes()], "dimension": points.shape[1]}

    def stream_request(self, points: NDArray[Any], **batch: Any) -> Message:
        """A request of StreamUpsertPoints. `batch` has all fields of its batch but the points."""
        method = "StreamUpsertPoints"
        if not self._packer or points.nbytes < _SPLICED_BYTES:
            return _wire.new_request(method, batch={**batch, "points": self.points_field(points)})
        name, values = _coordinates(points)
        rest = _wire.new_request(method, batch={**batch, "points": {"dimension": points.shape[1]}})
        return _wire.Spliced(rest, ("batch", "points", name), values)

    def ids(self, parts: Sequence[Message]) -> NDArray[Any]:
        is_string = any(part.strings for part in parts) or (
            self._info.id_type == "string" and not any(part.uints for part in parts))
        if is_string:
            return np.array(list(column(parts, "strings")), object)
        columns = [_wire.varints(part.uints) for part in parts]
        return columns[0] if len(columns) == 1 else np.concatenate(columns)

    def points(self, parts: Sequence[Message]) -> NDArray[Any]:
        info = self._info
        for part in parts:
            shape = (part.dimension, bool(part.bit_strings))
            if part.ListFields() and shape != (info.dimension, self._has_bits):
                raise FailedPreconditionError(
                    f"the tree {info.name!r} was made anew, with another kind of point; get it "
                    "again with Client.tree", "TREES_DIFFER")
        if info.metric == "levenshtein":
            return np.array(list(column(parts, "texts")), object)
        if self._has_bits:
            packed = _wire.floats(column(parts, "bit_strings"), np.uint8)
            rows = packed.reshape(-1, -(-info.dimension // 8))
            return np.unpackbits(rows, axis=1, count=info.dimension).astype(bool)
        is_f32 = any(part.coordinates_f32 for part in parts) or (
            info.dtype == "f32" and not any(part.coordinates for part in parts))
        name, dtype = ("coordinates_f32", "<f4") if is_f32 else ("coordinates", "<f8")
        return _wire.floats(column(parts, name), dtype).reshape(-1, info.dimension)

    def rows(self, parts: Sequence[Message], with_points: bool) -> dict[str, Any]:
        """Decodes the ids, points and tags of the chunks, as keyword arguments for Rows."""
        tags: dict[str, list[str]] = {}
        for tag in column(parts, "tags"):
            tags.setdefault(tag.key, []).extend(tag.values)
        return {"ids": self.ids([part.ids for part in parts]),
                "points": self.points([part.points for part in parts]) if with_points else None,
                "point_names": self._point_names,
                "tags": {key: np.array(values, object) for key, values in tags.items()}}


def _coordinates(points: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """The field of Points that takes these coordinates, and them in its type."""
    name, dtype = ("coordinates_f32", "<f4") if points.dtype == "f4" else ("coordinates", "<f8")
    return name, points.astype(dtype, copy=False)


def column(parts: Iterable[Message], field: str) -> Iterable[Any]:
    """Iterates over a repeated field, through all the chunks of a reply."""
    return itertools.chain.from_iterable(getattr(part, field) for part in parts)


def counts(parts: Iterable[Message], field: str) -> NDArray[np.int64]:
    return _wire.varints(column(parts, field)).astype(np.int64)
