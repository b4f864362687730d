"""A simulated bench, for IPython and the queue server.

The files of this folder run in the order of their names: add your own after this one.
"""

import os

from ebitscan import InputError, load_bench, replay
from ebitscan.callbacks import *
from ebitscan.config import bench_before
from ebitscan.facility import Session, stock_plans
from ebitscan.plans import *
from ebitscan.plans.calibration import Findings

_seed = os.environ.get("EBITSCAN_SEED", "").strip()
bench = load_bench(
    os.environ.get("EBITSCAN_BENCH") or "paper",
    seed=int(_seed) if _seed.isdecimal() else _seed or None,
)
if not bench.description["simulated"]:
    raise InputError("that bench is real: start the profile 'lab' for it")

_session = Session(os.environ.get("EBITSCAN_STORE") or "runs")
RE, db, store, witness = _session.RE, _session.db, _session.store, _session.witness
table_witness = _session.table_witness
resume = _session.resume_plan(bench, globals())
globals().update(stock_plans())  # count, scan, mv and the rest

if _session.interactive:
    print(f"""\
The bench {bench.description["name"]!r} is simulated. Runs go to {store.path}. Try:
  RE(ridge_scan(bench, seconds=300))           certify quickly
  RE(quadtree_scan(bench, seconds=3 * 3600))   the paper's method
  RE(align_scan(bench))                        live figures to align by
  witness.result                               the latest run in full
  replay(db[-1])                               the same, from the store
  ridge_scan?                                  a plan's arguments
  %wa                                          where the instruments stand""")
