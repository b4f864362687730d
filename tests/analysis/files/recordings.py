"""Write small PicoQuant time-tag files."""

import struct

import numpy as np

V2 = 0x01010204
WRAP = 1 << 25
SPECIAL = 1 << 31
SYNC_PERIOD, T3_TICK = 13.157e-9, 4e-12


def t2_words(events):
    """Records for ``(picoseconds, channel)``; a channel is 'sync', 'marker' or 0..7."""
    words, wraps = [], 0
    for time, channel in sorted(events, key=lambda event: event[0]):
        if time // WRAP > wraps:
            words.append(SPECIAL | 63 << 25 | time // WRAP - wraps)
            wraps = time // WRAP
        head = {"sync": SPECIAL, "marker": SPECIAL | 1 << 25}.get(channel)
        words.append((head or channel << 25) | time % WRAP)
    return words


def t3_words(events, record_type=0x01010304):
    """Records for ``(sync, ticks after it, channel)``."""
    picoharp = record_type == 0x00010303
    wrap, words, wraps = 1 << 16 if picoharp else 1024, [], 0
    for sync, ticks, channel in sorted(events):
        due, wraps = sync // wrap - wraps, sync // wrap
        if picoharp:
            words += [15 << 28] * due + [channel + 1 << 28 | ticks << 16 | sync % wrap]
            continue
        if record_type == 0x00010304:
            words += [SPECIAL | 63 << 25] * due
        elif due:
            words.append(SPECIAL | 63 << 25 | due)
        words.append(channel << 25 | ticks << 10 | sync % wrap)
    return words


def write_ptu(path, words, record_type=V2):
    def tag(name, kind, value):
        return struct.pack("<32siI", name.encode(), -1, kind) + value

    t3 = record_type >> 8 & 0xFF == 3
    integers = {
        "Measurement_Mode": 3 if t3 else 2,
        "TTResultFormat_BitsPerRecord": 32,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResult_NumberOfRecords": len(words),
        "TTResult_StopAfter": 1000,
    }
    unit = SYNC_PERIOD if t3 else 1e-12
    path.write_bytes(
        b"PQTTTR\0\0001.0.00\0\0"
        + b"".join(
            tag(k, 0x10000008, struct.pack("<q", v)) for k, v in integers.items()
        )
        + tag("MeasDesc_GlobalResolution", 0x20000008, struct.pack("<d", unit))
        + tag("MeasDesc_Resolution", 0x20000008, struct.pack("<d", T3_TICK))
        + tag("Header_End", 0xFFFF0008, bytes(8))
        + np.array(words, "<u4").tobytes()
    )
    return path
