"""The API's messages, in a form whose columns of numbers NumPy can read and write whole.

On the wire, a packed column is a string of bytes. So this module loads the API's descriptors with
each such column declared as one, and no number ever becomes a Python object. The descriptors have
a pool of their own, so that a program can also use stubs that it generated itself.
"""
import functools
from importlib import resources
from typing import Any, Iterable, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from numpy.typing import DTypeLike, NDArray

from ._errors import invalid

Message = Any  # Its class is made at run time.

_LENGTH_DELIMITED = 2  # The wire type of messages and packed fields.
# Plain Python codes this many varints faster than NumPy does.
_FEW_VARINTS = 24


class Method(NamedTuple):
    path: str
    kind: str  # The channel's function that makes its stub.
    reply: str
    streams_replies: bool


def _load_api() -> tuple[Any, dict[str, Method]]:
    pool, methods = descriptor_pool.DescriptorPool(), {}
    descriptors = resources.files("farpoint").joinpath("api.binpb").read_bytes()
    for file in descriptor_pb2.FileDescriptorSet.FromString(descriptors).file:
        for field in (field for message in file.message_type for field in message.field):
            packed = field.type not in (field.TYPE_STRING, field.TYPE_MESSAGE)
            if packed and field.label == field.LABEL_REPEATED:
                field.type = field.TYPE_BYTES
        pool.AddSerializedFile(file.SerializeToString())
        for each in (each for service in file.service for each in service.method):
            ends = ["stream" if streams else "unary"
                    for streams in (each.client_streaming, each.server_streaming)]
            methods[each.name] = Method(f"/farpoint.v1.FarpointService/{each.name}", "_".join(ends),
                                        each.output_type.lstrip("."), each.server_streaming)
    return pool, methods


_POOL, METHODS = _load_api()


@functools.cache
def message_class(full_name: str) -> Any:
    factory: Any = message_factory
    descriptor = _POOL.FindMessageTypeByName(full_name)
    if hasattr(factory, "GetMessageClass"):
        return factory.GetMessageClass(descriptor)
    return factory.MessageFactory(_POOL).GetPrototype(descriptor)


def new_request(method: str, /, **fields: Any) -> Message:
    try:
        return message_class(f"farpoint.v1.{method}Request")(**fields)
    except UnicodeError as error:
        raise invalid(f"a text is not valid Unicode: {error}") from error


def api_level_of(request: Message) -> int:
    """The first API level that has all of a request. An older server would ignore a part."""
    name = request.DESCRIPTOR.name
    if name == "UpsertPointsRequest":
        return 2 if request.ttl_seconds or request.HasField("min_separation") else 1
    if name == "DeletePointsRequest":
        return 2 if request.HasField("filter") else 1
    if name == "UpdatePointsRequest":
        return 2
    if name == "WatchRequest":
        return max(2, api_level_of(request.within))
    if name == "WithinRequest" and request.radii:
        return 3
    filters = [getattr(request, "filter", None), getattr(request, "other_filter", None),
               request.options.seed_filter if hasattr(request, "options") else None]
    conditions = (each for found in filters if found is not None for each in found.conditions)
    return 2 if any(each.WhichOneof("test") for each in conditions) else 1


class Spliced:
    """A message with one large packed field, whose bytes are copied only once.

    A parser merges the occurrences of a field, so that one can follow the message on the wire.
    """

    def __init__(self, message: Message, path: Iterable[str], values: NDArray[Any]):
        self._message = message
        self._path = path  # The names of the fields that lead to it.
        self._values = np.ascontiguousarray(values)

    def SerializeToString(self) -> bytes:
        numbers, descriptor = [], self._message.DESCRIPTOR
        for name in self._path:
            field = descriptor.fields_by_name[name]
            numbers.append(field.number)
            descriptor = field.message_type
        header = b""
        for number in reversed(numbers):
            key, length = number << 3 | _LENGTH_DELIMITED, len(header) + self._values.nbytes
            header = _pack_few_varints([key, length]) + header
        return b"".join([self._message.SerializeToString(), header, self._values.data])


def enum_name(message: Message, field: str) -> str:
    """Returns the short name of an enum field's value: GUARANTEE_BALL_TREE is "ball_tree". An
    unspecified or unknown value gives ""."""
    values = message.DESCRIPTOR.fields_by_name[field].enum_type.values_by_number
    number = getattr(message, field)
    if number == 0 or number not in values:
        return ""
    return str(values[number].name[values[0].name.rfind("_") + 1:].lower())


def floats(parts: Iterable[bytes], dtype: DTypeLike = "<f8") -> NDArray[Any]:
    return np.frombuffer(bytearray().join(parts), dtype)


def varints(parts: Iterable[bytes]) -> NDArray[np.uint64]:
    """Decodes packed protobuf varints, with one vectorized pass for each byte of the longest."""
    joined = b"".join(parts)
    if len(joined) <= 4 * _FEW_VARINTS:
        return np.array(_few_varints(joined), np.uint64)
    data = np.frombuffer(joined, np.uint8)
    ends = np.flatnonzero(data < 128)
    extra_bytes = (np.diff(ends, prepend=-1) - 1).astype(np.uint8)
    values = data[ends].astype(np.uint64)
    for back in range(1, int(extra_bytes.max(initial=0)) + 1):
        goes_on = extra_bytes >= back
        values <<= goes_on * np.uint8(7)
        ends -= 1
        values |= data.take(ends, mode="clip") & (goes_on * np.uint8(127))
    return values


def _few_varints(data: bytes) -> list[int]:
    values, value, shift = [], 0, 0
    for byte in data:
        value |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            values.append(value)
            value = shift = 0
    return values


def _pack_few_varints(values: Iterable[int]) -> bytes:
    data = bytearray()
    for value in values:
        while value >= 128:
            data.append(value & 127 | 128)
            value >>= 7
        data.append(value)
    return bytes(data)


def pack_varints(values: NDArray[np.uint64]) -> bytes:
    if len(values) <= _FEW_VARINTS:
        return _pack_few_varints(values.tolist())
    width = max(1, -(-int(values.max(initial=0)).bit_length() // 7))
    shifted = values[:, None] >> np.arange(0, 7 * width, 7, dtype=np.uint64)
    used = shifted > 0
    used[:, 0] = True
    groups = shifted.astype(np.uint8) & np.uint8(127)
    groups[:, :-1] |= used[:, 1:] * np.uint8(128)
    return bytes(groups[used].tobytes())
