"""Net coincidences over live time, against the true rate, with single photons.

It takes a few minutes. The target is 0.1% from 0.1 to 3 million tags a second.
"""

import numpy as np

from ebitscan.drivers.sim.photons import Detector, Light, photon_tags
from tests.drivers.timetags.taggers import Replay

FIRST, BINS, DELAY, GUARD_NS = 76, 160, 156 * 128, 200
DETECTOR = Detector(dead_ns=50, jitter_ps=150, afterpulses=0.02, twilight_ns=3)
PEAK, BACKGROUND = np.r_[68:92], np.r_[20:44, 116:140]


def histogram(seed, rate, heralding, count, detector, delay=DELAY):
    """Count until about `count` pairs are due. Return the bins, and the number due."""
    rng, pairs = np.random.default_rng(seed), heralding * rate
    milliseconds = round(1000 * count / pairs)
    light = Light(milliseconds / 20, pairs, rate - pairs, rate - pairs)
    tagger = Replay(
        lambda: photon_tags(rng, light, (detector,) * 2, delay, None, 2e4 / rate)
    )
    counts = tagger.acquire_live(milliseconds, FIRST, BINS, GUARD_NS).histogram
    return counts, pairs * milliseconds / 1000


def main():
    print("net coincidences over the true number, less 1")
    points = [(rate, 0.8, 2.5e7) for rate in (1e5, 3e5, 1e6, 3e6)]
    for seed, (rate, heralding, count) in enumerate([*points, (3e6, 0.2, 1e7)]):
        counts, true = histogram(seed, rate, heralding, count, DETECTOR)
        peak, background = counts[PEAK].sum(), counts[BACKGROUND].sum() / 2
        error = np.sqrt(peak + background / 2) / true
        print(
            f"{rate / 1e6:g} M/s, heralding {heralding:.0%}: "
            f"{(peak - background) / true - 1:+.3%} +- {error:.3%}"
        )
    print("background windows over the accidentals under the peak, less 1")
    # Without jitter the pairs fill one bin, and leave the rest of the peak in view.
    sharp = Detector(dead_ns=50, afterpulses=0.02, twilight_ns=3)
    for heralding, count in ((0.014, 6e5), (0.5, 2e7)):
        counts, _ = histogram(9, 3e6, heralding, count, sharp, DELAY + 64)
        under = counts[PEAK[PEAK != 80]]
        ratio = counts[BACKGROUND].mean() / under.mean()
        error = np.sqrt(1 / under.sum() + 1 / counts[BACKGROUND].sum())
        print(f"3 M/s, heralding {heralding:.1%}: {ratio - 1:+.2%} +- {error:.2%}")


if __name__ == "__main__":
    main()
