"""Turn one ``(name, document)`` pair into msgpack, and back.

Arrays are laid out as msgpack-numpy lays them out, so other Bluesky tools read them.
That library is not used, because it pickles arrays of objects.

A journal is these records one after another, with no header. Complex numbers follow
msgpack-numpy too. Extension 1 is a large integer, in big-endian two's complement.
Extension 2 is UTF-8 text with lone surrogates. Tuples and sets become lists. Paths,
dates and other objects become text.
"""

import datetime
import enum
import logging
import os
from collections.abc import Mapping, Sequence, Set
from functools import cache
from typing import Any

import msgpack
import numpy as np

Document = dict[str, Any]
Record = tuple[str, Document]

MAX_RECORD_BYTES = 2**31 - 1
# Extension types, for the two kinds of value that msgpack itself refuses.
_BIG_INTEGER, _ILL_FORMED_TEXT = 1, 2

logger = logging.getLogger("ebitscan")


def encode(name: str, doc: Document) -> bytes:
    try:
        return bytes(msgpack.packb((name, doc), default=_packable))
    except UnicodeEncodeError:
        return bytes(
            msgpack.packb(
                (name, _wrap_surrogates(doc)),
                default=lambda value: _wrap_surrogates(_packable(value)),
            )
        )


def decode(data: bytes) -> Record:
    """Read one record, or raise ValueError if the bytes are not one."""
    options = {"ext_hook": _from_extension, "strict_map_key": False}
    try:
        try:
            record = msgpack.unpackb(data, object_hook=_from_map, **options)
        except TypeError:  # A tuple that served as a key comes back as a list.
            record = msgpack.unpackb(data, object_pairs_hook=_from_pairs, **options)
    except (ValueError, TypeError, KeyError, IndexError, SyntaxError) as error:
        raise ValueError(str(error) or "it is not msgpack") from error
    match record:
        case [str(name), dict(doc)]:
            return name, doc
    raise ValueError("it is not a (name, document) pair")


def _packable(value: Any) -> Any:
    match value:
        case int():
            size = value.bit_length() // 8 + 1
            return msgpack.ExtType(_BIG_INTEGER, value.to_bytes(size, signed=True))
        case np.ndarray() | np.generic():
            return _packable_numpy(value)
        case complex():
            return {b"complex": True, b"data": repr(value)}
        case Mapping():
            return dict(value)
        case Sequence() | Set():
            return list(value)
        case enum.Enum():
            return value.name
        case os.PathLike():
            return os.fspath(value)
        case datetime.date() | datetime.time():
            return value.isoformat()
    _warn_of_text(type(value).__name__)
    return repr(value)


def _packable_numpy(value: Any) -> Any:
    dtype, is_array = value.dtype, isinstance(value, np.ndarray)
    if dtype.hasobject:
        return value.tolist()
    if not is_array and dtype.kind in "biuf" and dtype.itemsize <= 8:
        return value.item()
    return {
        b"nd": is_array,
        b"type": dtype.descr if dtype.names else dtype.str,
        b"kind": b"V" if dtype.names else b"",
        b"shape": value.shape,
        b"data": value.tobytes(),
    }


@cache
def _warn_of_text(type_name: str) -> None:
    logger.warning("a document holds a %s, which is stored as its text", type_name)


def _wrap_surrogates(value: Any) -> Any:
    """Protect text that UTF-8 cannot hold, such as an undecodable file name."""
    match value:
        case str() if any("\ud800" <= letter <= "\udfff" for letter in value):
            data = value.encode("utf-8", "surrogatepass")
            return msgpack.ExtType(_ILL_FORMED_TEXT, data)
        case dict():
            return {_wrap_surrogates(k): _wrap_surrogates(v) for k, v in value.items()}
        case list():
            return [_wrap_surrogates(item) for item in value]
        case tuple() if not isinstance(value, msgpack.ExtType):
            return tuple(_wrap_surrogates(item) for item in value)
    return value


def _from_extension(code: int, data: bytes) -> Any:
    if code == _BIG_INTEGER:
        return int.from_bytes(data, signed=True)
    if code == _ILL_FORMED_TEXT:
        return data.decode("utf-8", "surrogatepass")
    raise ValueError(f"it uses the unknown msgpack extension {code}")


def _from_map(value: dict[Any, Any]) -> Any:
    if b"nd" in value:
        if value.get(b"kind") == b"O":
            raise ValueError("it holds a pickled array, and pickles are never loaded")
        flat = np.frombuffer(value[b"data"], _dtype(value[b"type"]))
        return flat.reshape(value[b"shape"]).copy() if value[b"nd"] else flat[0]
    if b"complex" in value:
        return complex(value[b"data"])
    return value


def _dtype(layout: Any) -> np.dtype[Any]:
    if isinstance(layout, str):
        return np.dtype(layout)
    return np.dtype([(name, _dtype(kind), *shape) for name, kind, *shape in layout])


def _from_pairs(pairs: list[tuple[Any, Any]]) -> Any:
    return _from_map({_hashable(key): value for key, value in pairs})


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def as_json(value: Any) -> Any:
    """Spell out as text what JSON or Tiled would silently clamp, blank or refuse."""
    match value:
        case None | bool():
            return value
        case str():
            return value.encode("utf-8", "backslashreplace").decode()
        case np.ndarray() | np.generic() if value.dtype.char not in "gG":
            return as_json(value.tolist())
        case int() | float():
            return value if abs(value) < 2**53 else repr(value)
        case dict():
            return {as_json(str(key)): as_json(item) for key, item in value.items()}
        case list() | tuple():
            return [as_json(item) for item in value]
    return str(value)
