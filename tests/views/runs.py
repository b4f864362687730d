"""Runs of every kind on the small bench, each made once."""

import copy
import tempfile
from functools import cache
from pathlib import Path

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.callbacks import Witness
from ebitscan.plans import quadtree_scan, ridge_scan
from tests.recorded import Documents
from tests.small import QUICK_TREE, SMALL

REMARK = r"Costs $\oops$ <script>alert(1)</script>"
METADATA = {
    "sample": "<script>document.title='hacked'</script>",
    "formula": "=1+1",
    "@key": "3:5",
    "operator": "Zoë",
    "batch": "March 1",
    "offset": -1.5,
}


@cache
def documents(kind):
    """`kind` is "tree", "ridge", "dark", "short", "cut", or a "withheld tree"."""
    if kind.startswith("withheld"):
        # The same counts, from a real bench that has not stated its coupling.
        (_, start), *rest = documents(kind.split()[1])
        start = copy.deepcopy(start)
        start["ebitscan"]["bench"]["simulated"] = False
        return Documents([("start", start), *rest])
    if kind == "cut":
        whole = documents("tree")
        return Documents(whole[: len(whole) * 3 // 4])
    text = f"remark = '{REMARK}'\n{SMALL}"
    if kind == "dark":
        text = text.replace("[source]", "[source]\ncoincidence_rate = 0")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(text)
        bench = load_bench(Path(folder, "small.toml"), seed=1)
    if kind == "ridge":
        plan = ridge_scan(bench, 60, md=METADATA)
    else:
        seconds = {"tree": 330, "dark": 10, "short": 0.2}[kind]
        plan = quadtree_scan(bench, seconds, md=METADATA, **QUICK_TREE)
    recorded = Documents()
    RunEngine(context_managers=[])(plan, recorded)
    return recorded


@cache
def witness_of(kind):
    return Witness(earlier=documents(kind))
