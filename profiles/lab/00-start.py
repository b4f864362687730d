"""A real bench, for IPython and the queue server. Only a plan opens its instruments.

The files of this folder run in the order of their names: add your own after this one.
"""

import os

from ebitscan import InputError, load_bench, replay
from ebitscan.callbacks import *
from ebitscan.facility import Session, stock_plans
from ebitscan.plans import *
from ebitscan.plans.calibration import Findings

_bench_file = os.path.expanduser(os.environ.get("EBITSCAN_BENCH") or "bench.toml")
if not os.path.isfile(_bench_file):
    raise InputError(
        f"a real bench needs your own bench file, and there is no {_bench_file}. Write "
        'one with preset = "lab" and your [optics], and give it as --bench or as '
        "EBITSCAN_BENCH"
    )
bench = load_bench(_bench_file)
if bench.description["simulated"]:
    raise InputError(f'{_bench_file} is simulated: a real bench has preset = "lab"')

_session = Session(os.environ.get("EBITSCAN_STORE") or "runs")
RE, db, store, witness = _session.RE, _session.db, _session.store, _session.witness
table_witness = _session.table_witness
resume = _session.resume_plan(bench, globals())
globals().update(stock_plans())  # count, scan, mv and the rest

if _session.interactive:
    print(f"""\
The bench {_bench_file!r} is REAL. Runs go to {store.path}. Try:
  !ebitscan check --bench "{_bench_file}"
  RE(align_scan(bench))                figures to align by; Ctrl-C twice, RE.stop()
  RE(ridge_scan(bench, seconds=300))   certify quickly; Ctrl-C twice pauses it
  RE.resume()                          go on after a pause
  RE(resume())                         go on with the latest run after a crash
  witness.result, replay(db[-1])       the result in full: live, and from the store
  %wa                                  where the instruments stand""")
