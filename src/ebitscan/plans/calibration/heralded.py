"""Fit one arm's pixel product and cone to heralded photons behind gratings.

A herald, a stripe on the other DMD, leaves this arm's photon with a narrow range of
directions. A grating shifts it by a known amount, and the rate steps down where an
order leaves the cone. The same photons, in the other basis, land on known pixels. The
steps of two heralds lie apart by the pixel product times their distance in pixels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from ...core.records import Floats

_ACROSS = np.polynomial.hermite_e.hermegauss(9)
"""Directions along the other axis, in sigmas, and their weights."""
_WORST_FIT = 3.0
"""With a larger mean squared residual, the model does not describe the counts."""
_SINGLES_ERRORS, _WORST_MISS = np.array([0.03, 0.07]), 4.0
"""The relative errors of what the singles show, and how many a fit may miss it by."""
_STEP = 1e-6


class Point(NamedTuple):
    """A rate and its error, at a knife edge's place or for a grating."""

    where: Any
    """The edge in pixels, or the grating's autocorrelation."""
    rate: float
    error: float


@dataclass
class Herald:
    """One stripe, and what has been counted of its partners."""

    name: str
    """The distribution in which the stripe lies, and its partners are located."""
    mask: str
    offsets: Floats
    shares: Floats
    """Where each of its pixels' partners land, from their mean, and how many do."""
    place: float
    ridge: float
    """The partners' mean pixel, and the sigma of those of one pixel."""
    edges: list[Point] = field(default_factory=list)
    """The rate below a knife edge, less that above it."""
    gratings: list[Point] = field(default_factory=list)
    """The rate behind a grating, plus that behind its complement."""

    @property
    def sigma(self) -> float:
        return math.sqrt(self.ridge**2 + self.offsets**2 @ self.shares)

    def edge_model(self) -> Callable[..., Floats]:
        """Return the knife edges' residuals, as a function of gain, place and ridge."""
        cuts, rates, errors = np.transpose(self.edges)
        distances = cuts[:, np.newaxis] - self.offsets

        @lru_cache(maxsize=4)
        def below(place: float, ridge: float) -> Floats:
            return ndtr((distances - place) / ridge) @ self.shares

        return lambda gain, *rest: (gain * (2 * below(*rest) - 1) - rates) / errors

    @property
    def brightest(self) -> float:
        return max(abs(point.rate) + point.error for point in self.edges)

    def locate(self, pixels: int) -> None:
        """Fit `place` and `ridge` to the knife edges alone."""
        start = [self.brightest, self.place, self.ridge]
        limits = [0, -pixels, 0.2], [np.inf, 2 * pixels, 2 * pixels]
        model = self.edge_model()
        fitted = least_squares(lambda x: model(*x), start, bounds=limits, x_scale="jac")
        _, self.place, self.ridge = fitted.x.tolist()


class Singles(NamedTuple):
    """What the singles showed: the cone's half width, and the sigma of its step."""

    acceptance: float
    spread: float
    name: str
    """The distribution in which their directions are pixels."""
    centre: float
    sigma: float
    """The beam's there."""


