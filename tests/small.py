"""A small simulated bench, on which a whole run takes a second or two."""

from ebitscan import load_bench

DISTRIBUTIONS = ("x", "y", "kx", "ky")

SMALL = """
preset = "reference"

[source]
sigma_px = { x = 5, y = 5, kx = 5, ky = 5 }
schmidt_number = { x = 8, y = 7 }

[optics]
pixels = 32
"""

QUICK_TREE = {"alpha": 0.03, "dwell": 0.1}
"""With these, the partition phase takes about 75 s and a round of sweeps 50 s."""


def small_bench_file(folder, extra=""):
    path = folder / "small.toml"
    path.write_text(SMALL + extra)
    return path


def small_bench(folder, seed=1, extra=""):
    return load_bench(small_bench_file(folder, extra), seed=seed)
