"""Build the C stand-in for HHLib, and steer it from Python."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
import time
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_uint
from pathlib import Path

import numpy as np
import pytest

FIFO_FULL, USB_ERROR = "FIFO full", "USB error"

_OnCall = CFUNCTYPE(c_int, c_char_p)
_OnRead = CFUNCTYPE(c_int, POINTER(c_uint), c_int)
_OnStart = CFUNCTYPE(c_int, c_int, c_int, c_double, POINTER(c_uint), POINTER(c_int))


class _State(ctypes.Structure):
    _fields_ = (
        ("on_call", _OnCall),
        ("on_start", _OnStart),
        ("on_read", _OnRead),
        ("gate_ms", c_double),
        ("base_ps", c_double),
        ("run_share", c_double),
        ("index", c_int),
        ("wired_input", c_int),
        ("flags", c_int),
        ("major_version", c_int),
        ("is_open", c_int),
        ("is_running", c_int),
        ("divider", c_int),
        ("sync_offset_ps", c_int),
        ("features", c_int),
        ("markers_enabled", c_int),
        ("markers_rising", c_int),
        ("markers_unwired", c_int),
        ("holdoff_ns", c_int),
        ("inputs", c_int),
        ("levels_mv", c_int * 8),
        ("offsets_ps", c_int * 8),
    )


@functools.cache
def _compiled():
    compiler = shutil.which("cc") or shutil.which("gcc")
    if not compiler:
        pytest.skip("the HHLib stand-in needs a C compiler")
    source = Path(__file__).with_name("hhlib.c")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "hhlib.so")
        flags = ["-shared", "-fPIC", "-Wall"]
        subprocess.run([compiler, *flags, "-o", library, source], check=True)
        return library.read_bytes()


def darkness(milliseconds, bins, bin_ps):
    return np.zeros(bins), 0, 0


class StandInHydraHarp:
    """A copy of the library in `folder`, with a state of its own.

    Attributes
    ----------
    light
        ``light(milliseconds, bins, bin_ps)`` is called as each measurement starts,
        and returns the whole histogram and Alice's and Bob's singles per second.
        An exception in it fails HH_StartMeas, and is kept in `light_errors`.
    reads
        The arrays of T2 records that HH_ReadFiFo gives, one for each call. In place
        of one, `FIFO_FULL` loses the next and sets the flag, and `USB_ERROR` fails.
    faults
        The error code that a function returns, by name without ``HH_``.
    calls
        The functions called so far.
    state
        The fields of ``standin`` in hhlib.c.
    """

    def __init__(self, folder, gate_seconds=0.002):
        # The loader shares state between loads of one path, so the path is new.
        self.path = Path(tempfile.mkdtemp(dir=folder), "hhlib.so")
        self.path.write_bytes(_compiled())
        self.library = ctypes.CDLL(str(self.path))
        self.light = darkness
        self.light_errors = []
        self.faults = {}
        self.calls = []
        self.reads = []
        self.state = _State.in_dll(self.library, "standin")
        self.state.gate_ms = 1000 * gate_seconds
        self.state.on_call = _OnCall(self._on_call)
        self.state.on_start = _OnStart(self._on_start)
        self.state.on_read = _OnRead(self._on_read)

    @property
    def table(self):
        """The ``[lab.hydraharp]`` table that reaches this stand-in."""
        gate = self.state.gate_ms / 1000
        return {
            "library": str(self.path),
            "rate_gate_seconds": gate,
            "warm_up_seconds": gate,
        }

    def _on_call(self, name):
        self.calls.append(name.decode())
        return self.faults.get(name.decode(), 0)

    def _on_read(self, records, most):
        words = self.reads.pop(0) if self.reads else []
        if words is USB_ERROR:
            return -37
        if words is FIFO_FULL:
            self.state.flags |= 0x02
            del self.reads[:1]
            return self._on_read(records, most)
        if not len(words):
            time.sleep(0.001)
        np.ctypeslib.as_array(records, (most,))[: len(words)] = words
        return len(words)

    def _on_start(self, milliseconds, bins, bin_ps, counts, rates):
        try:
            histogram, alice, bob = self.light(milliseconds, bins, bin_ps)
            np.ctypeslib.as_array(counts, (bins,))[:] = histogram
            rates[0], rates[1] = round(alice), round(bob)
        except Exception as error:
            self.light_errors.append(error)
            return -48
        return 0
