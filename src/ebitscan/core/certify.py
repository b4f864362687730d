"""The one place where a witness's lower limit becomes a bound, or is withheld."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from .witness.bound import entangled_dimension


@dataclass(frozen=True)
class Bound:
    """The entanglement of formation, in ebits, from raw or subtracted counts.

    Attributes
    ----------
    estimate : float or None
        A best guess, in ebits. It is no bound, and may be negative. None without
        counts.
    sigma : float or None
        One standard deviation of `estimate`, in ebits.
    certified : float or None
        The lower confidence limit, in ebits. It is 0 if nothing is certified, and
        None for a table whose entries are not counts.
    dimension : int or None
        The least entangled dimension (Schmidt number) that is certified.
    reason : str or None
        Why the certificate is withheld, and what to do. None where a bound is given.
    direction : str
        ``"A|B"`` if Alice's outcome is conditioned on Bob's, else ``"B|A"``.
    witness : str
        Which witness gave `certified`: ``"entropic"`` or ``"fidelity"``.
    fidelity : float or None
        The lower limit on the fidelity to the maximally entangled state. None unless
        Bob's bases were stated to be the conjugates of Alice's.
    distillable : float or None
        The lower limit on the distillable entanglement, in ebits. None unless the
        counts are raw.
    steering : str or None
        ``"B steers A"`` or ``"A steers B"``, if raw counts certify it.
    """

    estimate: float | None
    sigma: float | None
    certified: float | None
    dimension: int | None
    reason: str | None = None
    direction: str = "A|B"
    witness: str = "entropic"
    fidelity: float | None = None
    distillable: float | None = None
    steering: str | None = None

    def claim(self) -> str:
        """Return the bound in words, rounded down."""
        if self.certified is None:
            return "no certificate"
        if self.certified <= 0:
            return "not certified"
        digits = max(2, -math.floor(math.log10(self.certified)))
        rounded_down = math.floor(self.certified * 10**digits) / 10**digits
        return f"at least {rounded_down:.{digits}f} ebits"

    def guess(self) -> str:
        """Return the estimate and its error in words."""
        if self.estimate is None or self.sigma is None:
            return "none"
        digits = 3 if self.sigma < 0.03 else 2
        return f"{self.estimate:.{digits}f} +- {self.sigma:.{digits}f}"


def certify(
    lower_limit: float,
    failed_checks: Iterable[str] = (),
    estimate: tuple[float, float | None] | None = None,
    direction: str = "A|B",
    *,
    witness: str = "entropic",
    dimension: int = 1,
    fidelity: float | None = None,
    distillable: float | None = None,
    steering: str | None = None,
) -> Bound:
    """Turn a witness's lower confidence limit, in ebits, into a bound.

    Any failed check withholds the bound. Each is a sentence or two that say what is
    wrong and what to do. `estimate` is a best guess and its standard deviation.
    The keywords are further limits that hold at the same confidence, named as in
    `Bound`. They are withheld with it.
    """
    reason = " ".join(dict.fromkeys(failed_checks)) or None
    value, sigma = estimate or (None, None)
    if reason:
        return Bound(value, sigma, 0.0, 1, reason, direction, witness)
    certified = float(lower_limit) if lower_limit > 0 else 0.0
    return Bound(
        estimate=value,
        sigma=sigma,
        certified=certified,
        dimension=max(entangled_dimension(certified), dimension),
        direction=direction,
        witness=witness,
        fidelity=fidelity,
        distillable=distillable,
        steering=steering,
    )
