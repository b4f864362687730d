"""Fit an arm's pixel product and cones to all of its heralds' counts."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ...core.records import Floats
from .heralded import Arm, Herald

_ACROSS = np.polynomial.hermite_e.hermegauss(9)
"""Directions along the other axis, in sigmas, and their weights."""
_WORST_FIT = 3.0
"""With a larger mean squared residual, the model does not describe a herald."""
_SINGLES_ERRORS, _WORST_MISS = np.array([0.03, 0.07]), 4.0
"""The relative errors of what the singles show, and how many a fit may miss it by."""
_CLEARLY_WORSE = 25.0
"""In chi squared. A rival fit with another product must lose by this much."""
_LEAST_RIVAL = 0.15
"""A rival's product, as a share of the fitted one, below which it is not tried."""
_STEP = 1e-6
_CENTRES, _BLURS, _OF_CONES = slice(2, 4), slice(4, 6), slice(6)
"""Places among the unknowns. The log product and the acceptance come first, and two
values of the masks come next. Then each herald has four of its own."""


def fit(arm: Arm, pixels: int, is_final: bool) -> None:
    """Update `arm`. The singles guide the early fits, and only check the last."""
    problem = _Problem(arm, pixels, is_final)
    found = [problem.solve(problem.start)]
    if (mirrored := problem.mirrored(found[0][1])) is not None:
        found.append(problem.solve(mirrored))
    (misfit, x), *rivals = sorted(found, key=lambda each: each[0])
    arm.product, arm.acceptance = math.exp(x[0]), float(x[1])
    arm.centres = dict(zip(arm.centres, x[_CENTRES].tolist(), strict=True))
    arm.blurs = dict(zip(arm.centres, x[_BLURS].tolist(), strict=True))
    for herald, own in zip(arm.heralds, x[8:].reshape(-1, 4).tolist(), strict=True):
        _, herald.place, herald.ridge, _ = own
    # A misfit widens every interval.
    scatter = max(misfit / max(problem.freedom, 1), 1.0)
    errors = np.diag(scatter * problem.covariance(x)).clip(0) ** 0.5
    is_rivalled = any(
        other < misfit + _CLEARLY_WORSE and abs(y[0] - x[0]) > errors[0]
        for other, y in rivals
    )
    is_known = problem.describes(x) and errors.all() and not is_rivalled
    arm.product_error = float(errors[0]) if is_known else math.inf
    # Steps that look sharp by chance would make the cones seem too well known.
    x[_BLURS] += 2 * errors[_BLURS]
    arm.covariance = scatter * problem.covariance(x)


class _Problem:
    """Least squares, in which each herald depends on ten of the unknowns."""

    def __init__(self, arm: Arm, pixels: int, is_final: bool) -> None:
        self._arm, names = arm, list(arm.centres)
        unknowns = [(math.log(arm.product), -25.0, 3.0), (arm.acceptance, 0.01, 4)]
        unknowns += [(arm.centres[name], -3 * pixels, 4 * pixels) for name in names]
        unknowns += [(arm.blurs.get(name, 1e-4), 0, 9) for name in names]
        unknowns += [(1, 0.3, 3), (0.5, 0, 1)]
        self._parts: list[tuple[Callable[..., Floats], list[int]]] = []
        for herald in arm.heralds:
            cone, own = names.index(herald.name), len(unknowns)
            indices = [0, 1, 2 + cone, 4 + cone, 6, 7, *range(own, own + 4)]
            self._parts.append((_Model(herald, arm.across, pixels), indices))
            unknowns += [
                (herald.brightest, 0, np.inf),
                (herald.place, -pixels, 2 * pixels),
                (herald.ridge, 0.2, 2 * pixels),
                (herald.brightest / 2, 0, np.inf),
            ]
        self.start, *self._limits = np.transpose(unknowns)
        points = sum(len(h.edges) + len(h.gratings) for h in arm.heralds)
        self.freedom = points - len(unknowns)
        cone = names.index(arm.singles.name)
        self._of_singles = [0, 1, 2 + cone, 4 + cone]
        if not is_final:
            self._parts.append((self._against_singles, self._of_singles))

    def solve(self, start: Floats) -> tuple[float, Floats]:
        """Return the chi squared of the nearest minimum, and its place."""
        fitted = least_squares(
            self._residuals,
            start.clip(*self._limits),
            self._jacobian,
            self._limits,
            x_scale="jac",
            ftol=1e-5,
            max_nfev=40,
        )
        return 2 * fitted.cost, fitted.x

    def mirrored(self, x: Floats) -> Floats | None:
        """Return a start on the other side of the one ambiguity, if that is near.

        A herald's steps show how far its partners are from the cone's middle, but not
        on which side. So that middle may lie between the outer heralds, or beyond one.
        """
        other, products = x.copy(), []
        for index, name in enumerate(self._arm.centres):
            places = [h.place for h in self._arm.heralds if h.name == name]
            near, far = sorted(
                (min(places), max(places)), key=lambda place: abs(place - x[2 + index])
            )
            gap = (far - x[2 + index]) + (near - x[2 + index])
            if not (share := abs(gap) / (abs(far - near) + 1)) > _LEAST_RIVAL:
                return None
            other[2 + index] = near + (near - x[2 + index]) / share
            products.append(share)
        other[0] += math.log(np.mean(products))
        return other

    def describes(self, x: Floats) -> bool:
        """Return whether every herald fits, and the singles agree."""
        worst = max(np.mean(part(*x[indices]) ** 2) for part, indices in self._parts)
        missed = np.abs(self._against_singles(*x[self._of_singles])).max()
        return bool(worst < _WORST_FIT and missed < _WORST_MISS)

    def covariance(self, x: Floats) -> Floats:
        """Return that of the product and the cones, if the errors are as stated."""
        jacobian = self._jacobian(x)
        curvature = jacobian.T @ jacobian
        # The limits of each unknown keep its error finite.
        curvature += np.diag(np.minimum(np.ptp(self._limits, axis=0), 1e9) ** -2.0)
        scale = np.outer(*[np.diag(curvature) ** -0.5] * 2)
        whole = np.linalg.pinv(curvature * scale, 0, hermitian=True) * scale
        return whole[_OF_CONES, _OF_CONES]

    def _residuals(self, x: Floats) -> Floats:
        return np.concatenate([part(*x[indices]) for part, indices in self._parts])

    def _jacobian(self, x: Floats) -> Floats:
        blocks = []
        for part, indices in self._parts:
            here = part(*x[indices])
            blocks.append(block := np.zeros((len(here), len(x))))
            for index, moved in zip(indices, np.eye(len(indices)), strict=True):
                block[:, index] = (part(*x[indices] + _STEP * moved) - here) / _STEP
        return np.vstack(blocks)

    def _against_singles(
        self, log_product: float, acceptance: float, centre: float, blur: float
    ) -> Floats:
        seen = self._arm.singles
        beam = math.exp(log_product) * math.hypot(seen.sigma, centre - seen.centre)
        spread = math.sqrt(beam**2 + blur)
        misfits = acceptance / seen.acceptance, spread / seen.spread
        return np.log(misfits) / _SINGLES_ERRORS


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
