"""The longest silence of ``ebitscan run`` at 2,048 pixels, and how soon it stops.

Progress should never pause for over 5 s, and a stop should take under 2 s. Each case
runs once to its end. Then it is interrupted at several moments, and resumed each time.
Give the names of cases to run only those.
"""

import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from itertools import pairwise
from pathlib import Path

BENCH = """
preset = "{preset}"
source.sigma_px = {{ x = 224, y = 224, kx = 224, ky = 224 }}
optics.pixels = 2048
optics.pixel_product = {{ x = 0.00020023517219387754, y = 0.00018785873724489796 }}
"""
CASES = {
    "ridge": ("reference", "--plan=ridge", "--time=300s"),
    "cone": ("fibre", "--plan=ridge", "--time=300s"),
    "burst": ("burst", "--plan=ridge", "--time=108s"),
    "quadtree": ("reference", "--time=3h"),
}
STOPS = 4


def watch(arguments, stop_after=None):
    """Return the result, the times of all signs of life, and the time of the signal."""
    command = [sys.executable, "-m", "ebitscan", *arguments, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    times, signalled, timer = [time.monotonic()], [], None
    with subprocess.Popen(command, **pipes) as process:

        def stop():
            signalled.append(time.monotonic())
            process.send_signal(signal.SIGINT)

        for line in process.stderr:
            times.append(time.monotonic())
            assert "Traceback" not in line
            if stop_after and not timer and "%|" in line:
                timer = threading.Timer(stop_after, stop)
                timer.start()
        result = json.load(process.stdout)
    times.append(time.monotonic())
    if timer:
        timer.cancel()
    assert process.returncode == (0 if result["complete"] else 1)
    return result, times, signalled


def measure(name, folder):
    preset, *options = CASES[name]
    (bench := folder / "bench.toml").write_text(BENCH.format(preset=preset))
    run = ["run", f"--bench={bench}", "--seed=1", *options]
    whole, times, _ = watch([*run, f"--store={folder / 'whole'}"])
    seconds, gaps = times[-1] - times[0], [b - a for a, b in pairwise(times)]
    store, stops, arguments = f"--store={folder / 'parts'}", [], run
    for number in range(STOPS + 1):
        stop_after = seconds / (STOPS + 3) if number < STOPS else None
        result, times, signalled = watch([*arguments, store], stop_after)
        gaps += [b - a for a, b in pairwise(times)]
        stops += [times[-1] - moment for moment in signalled]
        arguments = ["resume"]
        if result["complete"]:
            break
    ebits = [found["subtracted"]["certified"] for found in (whole, result)]
    print(
        f"{name}: {seconds:.0f} s, longest silence {max(gaps):.1f} s (target: 5), "
        f"slowest of {len(stops)} stops {max(stops):.1f} s (target: 2), "
        f"{ebits[0]:.2f} ebits in one go and {ebits[1]:.2f} resumed",
        flush=True,
    )


def main():
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            measure(name, Path(folder))


if __name__ == "__main__":
    main()
