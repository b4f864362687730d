"""Measure one distribution's rates and widths with two dozen pairs of masks.

Each mask is shown with its complement, and only their difference is used, so
diffraction does not matter. Singles behind three cuts give each beam. Pairs behind
gratings give the ridge, whose width washes out their correlation. The masks must suit
the answer, so they are made from the measurement before.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...core.masks import complement, encode, interval
from ...core.records import SIDES, Calibration, Floats, Rows
from ...core.records.layout import is_momentum
from ..widths import Rates, Widths
from .allowed import band_masks, clipped_share, share_outside
from .diffraction import PHASE
from .gaussian import fit_beam, fit_ridge, quantiles

_CUTS = (0.12, 0.5, 0.88)
"""The shares of a beam that should lie below its cuts."""
_OPEN, _CLOSED, _CUT, _BAND = 0.06, 0.02, 0.015, 0.02
_CORRELATORS = (0.045, 0.115, 0.02, 0.025)
"""Each row's dwell: for halves, and for gratings in phase, out of phase and tilted."""
ENOUGH_PAIRS, _LONGEST = 10000, 20.0
"""Masks are kept until open mirrors would give so many pairs, or for so long."""
_GROUPS = slice(6, 22)
"""The correlators' rows. They follow the open, the closed and the outer cuts'."""
_SIGNS = np.array([1, -1, -1, 1])
_SIGMAS = 5.0
_UNKNOWN_LOSS = 0.2
"""The share of the open rate that a dead time may take, if it is not stated."""
_LOOSEST_RIDGE, _FINEST_RIDGE = 0.25, 0.45
_BEAM_DOUBT = 0.05
"""The share of their sigma by which the pairs' beams may differ from the singles'."""


@dataclass(frozen=True)
class Measurement:
    """What one set of masks showed of one distribution.

    Attributes
    ----------
    dark
        The sides whose open mirrors give no more singles than closed ones.
    widths
        None if a side is dark. Its ridge is the one seen behind the cones. Without
        pairs, that is as wide as Alice's beam.
    ridge_error
        The ridge's relative standard error. None if there are no pairs.
    shift
        How far the ridge passes from the singles' centres, in Alice's pixels.
    outside
        The share of the pairs outside the band that the other basis's cone accepts.
    is_settled
        Whether the masks suited the widths, so that these can be trusted.
    lingering
        The seconds for which an old mask was still seen after the wait.
    """

    rates: Rates
    dark: tuple[str, ...] = ()
    widths: Widths | None = None
    ridge_error: float | None = None
    shift: float = 0.0
    outside: float = 0.0
    is_settled: bool = True
    lingering: float = 0.0

    @property
    def has_ridge(self) -> bool:
        """Whether the ridge is known well enough to work with."""
        return self.is_settled and (self.ridge_error or 1.0) < _LOOSEST_RIDGE

    def given_up(self) -> "Measurement":
        """Return this as the last word, with a ridge that is of no use."""
        return replace(self, is_settled=True, ridge_error=self.ridge_error and 1.0)


