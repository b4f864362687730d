"""The file beside a journal that gives each record's place and checksum.

Each record has 20 bytes, little-endian: its offset (8), its length (4), its CRC-32 (4),
and the CRC-32 of those 16 bytes.
"""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

_FIELDS = struct.Struct("<QII")
# An entry checks itself, or a damaged length would pass for a torn last record.
ENTRY_BYTES = _FIELDS.size + 4


class Entry(NamedTuple):
    offset: int
    length: int
    crc: int

    @classmethod
    def of(cls, record: bytes, offset: int) -> "Entry":
        return cls(offset, len(record), zlib.crc32(record))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Entry | None":
        """The entry, or None if it is damaged."""
        if len(data) != ENTRY_BYTES:
            return None
        entry = cls(*_FIELDS.unpack_from(data))
        return entry if entry.to_bytes() == data else None

    def to_bytes(self) -> bytes:
        fields = _FIELDS.pack(*self)
        return fields + zlib.crc32(fields).to_bytes(4, "little")

    @property
    def end(self) -> int:
        return self.offset + self.length


def checksum_path(journal: Path) -> Path:
    return journal.with_suffix(".crc")
