"""Whatever happens to the documents, the bound stays true and the checker agrees.

``python -m tests.core.test_spoilt_records 500`` tries that many seeds of each kind.
"""

import copy
import json
import math
import sys
from functools import cache
from random import Random

import pytest

from ebitscan.plans import resume_scan, ridge_scan
from tests.faulty import LIMIT, bench, judged, measured, stuck_unnoticed
from tests.plans.rig import Documents

DROPOUTS = "flaws.dropouts = [[3, 0.5], [35, 1]]"
DEAD = "flaws.dead_time_ns.a = 100\n"
LIMITS = {"sound": LIMIT, "resumed": LIMIT, "stuck": 0, "nonlinear": 0}
NO_VALUES = [math.nan, math.inf, -math.inf, -1, None, "none", [], 1e300]


@cache
def parts_of(name):
    if name == "sound":
        return [measured(ridge_scan(bench(DROPOUTS), 100))]
    if name == "resumed":
        [whole] = parts_of("sound")
        first = Documents(whole[: 4 * len(whole) // 5])
        return [first, measured(resume_scan(bench(DROPOUTS), first))]
    if name == "stuck":
        return [stuck_unnoticed()]
    # The plan would stop at an unstated dead time, so it is taken out afterwards.
    run = measured(ridge_scan(bench(f"{DEAD}calibration.dead_time_ns.a = 100"), 60))
    run[0][1]["ebitscan"]["calibration"] = bench(DEAD).calibration.to_document()
    return [run]


@cache
def untouched(name):
    return judged(*parts_of(name))


def cut(part, place, random):
    del part[place:]


def dropped(part, place, random):
    del part[place : place + random.choice([1, 1, 2, 12])]


def doubled(part, place, random):
    again = min(place + random.choice([0, 1, 30]), len(part) - 1)
    part.insert(again, part[random.choice([0, place - 1, place - 1])])


def reordered(part, place, random):
    part.insert(max(place + random.choice([-20, -2, -1, 1, 2, 20]), 1), part.pop(place))


def spoilt(part, place, random):
    """Remove one value, at any depth, or put in one that cannot be right."""
    _, doc = part[place] = copy.deepcopy(part[place])
    data = doc.get("data", doc)
    body = json.loads(data["body"]) if "body" in data else None
    top = holder = random.choice([body or data, body or data, data, doc])
    while True:
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        key = random.choice(keys)
        is_branch = isinstance(holder[key], dict | list) and holder[key]
        if not is_branch or random.random() < 0.1:
            break
        holder = holder[key]
    if random.random() < 0.2:
        del holder[key]
    else:
        holder[key] = random.choice(NO_VALUES)
    if top is body:
        data["body"] = json.dumps(body)


SEEDS = {cut: 8, dropped: 12, doubled: 8, reordered: 12, spoilt: 32}


@pytest.mark.parametrize(
    ("change", "seed"),
    [(c, seed) for c in SEEDS for seed in range(SEEDS[c])],
)
def test_no_change_makes_a_false_bound(change, seed):
    random, name = Random(seed), list(LIMITS)[seed % len(LIMITS)]
    parts = [Documents(part) for part in parts_of(name)]
    part = random.choice(parts)
    change(part, random.randrange(1, len(part)), random)
    result, before = judged(*parts), untouched(name)
    assert 0 <= result.raw.certified <= LIMITS[name]
    assert 0 <= result.subtracted.certified <= before.subtracted.certified + 1e-9
    if change is doubled:
        assert result == before
    if result.complete and result.acquisitions < before.acquisitions:
        assert result.subtracted.certified == 0 and result.subtracted.reason


def test_the_runs_have_something_to_lose_or_to_hide():
    for name, limit in LIMITS.items():
        bound = untouched(name).subtracted
        assert limit / 2 <= bound.certified <= limit and bound.estimate > 2
    assert untouched("nonlinear").subtracted.estimate > LIMIT
    assert parts_of("sound")[0].entries("sweeps", "void")


if __name__ == "__main__":
    for change in SEEDS:
        for seed in range(int(sys.argv[1])):
            try:
                test_no_change_makes_a_false_bound(change, seed)
            except Exception as error:
                print(f"{change.__name__}, seed {seed}: {error!r:.200}", flush=True)
