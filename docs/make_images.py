"""Draw the pictures of the manual: ``python docs/make_images.py STORE``.

The two simulated runs behind them are made in STORE, unless it already holds them.
"""

import io
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from ebitscan import forecast_grid, open_store
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.views.plots.dashboard import SIZE, Dashboard

IMAGES = Path(__file__).parent / "images"
RUNS = {"quadtree": ("paper", "4h"), "ridge": ("reference", "1h")}
FROM_TREE = ("partition", "resolution")
FROM_RIDGE = ("certificate", "correlators", "distributions", "weights")


def witness_of(store, plan):
    def stored():
        runs = open_store(store).runs()
        return [run for run in runs if run.start["plan_name"] == f"{plan}_scan"]

    if not stored():
        bench, time = RUNS[plan]
        options = "--plan", plan, "--bench", bench, "--time", time, "--seed", "1"
        main(["run", *options, "--store", store])
    return Witness(earlier=stored()[-1])


def save(figure, name):
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(IMAGES / f"{name}.png", optimize=True)


def draw_lenses():
    with tempfile.TemporaryDirectory() as folder:
        main(["init", folder])
        vary = {"focal_length_mm": [50, 75, 100], "fibre_core_um": [200, 400]}
        save(forecast_grid(Path(folder, "design.toml"), vary).plot(), "lenses")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    IMAGES.mkdir(exist_ok=True)
    tree, ridge = (witness_of(sys.argv[1], plan) for plan in RUNS)
    for name in (*FROM_TREE, *FROM_RIDGE):
        save((ridge if name in FROM_RIDGE else tree).plot(name), name)
    live = Figure(figsize=SIZE)
    Dashboard(live).draw(ridge._view())
    save(live, "live")
    draw_lenses()
