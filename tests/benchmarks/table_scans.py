"""How often a table scan overstates, and what it gives on the real d = 19 tables.

python -m tests.benchmarks.table_scans [--trials 200] [--engine]
"""

import argparse
import math
from dataclasses import replace

import numpy as np
from bluesky import RunEngine
from scipy.io import loadmat

from ebitscan import analyze
from ebitscan.callbacks import TableWitness
from ebitscan.plans import table_scan
from tests.conftest import SHARED_DATA
from tests.tables import rig

QUBITS, QUTRITS = rig.isotropic(2, 0.9), rig.isotropic(3, 0.92)
STATES = {
    2: (QUBITS, rig.formation_of_qubits(QUBITS)),
    3: (QUTRITS, rig.formation_of_isotropic(3, 0.92)),
}


def trial(d, pairs, kind, lowest, stated, singles, seed, engine, rounds):
    random = np.random.default_rng(seed)
    source = rig.Source(STATES[d][0], pairs * 10 / rounds, rig.uneven(lowest, seed))
    plan = rig.design(d, seed=seed, efficiency_ratio=stated, confidence=0.9)
    plan = replace(plan, rounds=rounds)
    light = rig.drift(kind, plan.rounds * plan.size, random)
    if not engine:
        return rig.offline(plan, rig.cell_means(source, plan), random, singles, light)
    bench, witness = rig.Bench(source, seed, singles, light.__getitem__), TableWitness()
    settings = {key: getattr(plan, key) for key in plan.__annotations__}
    engine(table_scan(*bench.devices, **settings), witness)
    return witness


def coverage(trials, engine):
    print("At 90%. 'Tables alone' is analyze with no charge and no control.")
    print("d  pairs  rounds drift    lowest stated singles", end=" ")
    print("| too high  withheld  median | tables alone: too high  most")
    cases = [
        (d, pairs, 10, "swing", 0.7, 1.43, False)
        for d in STATES
        for pairs in (300, 1e6)
    ]
    cases += [
        (2, pairs, 10, "swing", 0.7, 1.0, s)
        for pairs in (300, 1e4, 1e6)
        for s in (1, 0)
    ]
    kinds = "steady", "swing", "fade", "dropout", "step"
    cases += [(2, 1e6, rounds, k, 1.0, 1.0, True) for k in kinds for rounds in (2, 10)]
    for d, pairs, rounds, kind, lowest, stated, singles in cases:
        bounds, plain, withheld, truth = [], [], 0, STATES[d][1]
        for seed in range(trials):
            case = d, pairs, kind, lowest, stated, singles, seed, engine, rounds
            witness = trial(*case)
            raw = witness.result.raw
            bounds.append(raw.certified - truth)
            withheld += bool(raw.reason)
            keywords = {"unbiased": True, "conjugate": True, "confidence": 0.9}
            plain.append(analyze(*witness.tables, **keywords).raw.certified - truth)
        high, plain_high = (sum(x > 0 for x in found) for found in (bounds, plain))
        print(
            f"{d}  {pairs:7.0f} {rounds:3}   {kind:8} {lowest:5} {stated:6} {singles:5}"
            f"   | {high:5} {withheld:9} {np.median(bounds):+10.4f} "
            f"| {plain_high:15} {max(plain):+11.4f}",
            flush=True,
        )


def turned(angle):
    """A basis of linear polarisations."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])


def biased_bases():
    print("The worst of 40 separable states, if basis 1 is turned towards basis 0:")
    plan, random = rig.design(2, bases=2), np.random.default_rng(0)
    for overlap in (0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0):
        angle, bounds = math.acos(math.sqrt(overlap)), []

        def optics(side, state, angle=angle):
            return turned(angle)[int(state[1].real < 0)] if state.all() else state

        for between in np.linspace(0, angle, 40):
            pairs = [np.kron(state, state) for state in turned(between)]
            rho = sum(np.outer(pair, pair) for pair in pairs) / 2
            means = rig.cell_means(rig.Source(rho, 1e5, optics=optics), plan)
            bounds.append(rig.offline(plan, means, random).result.raw.certified)
        print(f"  squared overlap {overlap}: {max(bounds):.3f} ebits", flush=True)


def real_tables(engine):
    data = loadmat(SHARED_DATA / "counts/pixel_mubs/mehul_data.mat")["data"][18, 0]
    source = rig.MeasuredSource(np.moveaxis(data, 2, 0).astype(float), 10)
    for seed in range(1, 6):
        bench, witness = rig.Bench(source, seed), TableWitness()
        settings = {
            "bases": "all",
            "trust": "both",
            "efficiency_ratio": 1,
            "seed": seed,
        }
        engine(table_scan(*bench.devices, 19, **settings), witness)
        raw = witness.result.raw
        print(
            f"d = 19, seed {seed}: {raw.certified:.4f} ebits",
            raw.reason or "",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--engine", action="store_true", help="for the trials too")
    args, engine = parser.parse_args(), RunEngine()
    coverage(args.trials, engine if args.engine else None)
    biased_bases()
    real_tables(engine)
