"""Decide whether a run may be given more time, and plan the part that has it.

The evidence holds at all times at once, so the user may go on after seeing the bound.
The judge takes the confidence and the planned rounds from the first part alone.
"""

from dataclasses import replace

from ..core.controls.verdict import TOO_FEW_COUNTS
from ..core.durations import format_duration, parse_duration
from ..core.errors import InputError
from ..core.judge import Judge
from ..core.margins import MOST_ROUNDS
from ..core.records import COUNT_KINDS, Experiment
from ..core.records.experiment import LONGEST_RUN
from ..core.values import number
from ..sampling import Controlled
from ..sampling.rounds import SHORTEST_RUN

_FIRST_FORMAT = 4
"""Earlier formats do not pay for looking at their controls again."""
_STOPS = {"target": "target", "sweeps": "sweeps", "target error": "target_error"}
"""By a run's ending, the setting that would end it again at once."""


def added_seconds(more: float | str) -> float:
    """Return the time to add, in seconds."""
    seconds = parse_duration(more) if isinstance(more, str) else more
    if number("the added time in seconds", seconds, 0, LONGEST_RUN) < SHORTEST_RUN:
        raise InputError(
            f"add at least {SHORTEST_RUN:g} s, since the controls must be repeated"
        )
    return float(seconds)


def objection(judge: Judge, first: Experiment, ending: str | None) -> str | None:
    """Return why the run must not be given more time, or None."""
    certificate = judge.certificate
    if first.format < _FIRST_FORMAT:
        return f"The margins of its format, {first.format}, allow no added time."
    if first.seconds < SHORTEST_RUN:
        return "It was too short for controls, so none of its sweeps can count."
    if ending == "dark":
        return "It found no coincidences."
    # Further counts could dilute a failure until it passes.
    verdicts = certificate.run_verdicts
    reasons = [verdict.reason for verdict in verdicts if verdict.status == "failed"]
    if reasons or ending == "control":
        return " ".join(["A control failed, and more time cannot undo that.", *reasons])
    lacking = {None, TOO_FEW_COUNTS, *(verdict.reason for verdict in verdicts)}
    for kind in COUNT_KINDS:
        if (reason := certificate.bound(kind).reason) not in lacking:
            return f"Its bound is withheld, and more time cannot undo that. {reason}"
    return None


def with_more_time(
    part: Experiment, seconds: float, ending: str | None, bench_time: float
) -> Experiment:
    """Return the next part. Time that a finished run left unused is dropped."""
    before = max(bench_time - part.extra_seconds, 0.0) if ending else part.seconds
    settings = {**part.settings, "seconds": round(before + seconds, 3)}
    if ending in _STOPS:
        settings[_STOPS[ending]] = None
    return replace(part, settings=settings, added_seconds=seconds)


def too_many_rounds(judge: Judge, sampler: Controlled, seconds: float) -> str | None:
    """Say if the planned rounds of controls exceed those that the margins pay for."""
    made, needed = judge.certificate.controls.rounds, sampler.rounds.left
    if made + needed <= MOST_ROUNDS:
        return None
    return (
        f"Its confidence covers {MOST_ROUNDS} rounds of controls. It has made {made}, "
        f"and {format_duration(seconds)} more would need {needed}."
    )
