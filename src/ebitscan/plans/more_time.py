"""Decide whether a run may be given more time, and plan the part that has it.

The evidence holds at all times at once, so the user may go on after seeing the bound.
The judge takes the confidence and the planned rounds from the first part alone.
"""

import math
from dataclasses import replace

from ..core.added_time import Extended
from ..core.certificate import Certificate
from ..core.controls.verdict import TOO_FEW_COUNTS
from ..core.durations import format_duration, in_seconds
from ..core.errors import InputError
from ..core.judge import Judge
from ..core.margins import MOST_ROUNDS
from ..core.records import COUNT_KINDS, Experiment
from ..core.records.experiment import LONGEST_RUN
from ..core.values import number
from ..sampling import Budget, Controlled
from ..sampling.rounds import SHORTEST_RUN

_FIRST_FORMAT = 4
"""Earlier formats do not pay for looking at their controls again."""
_SPARE = 1.2
"""The time that is needed is only an estimate."""
_FAILED = "A control failed, and more time cannot undo that."
_STOPS = {"target": "target", "sweeps": "sweeps", "target error": "target_error"}
"""By a run's ending, the setting that would end it again at once."""


def added_seconds(more: float | str) -> float:
    """Return the time to add, in seconds."""
    seconds = in_seconds(more)
    if number("the added time in seconds", seconds, 0, LONGEST_RUN) < SHORTEST_RUN:
        raise InputError(
            f"add at least {SHORTEST_RUN:g} s, since the controls must be repeated"
        )
    return float(seconds)


def objection(judge: Judge, first: Experiment, ending: str | None) -> str | None:
    """Return why the run must not be given more time, or None."""
    if first.format < _FIRST_FORMAT:
        return f"The margins of its format, {first.format}, allow no added time."
    if first.seconds < SHORTEST_RUN:
        return "It was too short for controls, so none of its sweeps can count."
    if isinstance(now := judge.certificate, Extended):
        # Added time without sweeps has left the run as it was.
        swept = (day for day in now.days if day.counted.sweeps)
        return next(filter(None, map(_fault, swept)), None)
    if ending == "dark":
        return "It found no coincidences."
    return _fault(now) or (_FAILED if ending == "control" else None)


def _fault(day: Certificate) -> str | None:
    """Each day's sweeps are judged by its own controls, which no later day adds to."""
    if reasons := [v.reason for v in day.run_verdicts if v.status == "failed"]:
        return " ".join([_FAILED, *reasons])
    lacking = {v.reason for v in day.run_verdicts if v.status == "unknown"}
    for kind in COUNT_KINDS:
        if (reason := day.bound(kind).reason) not in {None, TOO_FEW_COUNTS, *lacking}:
            return f"Its bound is withheld, and more time cannot undo that. {reason}"
        if day.counted.sweeps and (reason or lacking):
            return "Its controls have too few counts, and later ones cannot stand in."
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


def check_enough(
    sampler: Controlled, seconds: float, left: float, budget: Budget
) -> None:
    """Refuse to add `seconds` if no sweep could count in the `left` that it makes."""
    enough = left
    while (needed := _SPARE * sampler.seconds_needed(enough, budget)) > enough:
        enough = 1.02 * needed
    if enough > left:
        minutes = math.ceil((enough - left + seconds) / 60)
        raise InputError(
            f"{format_duration(seconds)} more cannot hold the controls, the switching "
            f"tests and a round of sweeps. Add at least {minutes} min"
        )


def too_many_rounds(judge: Judge, sampler: Controlled, seconds: float) -> str | None:
    """Say if the planned rounds of controls exceed those that the margins pay for."""
    made, needed = judge.certificate.rounds, sampler.rounds.left
    if made + needed <= MOST_ROUNDS:
        return None
    return (
        f"Its confidence covers {MOST_ROUNDS} rounds of controls. It has made {made}, "
        f"and {format_duration(seconds)} more would need {needed}."
    )
