"""The rules for runs of formats 1 to 3. A newer run meets none of this.

Those runs did not record all that the judge now asks for. They keep the bounds that
they were given, unless their documents show that a bound was unfounded.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from . import checks
from .certificate import Certificate
from .charges import charges
from .controls import ControlCounts, Verdict, beams, gratings, switching
from .controls.counts import ALARM, PHASES
from .controls.verdict import failed, passed_if
from .judge import UNFINISHED, Finding, Judge
from .lost_light import LostLight
from .margins import Margins
from .records import KEY, SIDES, CountKind, Experiment, Note, Rows
from .records.reader import Document, Recording
from .witness.entropy import correlation
from .witness.leaves import Leaves
from .witness.sensitivity import Sensitivity
from .witness.sums import Gathered, Sums

_FIRST_KEYS = (
    "pixels",
    "pixel_product",
    "windows",
    "pixel_product_tolerance",
    "coupling",
    "leakage",
    "dead_time_ns",
    "guard_ns",
)
"""All of the calibration that runs without controls recorded."""
_BOB_SWITCHED = {"x/kx": "x", "y/ky": "y", "x/y": "x", "kx/ky": "kx"}
"""The crossed tables of these formats, and the table that each was held against."""
_WEAK = 0.2
"""Normal beams with less dependence than this certify nothing."""


def judge_for(
    start: Document, window: float | None = None, confidence: float | None = None
) -> Judge:
    """Return a judge for the run that begins with this start document."""
    experiment = Experiment.from_start(start)
    rules: type[Certificate] = Certificate if experiment.format >= 4 else FirstOrder
    if experiment.format >= 3:
        return Judge(experiment, window, confidence, rules)
    rules = OlderCertificate if start[KEY].get("keeps_best") is True else LastBound
    if experiment.calibration.cone is None:
        rules = Uncontrolled
    return OlderJudge(experiment, window, confidence, rules)


def caveats(judge: Judge) -> tuple[str, ...]:
    """Return what must be said of a run because of its age."""
    found = tuple(judge.caveats()) if isinstance(judge, OlderJudge) else ()
    rules = judge.certificate
    if isinstance(rules, FirstOrder) and not isinstance(rules, Uncontrolled):
        found += ("This older run's charges are estimates to first order, not limits.",)
    return found


def as_recorded(present: Mapping[str, Any], like: Experiment) -> Mapping[str, Any]:
    """Return as much of a bench's calibration as the run `like` would have recorded."""
    if like.format >= 4:
        return present
    if like.calibration.cone is not None:
        return {key: value for key, value in present.items() if key != "start_stop"}
    return {key: present.get(key) for key in _FIRST_KEYS}


class OlderJudge(Judge):
    """Takes older parts as they were meant, and a part resumed today as any other."""

    _is_unenclosed = _has_gone_on = _has_believed_a_discard = False

    def caveats(self) -> Iterator[str]:
        """Say what a newer run would have shown, and this one does not."""
        if isinstance(self.certificate, Uncontrolled):
            yield "This run made no controls, and did not allow for diffraction."
        if self._is_unenclosed:
            yield (
                "No control followed the last sweep of this older run. Its bound "
                "assumes that the bases and axes went on switching to the end."
            )
        if self._has_believed_a_discard:
            yield "An older run's discards are taken as recorded, and not tested."

    @property
    def _is_older(self) -> bool:
        return self.experiment.format < 3

    def _watch_source(self, rows: Rows) -> None:
        super()._watch_source(rows)
        self._has_gone_on = False
        if self._is_older:
            self.fault = None  # The plan's own watch used more than it recorded.

    def _take_note(self, note: Note) -> None:
        super()._take_note(note)
        self._has_gone_on |= note.kind != "fault"

    def _judge(self, batch: Recording) -> Iterator[Finding]:
        """Only sweeps had a `finish`. Any other batch was accepted by going on."""
        if self._is_older and batch.ending is None:
            has_successor = self.reader.batch is not None
            if has_successor or self._has_gone_on or not batch.has_phase(PHASES):
                self._refuse(UNFINISHED, bool(batch.sweep))
                batch = replace(batch, sweep=None, ending="finish")
        return super()._judge(batch)

    def _note_discard(self, batch: Recording) -> None:
        if self._is_older:
            self._has_believed_a_discard = True
        else:
            super()._note_discard(batch)

    def _take_tree(self, name: str, leaves: Leaves) -> None:
        super()._take_tree(name, leaves)
        if isinstance(known := self.certificate, Uncontrolled):
            found = {name: correlation(leaves.table("raw"))}
            self._update(correlations={**known.correlations, **found})

    def _take_sweep(self, sums: Sums) -> None:
        if not self._is_older:
            return super()._take_sweep(sums)
        self._update(counted=self.certificate.counted + sums)
        self.certificate, self._is_unenclosed = self.certificate.with_best(), True

    def _test_switching(self, rows: Rows) -> None:
        if not self._is_older:
            return super()._test_switching(rows)
        if rows.distribution in _BOB_SWITCHED:
            self._is_unenclosed = False


