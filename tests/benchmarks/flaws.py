"""How far each of `rough`'s flaws, left uncorrected, moves the bound.

Each plan runs once on `reference`, and its last sweeps are kept. They are then counted
again without noise on a bench with one flaw. So a shift owes nothing to chance, and
shows what the flaw does before a plan adapts to it.
"""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench, plans
from ebitscan.config.loading import read_bench_file
from ebitscan.config.schema import FlawsTable
from ebitscan.config.simulated import build_physics
from ebitscan.masks import decode
from ebitscan.records import DISTRIBUTIONS, RunReader
from ebitscan.records.rows import net_counts
from tests.offline import World

COUNT_KINDS = ("subtracted", "raw")
ROUGH = read_bench_file("rough").flaws.model_dump()


class LastDesigns(RunReader):
    def __init__(self):
        super().__init__()
        self.designs = {}

    def take_block(self, block):
        if block.sweep:
            self.designs[block.sweep.distribution] = block.sweep.design


def designs_of(engine, plan):
    reader = LastDesigns()
    engine(plan, reader.read)
    return reader.designs


class Recount:
    """The sweeps' mean weights on a bench with `flaws`, without noise."""

    def __init__(self, bench, designs):
        self.settings, self.designs = read_bench_file(bench), designs
        self.calibration = load_bench(bench).calibration
        self.flawless = self.entropies({})

    def physics(self, flaws):
        settings = self.settings.model_copy(update={"flaws": FlawsTable(**flaws)})
        physics = build_physics(settings, settings.source, 0)
        physics._rng = SimpleNamespace(poisson=lambda mean: mean)
        return physics

    def entropies(self, flaws, **known):
        physics, calibration = self.physics(flaws), replace(self.calibration, **known)
        total = dict.fromkeys(COUNT_KINDS, 0.0)
        for name, design in self.designs.items():
            histograms, *singles = self._sweep(physics, name, design)
            live = design.dwell * calibration.live_share(*singles)
            windows = calibration.windows
            for figure in COUNT_KINDS:
                counts = net_counts(*windows.count(histograms), windows.kappa, figure)
                rates = counts[0] / live
                total[figure] += design.weights[figure] @ rates / (design.unit @ rates)
        return total

    def _sweep(self, physics, name, design):
        windows, rows = self.calibration.windows, []
        basis = "momentum" if name.startswith("k") else "position"
        physics.bases = {"a": basis, "b": basis}
        for *masks, dwell in zip(
            design.mask_a, design.mask_b, design.dwell, strict=True
        ):
            for side, mask in zip("ab", masks, strict=True):
                physics.show(side, decode(mask, physics.pixels), name[-1])
            physics.clock.start_move(self.settings.timing.mask_change_s)
            bin_ns = windows.bin_ps / 1000
            rows.append(physics.expose(dwell, bin_ns, windows.first_bin, windows.bins))
        return map(np.array, zip(*rows, strict=True))

    def shift(self, flaws, **known):
        """In ebits, by figure. A positive shift raises the bound."""
        flawed = self.entropies(flaws, **known)
        return {
            figure: self.flawless[figure] - flawed[figure] for figure in COUNT_KINDS
        }

    def shift_of_the_state(self, offsets):
        """Moved beams need other masks, so the pairs on the mirrors are compared."""
        before, after = (
            World(dict(self.physics(flaws).source.tables), self.calibration)
            for flaws in ({}, {"beam_offset_px": offsets})
        )
        return {f: after.true_bound(f) - before.true_bound(f) for f in COUNT_KINDS}


def only(*keys):
    return {key: ROUGH[key] for key in keys}


def scaled(key, factor):
    return {side: value * factor for side, value in ROUGH[key].items()}


def shifts(recount):
    dead = only("dead_time_ns")
    clipped = {
        name: {"a": 170, "b": -170 if "k" in name else 170} for name in DISTRIBUTIONS
    }
    return {
        "Uneven coupling": recount.shift(only("coupling")),
        "Dark counts": recount.shift(only("dark_rate")),
        "Dead time": recount.shift(dead),
        "Dead time, stated 10% low": recount.shift(
            dead, dead_time_ns=scaled("dead_time_ns", 0.9)
        ),
        "Dead time, stated 10% high": recount.shift(
            dead, dead_time_ns=scaled("dead_time_ns", 1.1)
        ),
        "Jitter": recount.shift(only("jitter_ns")),
        "Jitter, and the peak 0.5 ns off": recount.shift(
            only("jitter_ns") | {"delay_ns": 20.5}
        ),
        "Leakage": recount.shift(only("leakage")),
        "Slow mirrors": recount.shift(only("settle_s")),
        "Drift": recount.shift(only("drift", "drift_period_s")),
        "Off-centre beams": recount.shift_of_the_state(ROUGH["beam_offset_px"]),
        "Beams 1.5 sigma from the edge": recount.shift_of_the_state(clipped),
        "Pixel products stated 1% low": dict.fromkeys(
            COUNT_KINDS, -2 * math.log2(0.99)
        ),
    }


def main():
    engine = RunEngine()
    runs = {
        "Tree": plans.quadtree_scan(load_bench("reference", 1), 4 * 3600),
        "Ridge": plans.ridge_scan(load_bench("reference", 1), 3600),
    }
    columns = {
        name: shifts(Recount("reference", designs_of(engine, plan)))
        for name, plan in runs.items()
    }
    heads = [f"{name}, {figure}" for name in columns for figure in COUNT_KINDS]
    print(f"| Flaw | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for flaw in columns["Tree"]:
        cells = (f"{c[flaw][f]:+z.3f}" for c in columns.values() for f in COUNT_KINDS)
        print(f"| {flaw} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
