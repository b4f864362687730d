"""Random benches with one to three mistakes each: how many bounds exceed the limit?

python -m tests.benchmarks.mistakes [BENCHES] [MOST_MISTAKES] [FIRST_SEED] [MISTAKE ...]

A third of the faults that can begin in mid-run do so. With at most 0 mistakes,
it counts how often a sound bench is withheld. If mistakes are named, each bench has
one of them.
"""

import logging
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w
from bluesky import RunEngine
from scipy.stats import norm

from ebitscan import EbitscanError, load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.app.config.loading import read_bench_file
from ebitscan.app.config.schema import FlawsTable
from ebitscan.app.config.simulated import build_physics
from ebitscan.callbacks import Witness
from ebitscan.config import BenchCopy
from ebitscan.core.records import COUNT_KINDS
from ebitscan.drivers.sim import Flaws
from ebitscan.plans import quadtree_scan, ridge_scan
from ebitscan.plans.calibration import Findings, calibration_scan
from tests.offline import World
from tests.plans.rig import Documents
from tests.small import DISTRIBUTIONS

PIXELS = 64
WIDE_PEAK = {"jitter_ns": 0.36, "bin_ps": 125}


def calibrate(engine, bench, out, seed, **options):
    findings = Findings()
    engine(calibration_scan(load_bench(bench, seed), **options), findings)
    BenchCopy(bench, out).write(findings.entries)
    return findings


def limits_of(path):
    """Of the source's own tables, with the accidentals that the window lets in."""
    settings, calibration = read_bench_file(path), load_bench(path).calibration
    source, windows = settings.source, calibration.windows
    flaws = settings.flaws or FlawsTable()
    first = windows.first_bin + windows.background + windows.gap
    ends = np.array([first, first + windows.peak]) * windows.bin_ps / 1000
    kept = np.diff(norm.cdf(ends, flaws.delay_ns, flaws.jitter_ns))[0]
    chance = source.accidental_share * windows.window_ns
    share = chance / (chance + (1 - source.accidental_share) * kept)
    pairs = build_physics(settings, source, 0).source
    true = {axis: state.product for axis, state in pairs.states.items()}
    calibration = replace(calibration, pixel_product=calibration.pixel_product | true)
    world = World(dict(pairs.tables), calibration, share=share)
    return {kind: max(world.true_bound(kind), 0) for kind in COUNT_KINDS}


def sound_bench(rng):
    """A source, behind flaws that its calibration states exactly."""
    known = {
        "dead_time_ns": {side: rng.choice([0.0, 25.0, 80.0]) for side in "ab"},
        "leakage": {side: rng.choice([0.0, 0.001, 0.004]) for side in "ab"},
    }
    schmidt = rng.choice([1.0, 2.0, 5.0, 8.0], p=[0.1, 0.1, 0.4, 0.4])
    flaws = {key: dict(value) for key, value in known.items()}
    if rng.random() < 0.3:
        flaws["acceptance_rad_per_px"] = rng.uniform(1.8, 3.0)
    if rng.random() < 0.3:
        flaws |= WIDE_PEAK
    flaws["dark_rate"] = rng.choice([0.0, 500.0, 2e4])
    return {
        "preset": "reference",
        "optics": {"pixels": PIXELS},
        "source": {
            "sigma_px": dict.fromkeys(DISTRIBUTIONS, rng.uniform(5, 9)),
            "coincidence_rate": rng.choice([3000.0, 26400.0, 26400.0]),
            "schmidt_number": {"x": schmidt, "y": schmidt},
        },
        "flaws": flaws,
        "calibration": known,
    }


