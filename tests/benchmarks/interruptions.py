"""Random pauses and kills: is any acquisition lost or doubled?

The counter stamps a serial number on each exposure, and the stamps in the journal are
held against the number that it made.
"""

import contextlib
import io
import itertools
import logging
import random
import signal
import tempfile
from collections import Counter
from pathlib import Path

from bluesky import RunEngine

from ebitscan import open_store
from tests.app.cli.child import Child, run_arguments
from tests.plans.rig import (
    PLANS,
    Documents,
    Rig,
    assert_sound,
    carry_through,
    interrupt,
    is_interruptible,
    scan,
)

PIECE_SECONDS = 2.0


def pauses(count, seed=0):
    """Pause or suspend `count` times, at random messages and depths."""
    rng, tally = random.Random(seed), Counter()
    engine = RunEngine(context_managers=[])
    kinds = itertools.product([True, False], ["fly", "step"], PLANS)

    def count_it(new, old):
        tally["interruptions"] += new in ("pausing", "suspending")

    engine.state_hook = count_it
    for threaded, mode, plan in itertools.cycle(kinds):
        if tally["interruptions"] >= count:
            return tally
        before, chance = tally["interruptions"], 0.02 if mode == "step" else 0.1

        def hook(message, before=before, chance=chance):
            wanted = tally["interruptions"] < min(count, before + 40)
            if wanted and is_interruptible(message) and rng.random() < chance:
                interrupt(engine, rng.choice(["pause", "suspend"]), rng.randrange(8))

        engine.msg_hook = hook
        with tempfile.TemporaryDirectory() as name:
            delay = 0.001 if threaded else 0
            rig = Rig(Path(name), rng.getrandbits(32), threaded=threaded, delay=delay)
            store = open_store(Path(name) / "runs")
            with contextlib.redirect_stdout(io.StringIO()):
                carry_through(engine, scan(plan, rig.bench, mode=mode), store.write)
            result = assert_sound(Documents(store.run().documents()))
        retaken = rig.exposures - result.acquisitions
        assert retaken <= (tally["interruptions"] - before if threaded else 0)
        assert result.complete
        tally.update(runs=1, rows=result.acquisitions, retaken=retaken)
        tally["overstated"] += result.subtracted.certified > rig.true_ebits()


def kills(count, seed=0):
    """Kill the command `count` times; each run is resumed until it is complete."""
    rng, tally = random.Random(seed), Counter()
    for mode, plan in itertools.cycle(itertools.product(["fly", "step"], PLANS)):
        if tally["kills"] >= count:
            return tally
        with tempfile.TemporaryDirectory() as name:
            arguments = run_arguments(plan, "--mode", mode)
            _kill_one_run(Path(name), arguments, rng, tally, count)


def _kill_one_run(folder, arguments, rng, tally, count):
    options = {"seed": rng.getrandbits(32), "threaded": True, "delay": 0.001}
    store, parts = open_store(folder / "runs"), []
    while True:
        child = Child(folder, ["resume"] if parts else arguments, **options)
        if tally["kills"] < count:
            # One kill in ten comes while the command starts up or reads the run.
            early = rng.random() < 0.1
            wait = rng.uniform(0, 0.3 if early else 0.01)
            child.signal_after(0 if early else rng.randrange(150), signal.SIGKILL, wait)
        code = child.end()
        assert code in (0, -signal.SIGKILL), child.err
        tally["kills"] += code != 0
        runs = store.runs()
        new = Documents(runs[-1].documents()) if len(runs) > len(parts) else None
        stamps = new.stamps() if new else []
        assert stamps == list(range(1, len(stamps) + 1))
        lost = child.exposures - len(stamps)
        # No row is shorter than a change of masks, and a step is saved by itself.
        assert 0 <= lost <= (1 if "step" in arguments else PIECE_SECONDS / 0.05)
        tally.update(lost=lost, rows=len(stamps))
        tally["most lost"] = max(tally["most lost"], lost)
        tally["most seconds lost"] = max(
            tally["most seconds lost"], child.seconds_after(len(stamps))
        )
        assert tally["most seconds lost"] <= PIECE_SECONDS + 1.0
        parts += [new] if new else []
        if parts and (result := assert_sound(*parts)).complete:
            tally["runs"] += 1
            tally["overstated"] += (
                result.subtracted.certified > Rig(folder).true_ebits()
            )
            return


def main():
    # Bluesky logs an error for each wait that a pause cuts short.
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    print("pauses:", dict(pauses(1000)))
    print("kills:", dict(kills(100)))
    print("None was doubled, and none was lost beyond the limit.")


if __name__ == "__main__":
    main()
