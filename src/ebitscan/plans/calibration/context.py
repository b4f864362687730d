"""Run the steps of a calibration or a check, each as a run of its own."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.errors import EbitscanError, InputError
from ...core.masks import complement, encode, interval
from ...core.records import NAMES, Calibration, Floats, Request, Rows
from ...sampling.control_masks import grating
from ...views.callbacks.notes import KEY
from .._compat import find_engine
from ..acquisition import Acquisition, Columns, OpenBench
from ..backends.streams import Plan
from ..devices import Bench
from ..engine import dry_run, staged, table_hints
from .findings import Finding, print_unless_heard

CLOSED = ""
RISK = 4e-5
SIGMAS = 3.95
"""Each one-sided limit is wrong that often, and lies this far out."""
LONGEST_ROW = 2.0
_SHORTEST_ROW = 0.01

Wanted = tuple[str, str, str, float]
"""A distribution, Alice's mask, Bob's mask and a dwell."""


def on_side(name: str, side: str, own: str, other: str, dwell: float) -> Wanted:
    """`own` on the DMD of `side`, and `other` on the other one."""
    return (name, own, other, dwell) if side == "a" else (name, other, own, dwell)


class Port(NamedTuple):
    """One side's on port, or its off port."""

    side: str
    is_off: bool = False

    def name(self, part: str) -> str:
        """Return such words as "Bob's off-port detector"."""
        return f"{NAMES[self.side]}'s {'off-port ' * self.is_off}{part}"


def _pair(ports: Sequence[Port]) -> tuple[bool, bool]:
    return Port("a", True) in ports, Port("b", True) in ports


@dataclass(frozen=True)
class Counts:
    """The rows of a list of requests, in its order."""

    rows: Rows
    histograms: NDArray[np.int64]

    def pairs(self) -> tuple[Floats, Floats]:
        """True pairs per second of live time, and that rate's variance."""
        net, variance = self.rows.signal("subtracted")
        return net / self.rows.live, (variance + 1) / self.rows.live**2

    def singles(self, side: str) -> Floats:
        return getattr(self.rows, f"singles_{side}")


