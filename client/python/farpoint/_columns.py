"""Converts between NumPy arrays and the columnar messages of the API."""
import datetime
import itertools
import struct
from typing import Any, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _wire
from ._errors import InvalidArgumentError, invalid
from ._results import TreeInfo
from ._wire import Message

# The size to aim for in one request, far below the server's default limit of 64 MiB.
_REQUEST_BYTES = 16 << 20
# From this size on, it pays to spare coordinates the copies that a message makes.
_SPLICED_BYTES = 128 << 10


def strings(given: object, what: str) -> NDArray[Any]:
    values: NDArray[Any] = np.atleast_1d(np.array(given, object))
    if values.ndim != 1 or not all(issubclass(kind, str) for kind in set(map(type, values))):
        raise invalid(f"{what} must be a list of strings")
    return values


def seconds_to_live(ttl: ArrayLike) -> NDArray[np.float64]:
    """One time or many, each a number of seconds or a timedelta."""
    times = np.atleast_1d(ttl)
    if times.size and isinstance(times.flat[0], (datetime.timedelta, np.timedelta64)):
        times = times.astype("m8[us]") / np.timedelta64(1, "s")
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not (times > 0).all():
        raise invalid("ttl must be seconds above 0, or math.inf for ever")
    return times.astype("<f8")


def batch_slices(count: int, max_rows: int, columns: Iterable[NDArray[Any]]) -> list[slice]:
    """Splits `count` rows into slices of at most `max_rows` rows that each fit in a request.

    Returns at least one slice, even for no rows.
    """
    if max_rows < 1:
        raise invalid("batch_size must be at least 1")
    row_bytes = 1
    for column in columns:
        is_text = column.dtype == object
        row_bytes += 4 * max(map(len, column), default=0) + 4 if is_text else column[:1].nbytes + 2
    step = max(1, min(max_rows, _REQUEST_BYTES // row_bytes))
    return [slice(first, min(first + step, count)) for first in range(0, max(count, 1), step)]


class Codec:
    """Validates, encodes and decodes the points and ids of one tree."""

    def __init__(self, info: TreeInfo):
        self._info = info
        self._has_bits = info.metric in ("hamming", "jaccard")
        has_coordinates = not self._has_bits and info.metric != "levenshtein"
        self._packer = struct.Struct(f"<{info.dimension}d") if has_coordinates else None

    def check_id(self, given: int | str) -> Any:
        if self._info.id_type == "uint" and type(given) is int and 0 <= given < 2**64:
            return given
        if self._info.id_type == "string" and type(given) is str:
            return given
        return self.check_ids([given]).item()

    def encode_point(self, given: ArrayLike) -> bytes | str:
        """Returns a copy of a single point, as `encoded_points_field` takes it."""
        if self._packer and isinstance(given, (tuple, list)):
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

    def encoded_points_field(self, points: Sequence[Any]) -> dict[str, Any]:
        if self._packer:
            return {"coordinates": [b"".join(points)], "dimension": self._info.dimension}
        return {"texts" if self._info.metric == "levenshtein" else "bit_strings": points}

    def check_ids(self, given: ArrayLike) -> NDArray[Any]:
        if self._info.id_type == "string":
            return strings(given, "this tree's ids")
        ids = np.atleast_1d(given)
        if ids.dtype.kind == "f" and isinstance(given, (list, tuple)):
            # Converts again, exactly: NumPy makes floats of a mix of signed and unsigned integers.
            ids = np.array([int(id) if isinstance(id, np.integer) else id for id in given], object)
        whole = ids.size == 0 or ids.dtype.kind in "iu" or set(map(type, ids.flat)) == {int}
        if not whole or ids.ndim != 1 or ids.min(initial=0) < 0 or int(ids.max(initial=0)) >> 64:
            raise invalid("this tree's ids must be a list of whole numbers from 0 to 2**64 - 1")
        return ids.astype(np.uint64)

    def check_points(self, given: ArrayLike) -> tuple[NDArray[Any], bool]:
        """Returns the points as an array with a row for each, and whether `given` was a single
        point rather than a list."""
        if self._info.metric == "levenshtein":
            return strings(given, "this tree's points"), isinstance(given, str)
        points = np.asarray(given)
        dimension = self._info.dimension
        if points.dtype.kind not in "biuf":
            raise invalid(f"points must be numbers, not {points.dtype}")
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
            return {"bit_strings": packed.view(f"V{packed.shape[1]}").ravel().tolist()}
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
        if self._info.id_type == "string":
            return np.array(list(column(parts, "strings")), object)
        return np.concatenate([_wire.varints(part.uints) for part in parts])

    def points(self, parts: Sequence[Message]) -> NDArray[Any]:
        info = self._info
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