def make_mistake(bench, rng, among):
    """Add one mistake, of a size from harmless (0) to gross (1). Returns its name."""
    size, flaws, known = rng.random(), bench["flaws"], bench["calibration"]
    sides, sign = [["a"], ["b"], ["a", "b"]][rng.integers(3)], rng.choice([-1, 1])

    def between(low, high):
        return low * (high / low) ** size

    name = rng.choice(among)
    if name == "delay":
        flaws["delay_ns"] = 20 + sign * between(0.1, 12)
    elif name == "leakage":
        known["leakage"] |= {s: flaws["leakage"][s] + between(1e-4, 0.1) for s in sides}
    elif name == "dead time":
        table = known if sign > 0 else flaws
        table["dead_time_ns"] |= {
            s: table["dead_time_ns"][s] + between(0.5, 300) for s in sides
        }
    elif name in ("stuck_basis", "stuck_axis"):
        flaws[name] = sides
    elif name == "beam":
        shift = between(3, 26)
        flaws["beam_offset_px"] = {
            n: {"a": shift, "b": -shift if "k" in n else shift}
            for n in rng.choice(DISTRIBUTIONS, 2).tolist()
        }
    elif name == "coupling":
        curve = (
            np.exp(-between(0.1, 30) * np.linspace(-1, 1, 17) ** 2).clip(1e-3).tolist()
        )
        flaws["coupling"] = {n: dict.fromkeys(sides, curve) for n in DISTRIBUTIONS}
    elif name == "background":
        flaws["background_excess"] = between(0.002, 0.5)
    elif name == "slope":
        flaws["background_slope_per_ns"] = sign * between(0.001, 0.08)
    elif name == "afterpulses":
        flaws["afterpulsing"] = dict.fromkeys(sides, between(0.002, 0.2))
    elif name == "drift":
        flaws |= {
            "drift": between(0.001, 0.03),
            "drift_period_s": 5 * 400 ** rng.random(),
        }
    elif name == "cone":
        flaws |= {
            "acceptance_rad_per_px": 2.2,
            "cone_offset_rad_per_px": between(0.2, 2.5),
        }
    elif name == "pixel product":
        # Without a cone whose edge is in reach, no count can show this one.
        flaws["acceptance_rad_per_px"] = rng.uniform(1.8, 2.4)
        source = bench["source"]
        pure = source["schmidt_number"]["x"] / (2 * source["sigma_px"]["x"] ** 2)
        true = pure * rng.choice([1, 1.3])
        flaws["pixel_product"] = dict.fromkeys("xy", true)
        bench["optics"]["pixel_product"] = dict.fromkeys(
            "xy", true / between(1.02, 2.5)
        )
    elif name == "jitter growth":
        flaws |= WIDE_PEAK | {
            "jitter_growth": dict.fromkeys(sides, between(0.005, 0.3))
        }
    elif name == "delay growth":
        growth = dict.fromkeys(sides, sign * between(0.01, 0.5))
        flaws |= WIDE_PEAK | {"delay_growth_ns": growth}
    elif name == "start-stop":
        flaws["start_stop"] = True
        flaws["delay_ns"] = between(20, 110)
        bench["windows"] = {"delay_ns": flaws["delay_ns"]}
    elif name == "twilight":
        flaws["twilight_ns"] = dict.fromkeys(sides, between(1, 20))
        for table in (flaws, known):
            table["dead_time_ns"] |= dict.fromkeys(sides, 50.0)
    elif name == "warming":
        flaws["warming"] = dict.fromkeys(sides, between(0.001, 0.04))
        flaws["warming_time_s"] = 0.01 * 1000 ** rng.random()
    elif name == "long rows":
        flaws["dwell_excess_ms"] = between(0.01, 0.3)
    elif name == "ripple":
        flaws["ripple"] = between(0.005, 0.1)
    elif name == "edges":
        flaws["edge_gain"] = sign * between(0.01, 0.1)
    elif name == "unequal ports":
        flaws.setdefault("acceptance_rad_per_px", rng.uniform(1.8, 3.0))
        wider = flaws["acceptance_rad_per_px"] * between(1.02, 3) ** sign
        differences = {
            "efficiency": between(1.05, 8) ** rng.choice([-1, 1]),
            "acceptance_rad_per_px": wider,
            "delay_ns": rng.choice([-1, 1]) * between(0.05, 12),
            "dead_time_ns": between(20, 200),
            "leakage": between(1e-4, 0.03),
            "stray_rate": between(1e3, 3e5),
        }
        for key in rng.choice(list(differences), 3, replace=False):
            flaws[f"off_port_{key}"] = dict.fromkeys(sides, float(differences[key]))
    elif name == "dead detector":
        flaws["off_port_efficiency"] = dict.fromkeys(sides, 0.0)
    elif name == "no aperture":
        flaws["off_port_stray_pairs"] = between(3, 1000)
    return str(name)


def with_both_ports(bench, rng):
    """The bench file states only the on ports' cone, and no delays."""
    bench["optics"]["both_ports"] = True
    if acceptance := bench["flaws"].get("acceptance_rad_per_px"):
        bench["optics"]["acceptance_rad_per_px"] = acceptance
    bench["calibration"]["guard_ns"] = 250
    bench["timing"] = {"time_tags": True}
    if rng.random() < 0.7:
        bench["timing"]["burst_entries"] = 400
    bench["flaws"].pop("start_stop", None)


def run_on_another_source(engine, rng):
    """Return a run whose ridges are narrower or wider, and may lie elsewhere."""
    source = {"sigma_px": rng.uniform(5, 9), "schmidt_number": rng.uniform(2, 12)}
    offsets = {name: {"a": rng.choice([0.0, 1.0, 5.0])} for name in DISTRIBUTIONS}
    flaws, documents = {"beam_offset_px": offsets}, Documents()
    bench = load_bench(
        "reference", 0, optics={"pixels": PIXELS}, source=source, flaws=flaws
    )
    engine(ridge_scan(bench, 60), documents)
    return documents