class WidthMasks:
    """The masks for one measurement, and how to read their rows.

    Attributes
    ----------
    rows
        Alice's mask, Bob's mask, and their share of the counting time.
    """

    def __init__(
        self, calibration: Calibration, name: str, last: Measurement | None
    ) -> None:
        self._calibration, self._name = calibration, name
        self._pixels = pixels = calibration.pixels
        self._is_brief, self._is_first = last is None, not (last and last.widths)
        self._guess, self._shift = _guess(pixels, name, last)
        self._cuts = {
            side: quantiles(_CUTS, self._guess.centre[side], sigma, pixels)
            .round()
            .clip(1, pixels - 1)
            for side, sigma in self._guess.sigma.items()
        }
        places = np.linspace(0.5, pixels - 0.5, pixels)
        below = [places < self._cuts[side][:, np.newaxis] for side in SIDES]
        low, half, high = zip(*below, strict=True)
        self._pairs = [half, *self._gratings(places)]
        everything = interval(0, pixels)
        rows = [(everything, everything, _OPEN), ("", "", _CLOSED)]
        for alice, bob in (low, high):
            rows += [(encode(alice == on), encode(bob == on), _CUT) for on in (1, 0)]
        for pair, dwell in zip(self._pairs, _CORRELATORS, strict=True):
            hers, his = ((t, complement(t, pixels)) for t in map(encode, pair))
            rows += [(a, b, dwell) for a in hers for b in his]
        rows += [(*masks, _BAND) for masks in band_masks(calibration, name)]
        total = sum(dwell for *_, dwell in rows)
        self.rows = [(a, b, dwell / total) for a, b, dwell in rows]
        self._sums = np.zeros((4, len(rows)))

    def wants_more(self, found: Measurement) -> bool:
        """Return whether a dim source needs these masks again, to show its ridge."""
        seconds = self._sums[3].sum()
        is_dim = found.ridge_error and found.rates.pairs * seconds < ENOUGH_PAIRS
        return bool(is_dim and seconds < _LONGEST and not self._is_first)

    def _gratings(self, places: Floats) -> list[tuple[NDArray[np.bool_], ...]]:
        guess, wavenumber = self._guess, PHASE / self._guess.ridge
        apart = places - guess.centre["b"]
        # A quarter of a pixel keeps the finest stripes' edges off the pixels' middles.
        his = wavenumber * (guess.slope * apart + 0.25)
        hers = np.sin(wavenumber * (places - guess.centre["a"] - self._shift + 0.25))
        waves = np.sin(his), np.cos(his), np.cos(his) * np.sign(apart)
        return [(hers > 0, wave > 0) for wave in waves]

    def read(self, rows: Rows) -> Measurement:
        """Return what these rows show. The pairs of all readings add up."""
        self._sums += [*rows.signal("subtracted"), rows.live, rows.dwell]
        net, variance, live, dwell = self._sums
        pairs, noise = net / live, np.sqrt(variance + 1) / live
        seen = {side: getattr(rows, f"singles_{side}") for side in SIDES}
        rates = Rates(
            {side: float(singles[0]) for side, singles in seen.items()},
            max(float(net[0] / dwell[0]), 0.0),
            float(rows.accidentals[0] / rows.kappa / rows.dwell[0]),
        )
        light = {}
        for side, singles in seen.items():
            arriving = self._calibration.arriving(singles, side)
            doubt = math.sqrt(((singles[:2] + 1) / rows.dwell[:2]).sum())
            if (whole := arriving[0] - arriving[1]) > _SIGMAS * doubt:
                light[side] = (arriving - arriving[1]) / whole
        if dark := tuple(side for side in SIDES if side not in light):
            return Measurement(rates, dark, is_settled=not self._is_brief)
        beams, is_settled = self._beams(light)
        found = Measurement(rates, (), beams, is_settled=is_settled)
        counted, scatter = net[_GROUPS].sum(), math.sqrt(variance[_GROUPS].sum() + 1)
        if pairs[0] > 0 and counted > _SIGMAS * scatter:
            readings = self._readings(pairs, noise, light, beams)
            found = self._with_ridge(found, beams, *readings)
            # Pairs behind closed mirrors, beyond their leaks, passed the mask before.
            leaks = math.prod(singles[1] / singles[0] for singles in seen.values())
            if pairs[1] > _SIGMAS / 2 * noise[1] + (leaks + 0.01) * pairs[0]:
                lingering = float(pairs[1] / pairs[0] * rows.dwell[1])
                found = replace(found, is_settled=False, lingering=lingering)
        outside = share_outside(
            self._calibration,
            self._name,
            found.widths or beams,
            [light[side][_GROUPS.stop :] for side in SIDES],
        )
        return replace(found, outside=outside)

    def _beams(self, light: dict[str, Floats]) -> tuple[Widths, bool]:
        centre, sigma, is_settled = {}, {}, not self._is_first
        for side, own in light.items():
            halves = own[6:10].reshape(2, 2).mean(axis=1 - SIDES.index(side))
            below, above = np.transpose([own[2:4], halves, own[4:6]])
            shares = (1 + below - above) / 2
            centre[side], sigma[side] = fit_beam(self._cuts[side], shares, self._pixels)
            is_settled &= bool(0.03 < shares[0] < 0.35 and 0.65 < shares[2] < 0.97)
        return Widths(centre, sigma, sigma["a"], 0.0), is_settled

    def _readings(
        self, pairs: Floats, noise: Floats, light: dict[str, Floats], beams: Widths
    ) -> tuple[Floats, Floats]:
        """Return four correlators and five measures of all pairs, with covariances."""
        alice, bob = (self._diffracted(side, light[side], beams) for side in SIDES)
        # What the pairs keep depends on whether both photons are lost together.
        least, most = alice * bob, np.minimum(alice, bob)
        kept = (1 + alice + bob + (least + most) / 2) / 4
        weights = np.zeros((9, len(pairs)))
        weights[:4, _GROUPS] = np.kron(np.eye(4), _SIGNS)
        weights[4:8, _GROUPS] = np.kron(np.diag(1 / kept), np.ones(4))
        weights[8, 0] = 1
        doubts = np.array([0.002] * 4 + [*(0.005 + (1 - kept) / 4)] + [0.005])
        # Dead time takes more from the open row than from the others.
        if not (self._calibration.guard_ns or self._calibration.dead_time_ns):
            doubts[8] += _UNKNOWN_LOSS
        weights /= pairs[0]
        return weights @ pairs, weights * noise**2 @ weights.T + np.diag(doubts**2)

    def _diffracted(self, side: str, light: Floats, beams: Widths) -> Floats:
        """Return the share of each correlator's diffracted light that is collected."""
        sums = light[_GROUPS].reshape(4, 4).sum(axis=1) / 2
        acceptance = (self._calibration.acceptance or {}).get(side, math.inf)
        # An edge at the beam's peak loses this. What the halves gain is dead time.
        edge = 1 / (math.pi * acceptance * beams.sigma[side] * math.sqrt(2 * math.pi))
        gain = max(sums[0] / max(1 - 2 * edge, 0.5), 1.0)
        return (2 * sums / gain - 1).clip(0, 1)

    def _with_ridge(
        self, found: Measurement, beams: Widths, values: Floats, covariance: Floats
    ) -> Measurement:
        guess, opened = self._guess, np.ones((5, self._pixels))
        signs = [
            2 * np.vstack((masks, opened)) - 1
            for masks in zip(*self._pairs, strict=True)
        ]
        start = replace(beams, ridge=guess.ridge, slope=guess.slope)
        # Where one side is clipped, the other has singles without partners.
        doubt = _BEAM_DOUBT + 2 * sum(
            clipped_share(beams, s, self._pixels) for s in SIDES
        )
        widths, shift, error = fit_ridge(
            start, self._shift, doubt, signs, values, covariance
        )
        # How far the gratings were out of step with the ridge, in radians.
        moved = {side: beams.centre[side] - guess.centre[side] for side in SIDES}
        aside = moved["a"] + shift - self._shift - guess.slope * moved["b"]
        turned = (widths.slope - guess.slope) * beams.sigma["b"]
        astray = math.hypot(aside, turned) * PHASE / guess.ridge
        is_suited = astray < 0.7 and 0.6 < widths.ridge / guess.ridge < 1.6
        return replace(
            found,
            widths=widths,
            ridge_error=error,
            shift=shift,
            is_settled=found.is_settled and is_suited,
        )


def _guess(pixels: int, name: str, last: Measurement | None) -> tuple[Widths, float]:
    """Return the widths to make masks for, and the ridge's shift."""
    if last and last.widths and last.ridge_error is not None:
        widths = last.widths
        # Gratings that are too coarse still show the ridge, and finer ones do not.
        ridge = widths.ridge * (1 + (last.ridge_error > _LOOSEST_RIDGE))
        return replace(widths, ridge=max(ridge, _FINEST_RIDGE)), last.shift
    centre, sigma = dict.fromkeys(SIDES, pixels / 2), dict.fromkeys(SIDES, pixels / 9)
    if last and last.widths:
        centre, sigma = last.widths.centre, last.widths.sigma
    slope = sigma["a"] / sigma["b"] * (-1 if is_momentum(name) else 1)
    return Widths(centre, sigma, max(sigma["a"] / 6, _FINEST_RIDGE), slope), 0.0
