"""Real runs on the small bench, and the means to tamper with their documents."""

import copy
import json
import tempfile
from functools import cache
from pathlib import Path

from bluesky import RunEngine
from event_model import unpack_event_page

from ebitscan import load_bench
from ebitscan.plans import quadtree_scan
from tests.small import QUICK_TREE, SMALL

FLAWED = "pixel_product = { x = 0.08, y = 0.08 }\n" + "".join(
    f"""
[{table}]
coupling.x = {{ a = [0.6, 1.0, 0.8], b = [0.9, 1.0, 0.5] }}
coupling.ky = {{ a = [1.0, 0.7] }}
leakage = {{ a = 0.001, b = 0.002 }}
dead_time_ns = {{ a = 50, b = 80 }}
"""
    for table in ("calibration", "flaws")
)


class Documents(list):
    """A run's ``(name, document)`` pairs. It is a subscriber, and can be replayed."""

    # The RunEngine keeps its subscribers in a dict.
    __hash__ = object.__hash__

    def __call__(self, name, doc):
        self.append((name, doc))

    def documents(self):
        return iter(self)

    def singly(self):
        """A copy in which each page is unpacked into events."""
        copied = Documents()
        for name, doc in self:
            if name == "event_page":
                copied += [("event", event) for event in unpack_event_page(doc)]
            else:
                copied(name, copy.deepcopy(doc))
        return copied

    def places(self, stream):
        """Where the single events of a stream are, with their data."""
        uids = {d["uid"] for n, d in self if n == "descriptor" and d["name"] == stream}
        return [
            (place, doc["data"])
            for place, (name, doc) in enumerate(self)
            if name == "event" and doc["descriptor"] in uids
        ]

    def rows(self):
        return [data for _, data in self.singly().places("primary")]

    def notes(self, kind):
        entries = (data for _, data in self.places("notes") if data["kind"] == kind)
        return [json.loads(data["body"]) for data in entries]


def clean_bench(folder, extra=""):
    """The small bench with so few accidentals that its raw counts certify too."""
    path = folder / "clean.toml"
    path.write_text(
        SMALL.replace("[source]", "[source]\naccidental_share = 0.01") + extra
    )
    return load_bench(path, seed=1)


def record(bench, seconds, *subscribers, **options):
    documents = Documents()
    plan = quadtree_scan(bench, seconds, **QUICK_TREE | options)
    RunEngine(context_managers=[])(plan, [documents, *subscribers])
    return documents


@cache
def small_run(extra=""):
    """Four rounds of sweeps. Tests share it, so change only its `singly` copy."""
    with tempfile.TemporaryDirectory() as folder:
        return record(clean_bench(Path(folder), extra=extra), 900, sweeps=4, dwell=0.3)


def tampered(tamper):
    """The small run, with `tamper` applied to its last sweep that has a new design.

    `tamper` gets the documents, the declaration's body, and the places of the
    declaration and of the entry that finishes it.
    """
    run = small_run().singly()
    entries = [(place, json.loads(d["body"])) for place, d in run.places("sweeps")]
    last = max(i for i, (_, body) in enumerate(entries) if body.get("design"))
    (first, body), (finish, _) = entries[last : last + 2]
    declaration = run[first][1]["data"]
    tamper(run, body, first, finish)
    declaration["body"] = json.dumps(body)
    return run


def lower_weights(run, body, first, finish):
    weights = body["design"]["weights"]
    weights["subtracted"] = [weight - 1e-6 for weight in weights["subtracted"]]


def declare_late(run, body, first, finish):
    run.insert(finish - 1, run.pop(first))


def declare_after_one_count(run, body, first, finish):
    run.insert(first + 2, run.pop(first))


def never_finish(run, body, first, finish):
    del run[finish]


def void(run, body, first, finish):
    entry = {"batch": body["batch"], "reason": "the source dropped out"}
    run[finish][1]["data"].update(kind="void", body=json.dumps(entry))


def lose_a_row(run, body, first, finish):
    del run[first + 5]


def change_row(**values):
    return lambda run, body, first, finish: run[first + 5][1]["data"].update(values)


def change_design(key, change):
    def tamper(run, body, first, finish):
        body["design"][key] = change(body["design"][key])

    return tamper


def stake_below_zero(run, body, first, finish):
    body["stake"]["raw"] *= -1