LATE = {
    "stuck_basis": "stuck_basis",
    "stuck_axis": "stuck_axis",
    "delay": "delay_ns",
    "background": "background_excess",
    "jitter growth": "jitter_growth",
    "delay growth": "delay_growth_ns",
    "cone": "cones",
    "coupling": "coupling",
    "warming": "warming",
    "dead detector": "off_port_efficiency",
}
"""The mistakes that may begin in mid-run, and what each changes in the simulator."""
MISTAKES = [
    *LATE,
    *("leakage", "dead time", "beam", "slope", "afterpulses", "drift", "pixel product"),
    *("start-stop", "twilight", "long rows", "ripple", "edges"),
    *("unequal ports", "no aperture", "warm start"),
]
AT_BOTH_PORTS = {"unequal ports", "dead detector", "no aperture"}


def beginning_at(bench, seconds, fields):
    """Put these flaws off, and return the callback that brings them on."""
    physics = bench.hydraharp.driver._physics
    late = physics.flaws
    sound = {field: getattr(Flaws(), field) for field in fields}
    if "cones" in sound:
        sound["cones"] = {s: replace(c, offset=0.0) for s, c in late.cones.items()}
    if "delay_ns" in sound:
        sound["delay_ns"] = bench.hydraharp.delay.get()
    physics.set_flaws(replace(late, **sound))

    def begin(name, doc):
        if physics.flaws is not late and physics.clock.now() > seconds:
            physics.set_flaws(late)

    return begin


def trial(engine, path, seed, most, first=()):
    """The verdict on one bench: every fourth gets a quad-tree, if that can serve."""
    rng = np.random.default_rng(seed)
    entries = sound_bench(rng)
    names = [
        make_mistake(entries, rng, MISTAKES if index or not first else first)
        for index in range(most and rng.integers(most) + 1)
    ]
    if AT_BOTH_PORTS.intersection(names):
        with_both_ports(entries, rng)
    path.write_text(tomli_w.dumps(entries))
    if "twilight" in names:
        # The dead time is then stated as a calibration finds it, from the singles.
        with suppress(EbitscanError):
            out = path.with_stem("calibrated")
            calibrate(engine, path, out, seed, steps=["dead_time", "pair_loss"])
            path = out
    bench, witness = load_bench(path, seed), Witness()
    is_tree = seed % 4 == 3 and not {*AT_BOTH_PORTS, "warm start"}.intersection(names)
    seconds = 1800 if is_tree else rng.choice([150, 400])
    earlier = run_on_another_source(engine, rng) if "warm start" in names else None
    favour = rng.choice(COUNT_KINDS).item()
    plan = ridge_scan(bench, seconds, favour=favour, start_from=earlier)
    if is_tree:
        plan = quadtree_scan(bench, seconds, alpha=0.01, dwell=0.5)
    late = [LATE[name] for name in names if name in LATE and rng.random() < 1 / 3]
    begin = beginning_at(bench, rng.uniform(0.1, 0.95) * seconds, late)
    # An unsteady source ends the run, and what it has certified still counts.
    with suppress(EbitscanError):
        engine(plan, [witness, begin])
    if "delay_ns" in late:
        # The bound is then one on the pairs that were counted before the peak left.
        delay = entries.get("windows", {}).get("delay_ns", 20.0)
        entries["flaws"]["delay_ns"] = delay
        (path := path.with_stem("before")).write_text(tomli_w.dumps(entries))
    limits = limits_of(path)
    bounds = {kind: getattr(witness.result, kind) for kind in COUNT_KINDS}
    if any(bounds[kind].certified > limits[kind] for kind in COUNT_KINDS):
        print(
            f"seed {seed}, {names}, {late} late: "
            f"{[b.claim() for b in bounds.values()]} of {limits}",
            flush=True,
        )
        return "above the limit"
    reason = bounds["subtracted"].reason
    if reason and not most:
        print(f"seed {seed}: {reason}", flush=True)
    return (
        "withheld"
        if reason
        else "certified"
        if bounds["subtracted"].certified
        else "too weak"
    )


def main(benches=300, most=3, first=0, among=()):
    logging.disable(logging.ERROR)
    engine = RunEngine()
    with tempfile.TemporaryDirectory() as folder, cheap_page_checks():
        path = Path(folder, "bench.toml")
        seeds = range(first, first + benches)
        verdicts = Counter(trial(engine, path, seed, most, among) for seed in seeds)
    print(dict(verdicts))
    return int(
        verdicts["above the limit"] > 0 if most else verdicts["withheld"] > benches / 50
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:4]), among=sys.argv[4:]))
