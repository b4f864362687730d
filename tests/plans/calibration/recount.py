"""How far each of `rough`'s flaws, left uncorrected, moves the bound.

A plan runs once, and its last sweeps are kept. They are then counted
again without noise on a bench with one flaw. So a shift owes nothing to chance, and
shows what the flaw does before a plan adapts to it.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from ebitscan import load_bench
from ebitscan.app.config.loading import read_bench_file
from ebitscan.app.config.schema import FlawsTable
from ebitscan.app.config.simulated import build_physics
from ebitscan.callbacks import Witness
from ebitscan.core.records.rows import net_counts
from ebitscan.masks import decode
from tests.offline import World

COUNT_KINDS = ("subtracted", "raw")
ROUGH = read_bench_file("rough").flaws.model_dump()


def designs_of(engine, plan):
    witness = Witness()
    engine(plan, witness)
    return witness._view().designs


class Recount:
    """The sweeps' mean weights on a bench with `flaws`, without noise."""

    def __init__(self, bench, designs):
        self.settings, self.designs = read_bench_file(bench), designs
        self.calibration = load_bench(bench).calibration
        self.flawless = self.entropies({})

    def physics(self, flaws):
        settings = self.settings.model_copy(update={"flaws": FlawsTable(**flaws)})
        physics = build_physics(settings, settings.source, 0)
        physics.rng = SimpleNamespace(poisson=lambda mean: mean)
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
