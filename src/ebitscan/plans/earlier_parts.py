"""Bring a judge and a sampler up to where a stored run stopped."""

from collections.abc import Sequence
from typing import NamedTuple

from ..core.controls.counts import PHASES
from ..core.judge import Finding, Judge
from ..core.records import Block, Experiment, Note
from ..sampling import Sampler
from ..views.parts import Run, start_of


class Stop(NamedTuple):
    """How a run's last part ended."""

    ending: str | None
    """The reason in its end note, if it has one."""
    lost_seconds: float
    """The bench time since its last work that will not have to be repeated."""


def read_parts(parts: Sequence[Run], judge: Judge, sampler: Sampler) -> Stop:
    """Give the judge all documents, and the sampler all that the judge accepts."""
    ending = None
    for part in parts:
        begin_part(Experiment.from_start(start_of(part)), judge, sampler)
        pending: list[Finding] = []
        kept_until = judge.reader.bench_time
        for name, doc in part.documents():
            counted = judge.certificate.counted
            found = [f for f in judge.read(name, doc) if isinstance(f, Block | Note)]
            pending += found
            times = [_time_of(finding) for finding in found if _is_progress(finding)]
            if judge.certificate.counted is not counted:
                times.append(judge.reader.bench_time)
            if times and not judge.waiting.sweeps and name != "stop":
                _pass_on(pending, sampler)
                pending, kept_until = [], max(times)
        pending += judge.end_part()
        ends = [f for f in pending if isinstance(f, Note) and f.kind == "end"]
        ending = ends[0].body["reason"] if ends else None
        # Sweeps that no test followed are no evidence, but still show the tables.
        lost = [Block(f.rows) if isinstance(f, Block) else f for f in pending]
        _pass_on([f for f in lost if not _is_control(f)], sampler)
    return Stop(ending, max(judge.reader.bench_time - kept_until, 0.0))


def begin_part(part: Experiment, judge: Judge, sampler: Sampler) -> None:
    """Tell the sampler of any time that is added with the next part."""
    if part.added_seconds:
        sampler.extend(part, max(judge.reader.bench_time - part.extra_seconds, 0.0))


def _is_control(finding: Finding) -> bool:
    return isinstance(finding, Block) and finding.rows.phase[0] in PHASES


def _is_progress(finding: Block | Note) -> bool:
    """A round of controls is repeated unless it was completed."""
    if isinstance(finding, Note):
        return finding.kind == "controls"
    return not _is_control(finding)


def _time_of(finding: Block | Note) -> float:
    if isinstance(finding, Note):
        return finding.bench_time
    return float(finding.rows.bench_time.max())


def _pass_on(findings: Sequence[Finding], sampler: Sampler) -> None:
    for finding in findings:
        if isinstance(finding, Block):
            sampler.absorb(finding)
        elif isinstance(finding, Note):
            sampler.recall(finding.kind, finding.body)
