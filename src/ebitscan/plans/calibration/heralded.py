"""What is known of one arm's pixel product and cone, from heralded photons.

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
    product_error: float = math.inf
    """One sigma of the product's logarithm; infinite if the counts do not fit."""
    covariance: Floats = field(default_factory=lambda: np.zeros(0))
    """Of the log product, the acceptance, the centres and the blurs."""

    def steps(self, herald: Herald) -> list[float]:
        """Return the gratings at which each first order of its partners is cut."""
        edge = self.acceptance - self.across**2 / (2 * self.acceptance)
        direction = self.product * (herald.place - self.centres[herald.name])
        return [abs(edge - direction), abs(edge + direction)]

    def step_sigma(self, herald: Herald) -> float:
        rounding = self.across**2 / (math.sqrt(2) * self.acceptance)
        blur = math.sqrt(self.blurs.get(herald.name, 0.0))
        return math.hypot(self.product * herald.sigma, blur, rounding)

    def cone_edges(self, name: str, sigmas: float) -> list[float]:
        """Return the innermost pixels of both edges, and their largest blur."""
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
