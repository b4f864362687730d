"""A simulated experimenter, who turns the knobs that align names and no others."""

import io

import numpy as np
from bluesky import preprocessors as bpp

from ebitscan import load_bench
from ebitscan.callbacks import AlignmentView
from ebitscan.plans import align_scan

NAMES = ("x", "y", "kx", "ky")
BASES = {"position": ("x", "y"), "momentum": ("kx", "ky")}


def gaussian(pixels=64, sigma=7, schmidt=5, **source):
    """The overrides for a double Gaussian."""
    widths = {"sigma_px": dict.fromkeys(NAMES, sigma)}
    widths["schmidt_number"] = {"x": schmidt, "y": schmidt}
    return {"source": widths | source, "optics": {"pixels": pixels}}


def refreshes(RE, bench, *arguments, **options):
    view = AlignmentView(io.StringIO(), window=False)
    RE(align_scan(bench, *arguments, **options), view)
    return list(view.history)


def misaligned(seed, pixels, mm):
    """Every beam up to so many pixels off, and every plane up to so many mm."""
    rng = np.random.default_rng(seed)
    offsets = {n: {s: rng.uniform(-pixels, pixels) for s in "ab"} for n in NAMES}
    planes = {b: {s: rng.uniform(-mm, mm) for s in "ab"} for b in BASES}
    defocus = {n: dict(planes[b]) for b, names in BASES.items() for n in names}
    return {"beam_offset_px": offsets, "defocus_mm": defocus}


class Hands:
    """Watches for some rounds before each step. The flaws are only ever added to."""

    def __init__(self, preset, tables, flaws, seed):
        self.preset, self.tables, self.flaws = preset, tables, flaws
        self.bench, self.steps = self._bench(seed), []
        self._directions, self._coin = {}, np.random.default_rng(seed)

    def _bench(self, seed):
        return load_bench(self.preset, seed, flaws=self.flaws, **self.tables)

    def follow(self, RE, steps=10, watching=2, **options):
        view, seen = AlignmentView(io.StringIO(), window=False), {0}

        def look(message):
            now = view.history[-1] if view.history else {"rounds": 0}
            if now["rounds"] % watching == 0 and now["rounds"] not in seen:
                seen.add(now["rounds"])
                self._turn(now["advice"])
            return message

        plan = align_scan(self.bench, rounds=steps * watching, **options)
        RE(bpp.msg_mutator(plan, look), view)
        return list(view.history)

    def _turn(self, advice):
        self.steps.append(advice)
        side, names = advice["side"], BASES.get(advice["basis"])
        if advice["knob"] == "steer":
            for name in names:
                move = advice["pixels"].get(name[-1], 0)
                self.flaws["beam_offset_px"][name][side] += move
        elif advice["knob"] == "focus":
            first = self._coin.choice([-1, 1]), 0
            direction, changes = self._directions.get((side, names), first)
            if advice["way"] == "back" and advice["changes"] > changes:
                direction = -direction
            self._directions[side, names] = direction, advice["changes"]
            for name in names:
                self.flaws["defocus_mm"][name][side] += float(direction * advice["mm"])
        else:
            return
        physics = self.bench.description.physics
        physics.source = self._bench(0).description.physics.source
        physics.set_flaws(physics.flaws)