@dataclass
class Arm:
    """One side's optics along one axis. Directions are in radians per pixel."""

    singles: Singles
    product: float
    acceptance: float
    centres: dict[str, float]
    """By distribution, the pixel that the middle of the other basis's cone is at."""
    across: float
    """For a round cone, the sigma of the directions along the other axis; else 0."""
    blurs: dict[str, float] = field(default_factory=dict)
    """By distribution, the variance by which that cone's edge is blurred."""
    heralds: list[Herald] = field(default_factory=list)
    covariance: Floats | None = None
    """Of the log product, the acceptance, the centres and the blurs; None if unfit."""

    def steps(self, herald: Herald) -> list[float]:
        """Return the gratings at which each first order of its partners is cut."""
        edge = self.acceptance - self.across**2 / (2 * self.acceptance)
        direction = self.product * (herald.place - self.centres[herald.name])
        return [abs(edge - direction), abs(edge + direction)]

    def step_sigma(self, herald: Herald) -> float:
        rounding = self.across**2 / (math.sqrt(2) * self.acceptance)
        blur = math.sqrt(self.blurs.get(herald.name, 0.0))
        return math.hypot(self.product * herald.sigma, blur, rounding)

    def _against_singles(
        self, log_product: float, acceptance: float, centre: float, blur: float
    ) -> Floats:
        seen = self.singles
        variance = math.exp(2 * log_product) * (
            seen.sigma**2 + (centre - seen.centre) ** 2
        )
        misfits = acceptance / seen.acceptance, math.sqrt(variance + blur) / seen.spread
        return np.log(misfits) / _SINGLES_ERRORS

    def fit(self, pixels: int, is_final: bool) -> None:
        """Fit all counts so far. The singles guide early fits, and check the last."""
        names = list(self.centres)
        shared = [math.log(self.product), self.acceptance, *self.centres.values()]
        shared += [*(self.blurs.get(name, 1e-4) for name in names), 1.0, 0.5]
        low = [-25, 0.01, *[-3 * pixels] * len(names), *[0] * len(names), 0.3, 0]
        high = [3.0, 4, *[4 * pixels] * len(names), *[9] * len(names), 3, 1]
        start, members = list(shared), []
        for herald in self.heralds:
            index, own = names.index(herald.name), len(start)
            start += [
                herald.brightest,
                herald.place,
                herald.ridge,
                herald.brightest / 2,
            ]
            low += [0, -pixels, 0.2, 0]
            high += [np.inf, 2 * pixels, 2 * pixels, np.inf]
            of_cone = [2 + index, 2 + len(names) + index]
            of_masks = [len(shared) - 2, len(shared) - 1]
            members.append([0, 1, *of_cone, *of_masks, *range(own, own + 4)])
        models: list[Any] = [_Model(h, self.across, pixels) for h in self.heralds]
        index = names.index(self.singles.name)
        of_singles = [0, 1, 2 + index, 2 + len(names) + index]
        if not is_final:
            models.append(self._against_singles)
            members.append(of_singles)

        def residuals(x: Floats) -> Floats:
            return np.concatenate(
                [m(*x[i]) for m, i in zip(models, members, strict=True)]
            )

        def jacobian(x: Floats) -> Floats:
            blocks = []
            for model, indices in zip(models, members, strict=True):
                here = model(*x[indices])
                blocks.append(block := np.zeros((len(here), len(x))))
                for index, moved in zip(
                    indices, _STEP * np.eye(len(indices)), strict=True
                ):
                    block[:, index] = (model(*x[indices] + moved) - here) / _STEP
            return np.vstack(blocks)

        fitted = least_squares(
            residuals,
            np.clip(start, low, high),
            jacobian,
            (low, high),
            x_scale="jac",
            ftol=1e-5,
            max_nfev=40,
        )
        x, known = fitted.x.tolist(), 2 + 2 * len(names)
        self.product, self.acceptance = math.exp(x[0]), x[1]
        self.centres = dict(zip(names, x[2:], strict=False))
        self.blurs = dict(zip(names, x[2 + len(names) :], strict=False))
        for herald, indices in zip(self.heralds, members, strict=False):
            herald.place, herald.ridge = x[indices[-3]], x[indices[-2]]
        # A misfit widens every interval. The limits of each value keep it finite.
        scatter = max(2 * fitted.cost / max(len(fitted.fun) - len(x), 1), 1.0)
        curvature = fitted.jac.T @ fitted.jac / scatter
        curvature += np.diag(np.minimum(np.subtract(high, low), 1e9) ** -2.0)
        scale = np.outer(*[np.diag(curvature) ** -0.5] * 2)
        covariance = np.linalg.pinv(curvature * scale, 0, hermitian=True) * scale
        is_fit = scatter < _WORST_FIT and bool((np.diag(covariance) > 0).all())
        is_fit &= abs(self._against_singles(*fitted.x[of_singles])).max() < _WORST_MISS
        self.covariance = covariance[:known, :known] if is_fit else None

    def product_error(self) -> float:
        """Return one sigma of the product's logarithm."""
        return math.inf if self.covariance is None else self.covariance[0, 0] ** 0.5

    def cone_edges(self, name: str, sigmas: float) -> list[float]:
        """Return the innermost pixels of both edges, and their largest blur."""
        assert self.covariance is not None
        index, reach = list(self.centres).index(name), self.acceptance / self.product
        limits = []
        for sign in (-1, 1):
            slopes = np.zeros(len(self.covariance))
            slopes[[0, 1, 2 + index]] = -sign * reach, sign / self.product, 1
            error = math.sqrt(slopes @ self.covariance @ slopes)
            limits.append(self.centres[name] + sign * (reach - sigmas * error))
        own = 2 + len(self.centres) + index
        blur = self.blurs[name] + sigmas * math.sqrt(self.covariance[own, own])
        return [*limits, math.sqrt(blur) / self.product]


