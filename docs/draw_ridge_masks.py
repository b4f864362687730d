"""Draw images/ridge-masks.png from the first sweep of a simulated ridge run."""

import json
from pathlib import Path

import numpy as np
from bluesky import RunEngine
from matplotlib.figure import Figure

from ebitscan import load_bench
from ebitscan.core.masks import stack
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import ridge_scan

ZOOM = slice(216, 296)


def first_design():
    designs = {}

    def keep(name, doc):
        if name == "event" and doc["data"].get("kind") == "declare":
            sweep = json.loads(doc["data"]["body"])
            designs.setdefault(sweep["distribution"], sweep["design"])

    RunEngine()(ridge_scan(load_bench("reference", seed=1), 300), keep)
    return designs["x"]


def main():
    design = first_design()
    alice, bob = (stack(design[key], 512) for key in ("mask_a", "mask_b"))
    weights = np.array(design["weights"]["subtracted"])
    lengths = (alice.T * weights) @ bob
    truth = double_gaussian(512, 56, 20.094)
    given_bob = truth / truth.sum(axis=0)
    first = np.flatnonzero(~alice.all(axis=1))[0]

    figure = Figure(figsize=(10, 3.5), layout="constrained")
    figure.suptitle("A sweep of x on the simulated reference bench")
    left, right = figure.subfigures(1, 2, width_ratios=(1, 2.3))
    left.suptitle("one correlator (white passes)", fontsize=10)
    view = {"origin": "lower", "extent": (ZOOM.start, ZOOM.stop) * 2}
    for row, axes in enumerate(left.subplots(2, 2).flat, first):
        passed = np.outer(alice[row], bob[row])[ZOOM, ZOOM]
        axes.imshow(passed.T, cmap="gray", vmin=-1.5, vmax=1, **view)
        axes.contour(given_bob[ZOOM, ZOOM].T, [0.02], colors="#D55E00", **view)
        axes.set(xticks=[], yticks=[])
        axes.set_title("add" if weights[row] < 0 else "subtract", fontsize=9)
    left.supxlabel("Alice", fontsize=10)
    left.supylabel("Bob", fontsize=10)
    total, section = right.subplots(1, 2)
    image = total.imshow(lengths[ZOOM, ZOOM].T, cmap="viridis_r", **view)
    right.colorbar(image)
    total.set_title(f"all {len(bob)} mask pairs: weight (bits)", fontsize=10)
    total.set(xlabel="Alice (pixel)", ylabel="Bob (pixel)")
    pixels = np.arange(512)[ZOOM]
    ideal = -np.log2(given_bob[ZOOM, 256] + 1e-300)
    section.plot(pixels, ideal, color="#D55E00", label="ideal")
    section.step(
        pixels, lengths[ZOOM, 256], where="mid", color="#0072B2", label="masks"
    )
    section.set(xlabel="Alice (pixel)", ylabel="weight (bits)", ylim=(0, 25))
    section.set_title("at Bob's pixel 256", fontsize=10)
    section.legend(frameon=False, loc="lower left")
    figure.savefig(Path(__file__).parent / "images" / "ridge-masks.png", dpi=100)


if __name__ == "__main__":
    main()