@dataclass
class Beams:
    """The detected pairs of one distribution, strip by strip on each side."""

    edges: Floats
    pairs: dict[str, Floats]
    direction: int = 0
    """1 if Alice's pixel rises with Bob's, -1 if it falls, 0 if neither is seen."""

    def quantile(self, side: str, shares: ArrayLike) -> Floats:
        """The positions below which these shares of the pairs lie."""
        running = np.maximum.accumulate(np.cumsum([0, *self.pairs[side]]))
        running += np.linspace(0, 1e-6, len(running))
        return np.interp(np.multiply(shares, running[-1]), running, self.edges)

    def profile(self, side: str) -> Floats:
        """The share of the pairs on each pixel, smooth between the strips."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        pixels = np.arange(self.edges[-1]) + 0.5
        light = np.interp(pixels, middles, np.maximum(self.pairs[side], 0)) + 1e-9
        return light / light.sum()

    def sigma(self, side: str) -> float:
        return float(np.ptp(self.quantile(side, (0.1587, 0.8413)))) / 2


class CalibrationContext(OpenBench):
    """Measures for the steps, and carries what each learns on to the next."""

    def __init__(self, bench: Bench, plan: str, md: Mapping[str, Any] | None) -> None:
        if KEY in (md or {}):
            raise InputError(f"the metadata key {KEY!r} is reserved; choose another")
        if fault := bench.calibration.grating_fault():
            raise InputError(fault)
        self.bench, self._plan, self._md = bench, plan, md or {}
        self.pixels = bench.calibration.pixels
        self.bases = next(iter(bench.calibration.layout.pairs.values()))
        """A distribution for each basis, for the steps that need no more."""
        self.position, self.momentum = self.bases
        self.open = interval(0, self.pixels)
        self.dead_time_ns = dict(bench.calibration.dead_time_ns)
        self.guard_ns = self._own_guard = bench.calibration.guard_ns
        self.beams: dict[str, Beams] = {}
        self.acceptance = dict(bench.calibration.acceptance or {})
        self.coupling = dict(bench.calibration.coupling)
        self.live_time_loss: tuple[float, float] | None = None
        """The dead time left in live time, as both sides' mean, and its error; in s."""
        self.off_or_not = (False, True) if bench.ports.are_both else (False,)
        self.knows_delays = False
        """Whether the off ports' delays were measured."""
        harp = bench.hydraharp
        self._windows = (harp.delay, harp.window, harp.gap, harp.background)
        self._waits = (bench.dmd_a.settle_time, bench.dmd_b.settle_time)
        drivers = (bench.dmd_a.driver, bench.dmd_b.driver)
        self.least_wait = min(getattr(own, "least_wait", 0.0) for own in drivers)
        """The seconds that both masks wait by themselves, as SLMs do."""

    def stage(self) -> list[object]:
        self._found = [(knob, knob.get()) for knob in (*self._windows, *self._waits)]
        self._own_ports = self.bench.ports.counted, dict(self.bench.ports.delay_ns)
        return super().stage()

    def unstage(self) -> list[object]:
        for knob, value in getattr(self, "_found", ()):
            knob.put(value)
        if own := getattr(self, "_own_ports", None):
            self.bench.ports.counted, self.bench.ports.delay_ns = own
        self._set_guard(self._own_guard)
        return super().unstage()

    def around(self, steps: Plan[None], summary: str) -> Plan[None]:
        """Hold the instruments for `steps`, and leave the settings as they were."""
        if engine := (yield from find_engine()):
            yield from staged(engine, steps, [self])
        else:
            yield from dry_run(f"{self.bench.name}: {summary}")

    def windows(self) -> list[float]:
        """The delay, window, gap and background, in ns."""
        return [knob.get() for knob in self._windows]

    # These move nothing, so they are no messages: a wrapper could make them relative.
    def set_windows(self, values: Iterable[float]) -> None:
        for knob, value in zip(self._windows, values, strict=True):
            knob.put(value)

    @property
    def histogram_ns(self) -> float:
        """The length of the counter's whole histogram, in an even number of bins."""
        driver = self.bench.hydraharp.driver
        return driver.bins // 2 * 2 * driver.bin_ps / 1000

    def keep_whole_histogram(self) -> None:
        whole, peak = self.histogram_ns, self.bench.hydraharp.driver.bin_ps / 500
        self.set_windows([whole / 2, peak, 0, whole - peak])

    def count_at(self, *ports: Port) -> None:
        """Count one pair of detectors: these, and else a side's on port."""
        self.bench.ports.counted = (_pair(ports),)

    def count_everywhere(self) -> None:
        """Sum each row over all pairs of ports that the bench has."""
        self.bench.ports.counted = tuple(product(self.off_or_not, self.off_or_not))

    def set_wait(self, seconds: float) -> None:
        for knob in self._waits:
            knob.put(seconds)

    def _set_guard(self, guard_ns: float | None) -> None:
        if self.bench.hydraharp.has_time_tags:
            self.bench.set_guard(guard_ns)

    def run(
        self,
        step: str,
        body: Callable[[], Plan[Finding]],
        live: bool = False,
        mode: str = "fly",
    ) -> Plan[Finding]:
        """One run, whose last note is what `body` found.

        With `live`, it counts as a scan does: at all ports, and in measured live time
        if there is a guard time. Otherwise it counts at the on ports.
        """
        if live:
            self.count_everywhere()
        else:
            self.count_at()
        guard = self.guard_ns if live else None
        self._set_guard(guard)
        if fault := self.bench.calibration.guard_fault():
            raise EbitscanError(fault)
        bench, acquisition, found = self.bench, Acquisition(self.bench, mode), []
        self.acquisition, self._step, self._batch = acquisition, step, 0

        def measure() -> Plan[None]:
            finding = yield from body()
            finding.step, finding.uid = step, acquisition.emitted.uid
            found.append(finding)
            yield from self.note("finding", asdict(finding))

        delays = dict(bench.ports.delay_ns)
        header = {
            "step": step,
            "windows": asdict(bench.hydraharp.windows()),
            "bench": dict(bench.description),
            **({"guard_ns": guard} if guard else {}),
            **({"off_port_delay_ns": delays} if delays else {}),
        }
        start = {
            "plan_name": self._plan,
            "detectors": [bench.name],
            "hints": table_hints(),
            **self._md,
            KEY: header,
        }
        yield from acquisition.run(measure(), start)
        print_unless_heard(found[0])
        return found[0]

    def note(self, kind: str, body: Mapping[str, Any]) -> Plan[None]:
        yield from self.acquisition.write("notes", kind, body)

    def measure(self, wanted: Iterable[Wanted]) -> Plan[Counts]:
        columns = yield from self._columns(wanted)
        rows = Rows.from_columns(columns, self.calibration)
        return Counts(rows, np.array(columns["histogram"]))

    def measure_apart(
        self, wanted: Iterable[Wanted], pairs: Sequence[Sequence[Port]]
    ) -> Plan[list[Counts]]:
        """Count several pairs of detectors for the whole dwells, without histograms.

        A mask and its complement that follow each other take no longer than for one.
        Each pair is named as for `count_at`.
        """
        counted = self.bench.ports.counted = tuple(map(_pair, pairs))
        if not self.bench.ports.are_both:
            return [(yield from self.measure(wanted))]
        longer = ((name, a, b, len(pairs) * dwell) for name, a, b, dwell in wanted)
        columns, found = (yield from self._columns(longer)), []
        for pair in counted:
            a, b = ("off" if is_off else "on" for is_off in pair)
            own = {
                key: columns[f"{key}_{a}_{b}"]
                for key in ("coincidences", "accidentals")
            }
            own["singles_a"] = columns[f"singles_a_{a}"]
            own["singles_b"] = columns[f"singles_b_{b}"]
            own["dwell"] = [dwell / len(pairs) for dwell in columns["dwell"]]
            rows = Rows.from_columns(columns | own, self.calibration)
            found.append(Counts(rows, np.zeros((len(rows), 0), np.int64)))
        return found

    def _columns(self, wanted: Iterable[Wanted]) -> Plan[Columns]:
        requests = [
            Request(name, self._step, a, b, round(min(max(t, _SHORTEST_ROW), 3600), 3))
            for name, a, b, t in wanted
        ]
        columns = yield from self.acquisition.measure(self._batch, requests)
        self._batch += 1
        return columns

    @property
    def calibration(self) -> Calibration:
        """The bench's own, with the dead times found so far."""
        return replace(self.bench.calibration, dead_time_ns=self.dead_time_ns)

    def attenuator(self, side: str) -> list[str]:
        """Return a mask and its complement, which together dim all of a beam alike."""
        # The finest stripes send all but their zeroth order past a narrow cone.
        if self.acceptance.get(side, np.inf) < np.pi / 2:
            return grating(np.pi, self.pixels)
        mask = encode(np.random.default_rng(0).permutation(self.pixels) % 2)
        return [mask, complement(mask, self.pixels)]

    def arriving(self, counts: Counts, side: str) -> Floats:
        """The singles that a detector with no dead time would give."""
        seen = counts.singles(side)
        if self.bench.calibration.guard_ns:
            return seen
        return seen / np.maximum(1 - seen * self.dead_time_ns.get(side, 0) * 1e-9, 0.01)