def cone_transform(acceptance: Any, across: float, lags: Floats) -> Floats:
    """Return the Fourier transform of a cone, folded onto the lags from 0 up."""
    directions, weights = _ACROSS if across else (np.zeros(1), np.ones(1))
    chords = np.sqrt(
        np.subtract.outer(acceptance**2, (across * directions) ** 2).clip(0)
    )
    waves = chords[..., np.newaxis] * np.sinc(np.multiply.outer(chords, lags) / np.pi)
    return weights @ waves / weights.sum() / np.pi * (1 + (lags > 0))


class _Model:
    """Gives one herald's residuals, as `core.controls.gratings` does for singles."""

    def __init__(self, herald: Herald, across: float, pixels: int) -> None:
        self._herald, self._lags = herald, np.arange(float(pixels))
        correlations, self._rates, self._errors = map(
            np.array, zip(*herald.gratings, strict=True)
        )
        around = np.pad(correlations, ((0, 0), (1, 1)), "reflect")
        self._sharp, self._smoothing = correlations, np.diff(around, 2) / 12
        self._edges = herald.edge_model()
        self._cone = lru_cache(maxsize=4)(
            lambda acceptance: cone_transform(acceptance, across, self._lags)
        )
        self._stripe = lru_cache(maxsize=4)(self._transform_stripe)

    def _transform_stripe(self, product: float) -> Any:
        """Return the Fourier transform of the partners' offsets, as directions."""
        offsets, waves = self._herald.offsets, product * self._lags
        turn = np.exp(1j * waves * np.diff(offsets).sum() / max(len(offsets) - 1, 1))
        shifted = np.polynomial.polynomial.polyval(turn, self._herald.shares)
        return shifted * np.exp(1j * waves * offsets[0])

    def __call__(
        self,
        log_product: float,
        acceptance: float,
        centre: float,
        blur: float,
        zeroth: float,
        filled: float,
        *own: float,
    ) -> Floats:
        """`zeroth` is the undiffracted light, and `filled` how even the pixels are."""
        (edge_gain, place, ridge, gain), lags = own, self._lags
        waves = (product := math.exp(log_product)) * lags
        chi = (self._stripe(product) * np.exp(1j * waves * (place - centre))).real
        chi *= np.exp(-((waves * ridge) ** 2 + blur * lags**2) / 2)
        kernel = chi * self._cone(acceptance)
        diffracted = self._sharp @ kernel + filled * (self._smoothing @ kernel)
        rates = gain * (zeroth * kernel.sum() + diffracted)
        return np.append(
            (rates - self._rates) / self._errors,
            self._edges(edge_gain, place, ridge),
        )
