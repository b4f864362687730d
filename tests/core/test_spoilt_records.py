"""Whatever happens to the documents, the bound stays true and the checker agrees."""

import copy
import json
import math
from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st

from ebitscan.plans import resume_scan, ridge_scan
from tests.faulty import LIMIT, bench, judged, measured, separable_bench, sound_run
from tests.plans.rig import Documents

DROPOUTS = "flaws.dropouts = [[3, 0.5], [40, 1]]"
NO_VALUES = [math.nan, math.inf, -math.inf, -1, None, "none", [], 1e300]
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@cache
def runs():
    """Each run's parts, and the most that may be certified of it."""
    whole = sound_run(DROPOUTS)
    first = Documents(whole[: 9 * len(whole) // 10])
    stuck = 'flaws.stuck_basis = ["a", "b"]\nflaws.stuck_after_s = 15'
    dead = bench("flaws.dead_time_ns.a = 60")
    # The plan would stop at this fault. With it stated, it goes on to high counts.
    false = measured(
        ridge_scan(
            bench("flaws.dead_time_ns.a = 60\ncalibration.dead_time_ns.a = 60"), 60
        )
    )
    false[0][1]["ebitscan"]["calibration"] = dead.calibration.to_document()
    return {
        "sound": ([whole], LIMIT),
        "resumed": ([first, measured(resume_scan(bench(DROPOUTS), first))], LIMIT),
        "stuck": ([measured(ridge_scan(separable_bench(stuck), 60))], 0),
        "nonlinear": ([false], 0),
    }


@st.composite
def cases(draw):
    """A run's name, a copy of its parts, one of them, and a place after its start."""
    name = draw(st.sampled_from(["sound", "resumed", "stuck", "nonlinear"]))
    parts = [Documents(part) for part in runs()[name][0]]
    part = draw(st.sampled_from(parts))
    return name, parts, part, draw(st.randoms()).randrange(1, len(part))


@cache
def untouched(name):
    return judged(*runs()[name][0])


def assert_no_gain(name, parts):
    result = judged(*parts)
    for kind in ("raw", "subtracted"):
        ebits = getattr(result, kind).certified
        assert 0 <= ebits <= getattr(untouched(name), kind).certified <= runs()[name][1]
    return result


def test_the_runs_have_something_to_lose_or_to_hide():
    assert all(
        untouched(name).subtracted.certified > 2 for name in ("sound", "resumed")
    )
    assert untouched("stuck").subtracted.estimate > 2
    assert untouched("nonlinear").subtracted.estimate > LIMIT
    assert runs()["sound"][0][0].entries("sweeps", "void")


@quick
@given(cases())
def test_cut(case):
    name, parts, part, place = case
    del part[place:]
    assert_no_gain(name, parts)


@quick
@given(cases(), st.integers(1, 12))
def test_dropped(case, count):
    name, parts, part, place = case
    dropped = part[place : place + count]
    del part[place : place + count]
    result = assert_no_gain(name, parts)
    if any(kind == "event_page" for kind, _ in dropped) and part[-1][0] == "stop":
        assert result.subtracted.certified == 0 and result.subtracted.reason


@quick
@given(cases(), st.integers(0, 30), st.booleans())
def test_doubled(case, later, is_start):
    name, parts, part, place = case
    again = min(place + later, len(part) - 1)
    part.insert(again, part[0 if is_start else place - 1])
    assert judged(*parts) == untouched(name)


@quick
@given(cases(), st.integers(-20, 20))
def test_reordered(case, shift):
    name, parts, part, place = case
    part.insert(max(place + shift, 1), part.pop(place))
    assert_no_gain(name, parts)


@settings(quick, max_examples=60)
@given(cases(), st.sampled_from(NO_VALUES), st.booleans(), st.randoms())
def test_spoilt(case, value, is_removed, random):
    name, parts, part, place = case
    kind, doc = part[place]
    part[place] = kind, (doc := copy.deepcopy(doc))
    data = doc.get("data", doc)
    body = json.loads(data["body"]) if "body" in data else None
    holder = body if body and random.random() < 0.7 else data
    while True:
        key = random.choice(
            list(holder) if isinstance(holder, dict) else range(len(holder))
        )
        if not (isinstance(holder[key], dict | list) and holder[key]):
            break
        holder = holder[key]
    is_body = holder is not data and body is not None
    if is_removed:
        del holder[key]
    else:
        holder[key] = value
    if is_body:
        data["body"] = json.dumps(body)
    assert judged(*parts).subtracted.certified <= runs()[name][1]