@dataclass(frozen=True)
class FirstOrder(Certificate):
    """It was designed for charges to first order, and showed no gratings."""

    @cached_property
    def run_verdicts(self) -> list[Verdict]:
        return [v for v in super().run_verdicts if v.control != gratings.NAME]

    def _sound_bets(self, kind: CountKind) -> list[Gathered]:
        """The wide window counts only if it shows clearly that pairs were lost."""
        loss = variance = 0.0
        for name in self.controls.distributions:
            own, wide = (
                b[name, kind].entropy() for b in (self.bets, self.counted.wide)
            )
            if own and wide:
                loss += wide.value - own.value
                variance += abs(wide.sigma**2 - own.sigma**2)
        is_clear = loss > ALARM * math.sqrt(variance)
        return [self.bets, *[self.counted.wide] * is_clear]

    def _charges(
        self, total: Sensitivity, means: Mapping[str, float], kind: CountKind
    ) -> dict[str, float]:
        def margin(variance: float) -> float:
            """A control's noise is one more normal term in the evidence."""
            return min(total.slope * variance / 2, self.sigmas * math.sqrt(variance))

        is_raw = kind == "raw"
        return charges(
            total, self.controls, self.sigmas, means, is_raw, Margins(*[margin] * 3)
        )

    def _clipping(self, name: str) -> LostLight:
        lost = sum(beams.clipped_share(self.controls, name, side) for side in SIDES)
        return LostLight(1.0, lost * math.log2(self.calibration.pixels))

    def _unstated(self) -> Iterator[str]:
        return checks.unstated(self.calibration, self.simulated)


@dataclass(frozen=True)
class OlderCertificate(FirstOrder):
    """Its switching tables were pooled, and fewer controls had to be conclusive."""

    @cached_property
    def run_verdicts(self) -> list[Verdict]:
        return [self._as_then(verdict) for verdict in super().run_verdicts]

    def _as_then(self, verdict: Verdict) -> Verdict:
        if verdict.control == switching.NAME and verdict.status == "unknown":
            return passed_if(switching.NAME, _could_have_failed(self.controls))
        return verdict

    def _needs(self, verdict: Verdict) -> bool:
        return verdict.control in ("beams", "switching", "cone")


def _could_have_failed(counts: ControlCounts) -> bool:
    tables = (
        [switching.bands(counts, n) for n in two] for two in _BOB_SWITCHED.items()
    )
    return all(
        crossed and own and crossed.faintest <= max(0.75 * own.dependence, _WEAK)
        for crossed, own in tables
    )


@dataclass(frozen=True)
class LastBound(OlderCertificate):
    """Its bound was the one at its end, and not the best on the way."""

    LOOKS = 1

    @property
    def keeps_best(self) -> bool:
        return False


@dataclass(frozen=True)
class Uncontrolled(LastBound):
    """It made no controls, paid no charges, and ignored diffraction."""

    correlations: Mapping[str, float] = field(default_factory=dict)
    """Each tree's correlation coefficient, in place of the tables of bands."""

    @property
    def bets(self) -> Gathered:
        return self.counted.evidence

    @property
    def _risk(self) -> float:
        return 1 - self.confidence

    def _sound_bets(self, kind: CountKind) -> list[Gathered]:
        return [self.bets]

    def charges(self, found: Gathered, kind: CountKind) -> dict[str, float]:
        return {}

    def lost_light(self, name: str, kind: CountKind) -> dict[str, LostLight]:
        return {}

    def _as_then(self, verdict: Verdict) -> Verdict:
        reason = switching.same_direction(self.controls, self.correlations)
        is_switching = verdict.control == switching.NAME
        return failed(switching.NAME, reason) if reason and is_switching else verdict

    def _needs(self, verdict: Verdict) -> bool:
        return False

    def _unstated(self) -> Iterator[str]:
        if not self.simulated:
            yield (
                "This run did not allow for the light that its masks diffract past the "
                "fibres, which can raise a bound by many ebits. Measure again."
            )
