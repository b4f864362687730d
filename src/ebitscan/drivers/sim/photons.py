"""Single photons and their detectors, as the time tags that a tagger would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..timetags.programme import Programme
from ..timetags.t2 import Ticks
from ..timetags.tags import ALICE, BOB, EXPOSURE_A, Tags

__all__ = ["Detector", "Light", "burst_light", "burst_markers", "photon_tags"]

_JITTERS = 8
"""Jitter is cut off at this many standard deviations."""


class Light(NamedTuple):
    """Consecutive segments of steady light: numbers, or one value for each segment.

    Rates are per second, as detectors without dead time would count. `alice` and `bob`
    are the photons without a partner, dark counts included.
    """

    seconds: ArrayLike
    pairs: ArrayLike
    alice: ArrayLike
    bob: ArrayLike


@dataclass(frozen=True)
class Detector:
    """An avalanche diode whose dead time a photon does not extend."""

    dead_ns: float = 0.0
    jitter_ps: float = 0.0
    """The standard deviation."""
    afterpulses: float = 0.0
    """The chance that a pulse causes another."""
    afterpulse_ns: tuple[float, ...] = (5.0, 30.0, 200.0)
    """Equally likely mean delays, from the end of the dead time."""
    twilight_ns: float = 0.0
    """A photon this close to the end of the dead time is reported at that end."""


def photon_tags(
    rng: np.random.Generator,
    light: Light,
    detectors: tuple[Detector, Detector] = (Detector(), Detector()),
    delay_ps: int = 20_000,
    markers: Tags | None = None,
    chunk_seconds: float = 0.01,
) -> Iterator[Tags]:
    """Yield the tags in order until the light ends. Bob's are `delay_ps` later."""
    seconds, *rates = np.broadcast_arrays(*map(np.atleast_1d, light))
    edges = np.append(0, np.cumsum(np.round(seconds * 1e12).astype(np.int64)))
    diodes = _Diode(rng, detectors[0], 0), _Diode(rng, detectors[1], delay_ps)
    early = max(diode.earliest for diode in diodes)
    step, end, floor = round(chunk_seconds * 1e12), int(edges[-1]), 0
    for start in range(0, end, step):
        stop = min(start + step, end)
        pairs, *unpaired = (_emit(rng, edges, rate, start, stop) for rate in rates)
        before, floor = floor, max(stop - early, floor) if stop < end else end
        parts = [
            diode.detect(np.append(pairs, alone), floor)
            for diode, alone in zip(diodes, unpaired, strict=True)
        ]
        channels = np.repeat(np.array([ALICE, BOB], np.int8), list(map(len, parts)))
        if markers is not None:
            due = slice(*markers.times.searchsorted([before, floor]))
            parts.append(markers.times[due])
            channels = np.append(channels, markers.channels[due])
        times = np.concatenate(parts)
        order = np.argsort(times, kind="stable")
        yield Tags(times[order], channels[order], floor)


def burst_markers(programme: Programme, start_s: float = 0.001) -> Tags:
    """All four lines' markers, in order, if Alice's board begins at `start_s`."""
    periods = np.tile(programme.exposures_us + programme.dark_us, programme.passes)
    hers = round(start_s * 1e12) + (np.cumsum(periods) - periods) * 10**6
    his = hers + programme.lag_us * 10**6
    indexed = np.tile(programme.indexed, programme.passes)
    lines = [hers, his, hers[indexed], his[indexed]]
    times = np.concatenate(lines)
    channels = np.repeat(EXPOSURE_A + np.arange(4), list(map(len, lines)))
    order = np.argsort(times, kind="stable")
    return Tags(times[order], channels[order].astype(np.int8), int(times.max()))


def burst_light(
    programme: Programme,
    pairs: ArrayLike,
    alice: ArrayLike,
    bob: ArrayLike,
    start_s: float = 0.001,
    after_s: float = 0.002,
) -> Light:
    """Each entry's rates while a board exposes it, and no light otherwise.

    While only one board exposes, the pairs give singles on its side.
    """
    lag, exposures = programme.lag_us, programme.exposures_us
    if lag > programme.dark_us:
        raise ValueError("Bob's exposure must end before Alice's next one begins")
    none = np.zeros(len(exposures))
    both, hers, his = (none + np.asarray(rate) for rate in (pairs, alice, bob))
    microseconds: list = [lag, exposures - lag, lag, programme.dark_us - lag]

    def segments(values: list, first: float = 0, last: float = 0) -> NDArray:
        one_pass = np.column_stack([none + value for value in values]).ravel()
        return np.concatenate(([first], np.tile(one_pass, programme.passes), [last]))

    return Light(
        segments([us / 1e6 for us in microseconds], start_s, after_s),
        segments([0, both, 0, 0]),
        segments([hers + both, hers, 0, 0]),
        segments([0, his, his + both, 0]),
    )


def _emit(
    rng: np.random.Generator, edges: Ticks, rates: NDArray, start: int, stop: int
) -> Ticks:
    """The times of a Poisson process from `start` to `stop`, unsorted."""
    first, last = edges.searchsorted(start, "right") - 1, edges.searchsorted(stop)
    cuts = edges[first : last + 1].clip(start, stop)
    lengths = np.diff(cuts)
    counts = rng.poisson(rates[first:last] * (lengths / 1e12))
    offsets = rng.random(counts.sum()) * np.repeat(lengths, counts)
    return np.repeat(cuts[:-1], counts) + offsets.astype(np.int64)


class _Diode:
    """One detector's state from chunk to chunk."""

    def __init__(self, rng: np.random.Generator, detector: Detector, delay: int):
        self._rng, self._detector, self._delay = rng, detector, delay
        self.earliest = max(round(_JITTERS * detector.jitter_ps) + 1 - delay, 0)
        """How far a photon can arrive before the time at which it was drawn."""
        self._photons = self._pulses = np.empty(0, np.int64)
        self._recovered = 0

    def detect(self, emitted: Ticks, until: int) -> Ticks:
        """Return the pulses before `until`, and keep the later photons."""
        from .diode_kernel import detect

        rng, detector = self._rng, self._detector
        jitter = rng.standard_normal(len(emitted)).clip(-_JITTERS, _JITTERS)
        shifts = self._delay + np.round(jitter * detector.jitter_ps).astype(np.int64)
        photons = np.sort(np.append(self._photons, emitted + shifts))
        due, self._photons = np.split(photons, [photons.searchsorted(until)])
        pulses, self._pulses, self._recovered = detect(
            rng,
            due,
            self._pulses,
            self._recovered,
            until,
            round(1000 * detector.dead_ns),
            round(1000 * detector.twilight_ns),
            float(detector.afterpulses),
            1000.0 * np.array(detector.afterpulse_ns),
        )
        return pulses
