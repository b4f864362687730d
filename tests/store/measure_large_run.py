"""Time the store on a 196,000-row run: python -m tests.store.measure_large_run

On two shared x86-64 cores, writing took 0.8 s, and ``table()`` 2.4 s and 610 MB.
"""

import resource
import tempfile
import time
from importlib import import_module

import msgpack

from ebitscan.store import open_store
from tests.store.made_runs import made_run


def report(label, seconds):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"{label:32}{seconds:7.2f} s   peak so far {peak} MB")


def timed(label, action):
    began = time.perf_counter()
    result = action()
    report(label, time.perf_counter() - began)
    return result


def read_plainly(path):
    with path.open("rb") as file:
        return sum(1 for _ in msgpack.Unpacker(file))


def main():
    with tempfile.TemporaryDirectory() as folder:
        store, writing = open_store(folder), 0.0
        for name, doc in made_run([980] * 200, body=200_000):
            began = time.perf_counter()
            store.write(name, doc)
            writing += time.perf_counter() - began
        run = store.run()
        report(f"write {run.path.stat().st_size / 1e6:.0f} MB", writing)
        timed("read with msgpack alone", lambda: read_plainly(run.path))
        timed("documents()", lambda: sum(1 for _ in run.documents()))
        timed("import databroker", lambda: import_module("ebitscan.store.broker"))
        db = store.broker()
        header = timed("db[-1]", lambda: db[-1])
        timed("table()", header.table)


if __name__ == "__main__":
    main()
