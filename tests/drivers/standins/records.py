"""Photons as the T2 records of a HydraHarp, written apart from the decoder."""

import numpy as np

SPECIAL, WRAP = 1 << 31, 63 << 25


def photon_times(rng, seconds, singles, pairs, delay_ps=20_000):
    """Alice's and Bob's times in ps: unrelated singles, and pairs."""
    alice, bob, both = (
        rng.integers(0, int(seconds * 1e12), rng.poisson(rate * seconds))
        for rate in (singles, singles, pairs)
    )
    return np.sort(np.append(alice, both)), np.sort(np.append(bob, both + delay_ps))


def records(alice, bob, channel=0):
    """Alice on the sync and Bob on an input, with counted wraps between."""
    times = np.append(alice, bob)
    heads = np.repeat([SPECIAL, channel << 25], [len(alice), len(bob)])
    return _words(times, heads)


def tag_records(stream, channel=0, off_inputs=(2, 3)):
    """As `records`, from chunks of `Tags`. Markers at one time share a record."""
    chunks = list(stream)
    times = np.concatenate([tags.times for tags in chunks])
    channels = np.concatenate([tags.channels for tags in chunks]).astype(int)
    photon = (channels < 2) | (channels > 5)
    marked, place = np.unique(times[~photon], return_inverse=True)
    bits = np.zeros(len(marked), int)
    np.bitwise_or.at(bits, place, 1 << (channels[~photon] - 2))
    inputs = np.array([64, channel, 0, 0, 0, 0, *off_inputs])
    heads = inputs[channels[photon]] << 25
    words = _words(
        np.append(times[photon], marked), np.append(heads, SPECIAL | bits << 25)
    )
    wraps = (chunks[-1].floor >> 25) - (times.max(initial=0) >> 25)
    return np.append(words, np.uint32(SPECIAL | WRAP | wraps)) if wraps > 0 else words


def _words(times, heads):
    order = np.argsort(times, kind="stable")
    wraps, tags = np.divmod(times[order], 1 << 25)
    steps = np.diff(wraps, prepend=0)
    places = np.flatnonzero(steps)
    words = np.insert(heads[order] | tags, places, SPECIAL | WRAP | steps[places])
    return words.astype(np.uint32)
